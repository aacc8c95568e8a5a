"""Noticing drawn tracks that leave the log's."""

from contextlib import suppress

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.models.components import error_names
from gpbounds.models.model import Model
from gpbounds.models.needs import is_linear
from gpbounds.models.simulation import pilot_tracks

RUNS, MANY, LOOKS = 32, 0.25, 200
MOST_NUMBERS = 2**24  # in the tracks that are drawn for this
MARGIN = 0.25  # of the range that the log's track covers
FAR_TURN = 0.5  # radians
CURE = "tracks=recorded keeps every run on the log's track."


def _distances(model: Model, x: Array, track: Array) -> tuple[Array, Array]:
    """Return how far each run gets from all that the track covers, (rows, runs), and a limit.

    The runs x are (steps, states, runs), and the track is (steps, states).
    """
    space = model.space
    own, covered = space.by_row(x, axis=1), space.by_row(track, axis=1)
    low, high = covered.min(0)[:, None], covered.max(0)[:, None]
    far = np.maximum(own.max(0) - high, low - own.min(0))
    allowed = MARGIN * (high - low) + 1e-6 * np.abs(high)
    if space.curved_rows:
        visited = track[:: 1 + len(track) // (4 * LOOKS)].T[:, None]
        looks = (space.errors(at[:, :, None], visited) for at in x[:: 1 + len(x) // 16])
        nearest = np.max([np.abs(errors).min(2) for errors in looks], axis=0)
        far[space.curved_rows], allowed[space.curved_rows] = nearest[space.curved_rows], FAR_TURN
    return far, allowed


def straying(model: Model, steps: int) -> str | None:
    """Return a sentence on it, if many do. On a linear model the track changes no error."""
    track = model.setting.logged_track
    if track is None or model.recorded or is_linear(model):
        return None
    steps = min(steps, MOST_NUMBERS // (RUNS * len(model.states)))
    with suppress(InputError):
        x = pilot_tracks(model, steps, RUNS)[1:, :, :, 0]
        far, allowed = _distances(model, x[:: 1 + steps // LOOKS], track)
        for name, own, limit in zip(error_names(model), far, allowed, strict=True):
            if (own > limit).mean() > MANY:
                return (
                    f"The drawn tracks leave the log's: {(own > limit).mean():.0%} of them go far "
                    f"outside its range of {name}, typically by {np.median(own[own > limit]):.3g}. "
                    f"So the figures are not those of that trip. {CURE}"
                )
        return None
    return f"The drawn tracks leave the log's, so far that the model breaks down. {CURE}"
