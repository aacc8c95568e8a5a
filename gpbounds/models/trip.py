"""Keeping every run on one track, the recorded trip.

A run draws its process noise w as usual. The shift z[k] - f(z[k - 1], w) then lands it on the track
z. A filter is told the shifts, as known inputs, and still takes w for unknown. On a linear model
its errors are then exactly those of drawn tracks.
"""

from dataclasses import replace

from gpbounds.distributions.gp_draws import WHITE
from gpbounds.errors import InputError, check_choice
from gpbounds.models.model import Model

DRAWN, RECORDED = "drawn", "recorded"


def on_tracks(model: Model, tracks: str) -> Model:
    check_choice("tracks", tracks, [DRAWN, RECORDED])
    if tracks == DRAWN:
        return model
    if model.gp_error != WHITE:
        raise InputError("tracks=recorded needs white noises, so leave out model.gp_error=per_run.")
    return replace(model, recorded=True)


def known_steps(model: Model) -> int | None:
    """Return the steps that its log, its inputs or its trip have, if it has any."""
    known = model.setting.steps or model.inputs.steps
    if not known and model.recorded and model.track is not None:
        return len(model.track) - 1
    return known


def check_trip(model: Model, steps: int) -> None:
    if (logged := model.setting.steps) and steps > logged:
        raise InputError(f"The log has {logged:,} steps, fewer than steps={steps:,}.")
    if not model.recorded:
        return
    if model.track is None:
        raise InputError(
            "tracks=recorded needs a trip. Give --config the folder of a check or a fit, or the "
            "keys of a log. In Python, use gb.with_log(model, y) or Model(track=...)."
        )
    if steps >= len(model.track):
        raise InputError(
            f"The track has {len(model.track):,} rows, and {steps:,} steps need one more than that "
            "number, since its first row is step 0. Use fewer steps, or give a longer track."
        )
