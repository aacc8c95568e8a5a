"""True tracks and their measurements."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions import gp_draws
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.information import stretches
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.protocols import Capable, deviations, is_steady
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.models.drawing import LARGEST, land_at_once, measure_at_once, move_at_once
from gpbounds.models.model import Model

DENSE_STEPS = 64


class Observations(NamedTuple):
    """All that a filter may see."""

    start: Array  # (states, runs): the mean of the prior
    y: Array  # (steps, measurements, runs), from step 1; NaN is a missing reading
    # (steps, 2, runs): the active cluster of each noise. Only the matched filter is told.
    clusters: Array | None = None
    shifts: Array | None = None  # (steps, dim, runs): the known inputs of a recorded trip

    def shifts_at(self, k: int) -> Array | None:
        return None if self.shifts is None else self.shifts[k - 1]

    def of_runs(self, runs: slice | Array) -> "Observations":
        return Observations(*(a if a is None else np.ascontiguousarray(a[..., runs]) for a in self))  # type: ignore[arg-type]


class Tracks(NamedTuple):
    x: Array  # (steps + 1, states, runs)
    observations: Observations
    # (steps + 1, rows, runs): the mode of a Switching transition, or the noise of a Driven one
    latent: Array | None = None

    def of_runs(self, runs: slice) -> "Tracks":
        latent = None if self.latent is None else self.latent[..., runs]
        return Tracks(self.x[..., runs], self.observations.of_runs(runs), latent)

    @property
    def whole(self) -> Array:
        """The states, with the latent rows below them."""
        return self.x if self.latent is None else np.concatenate([self.x, self.latent], axis=1)


def first_cloud(model: Model, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
    """Draws from the prior as the transition takes them: with one more row if it has modes."""
    x = model.prior.sample(runs, points, rng, dtype)
    if not isinstance(model.transition, Switching):
        return x
    return np.concatenate([x, model.transition.first_modes(runs, points, rng)[None].astype(dtype)])


def recentred(model: Model, draws: Array, centre: Array) -> Array:
    """Return draws from the prior, as they would be if its mean were the `centre`."""
    space, mean = model.space.unwrapped, model.prior.mean.reshape(-1, *[1] * (draws.ndim - 1))
    if space.is_linear:
        return draws + (centre - mean)
    return space.add(centre, space.subtract(draws, mean))


def simulate(
    model: Model, steps: int, runs: int, rng: Stream, measured: bool = True, whole: bool = True
) -> Tracks:
    """Random tracks. They have no y unless `measured`, and may lack `latent` unless `whole`."""
    if model.recorded:
        return _on_the_trip(model, steps, runs, rng)
    motion = rng.branch("motion")
    x, moved_by, latent = _simulate_states(
        model, steps, runs, motion, _lasting(model, steps), whole
    )
    start = np.tile(model.prior.mean[:, None], runs)
    if not measured:
        return Tracks(x[..., 0], Observations(start, np.empty((steps, 0, runs))), latent)
    y, seen_by = _measure(model, x, rng)
    return Tracks(x[..., 0], Observations(start, y, np.stack([moved_by, seen_by], axis=1)), latent)


def _on_the_trip(model: Model, steps: int, runs: int, rng: Stream) -> Tracks:
    """Runs that keep to the model's track, with the noises that drawn ones would have."""
    assert model.track is not None
    space, motion = model.space, rng.branch("motion")
    x = np.repeat(model.track[: steps + 1, :, None], runs, axis=2)
    cloud = first_cloud(model, runs, 1, motion, float)
    drawn_start = space.unwrapped.subtract(cloud[: space.size, :, 0], model.prior.mean[:, None])
    shifts, moved_by = np.empty((steps, space.dim, runs)), np.zeros((steps, runs), np.uint8)
    if not land_at_once(model, x, shifts, motion):
        with np.errstate(all="ignore"), faults.handled_by(faults.refuse):
            for k in range(1, steps + 1):
                cloud[: space.size, :, 0] = x[k - 1]  # Its mode, if it has one, goes on.
                cloud, moved_by[k - 1 : k] = _draw(model.transition, cloud, k, motion)
                shifts[k - 1] = space.subtract(x[k], cloud[: space.size, :, 0])
        _check_finite("state", shifts)
    y, seen_by = _measure(model, x[..., None], rng)
    clusters = np.stack([moved_by, seen_by], axis=1)
    return Tracks(x, Observations(space.add(x[0], -drawn_start), y, clusters, shifts))


def retrace(model: Model, walk: Array, runs: int, rng: Stream) -> Tracks:
    """New measurements along one fixed walk (steps + 1, states).

    The parametric bound counts the prior as one more measurement, so the mean of each run's prior
    is drawn around the walk's first state.
    """
    x = np.tile(walk[:, :, None, None], (runs, 1))
    offset = model.prior.sample(runs, 1, rng.branch("start"), float)[..., 0]
    start = recentred(model, offset, walk[0][:, None])
    return Tracks(x[..., 0], Observations(start, _measure(model, x, rng)[0]))


def pilot_tracks(model: Model, steps: int, runs: int) -> Array:
    """Typical states (steps + 1, states, runs, 1), for choosing settings, whatever the seed."""
    return _simulate_states(model, steps, runs, Stream.of(0, "pilot"))[0]


def pilot(
    model: Model, steps: int, runs: int, dense: bool = False
) -> Iterator[tuple[int, Array, Array]]:
    """k, x_(k-1) and x_k of the pilot tracks, at a few steps.

    If `dense`, a model that may depend on k gets each of its early steps too.
    """
    x = pilot_tracks(model, steps, runs)
    dense &= not (is_steady(model.transition) and is_steady(model.measurement))
    early = range(1, min(steps, DENSE_STEPS) + 1) if dense else ()
    for k in sorted({*early, *np.geomspace(1, steps, 16).round().astype(int).tolist()}):
        yield k, x[k - 1], x[k]


def _lasting(model: Model, steps: int) -> bool:
    """Whether each run has one function from each GP."""
    lasting = model.gp_error == gp_draws.PER_RUN
    if lasting and steps > gp_draws.MOST_STEPS:
        raise InputError(
            f"With model.gp_error=per_run, steps may be {gp_draws.MOST_STEPS:,} at most."
        )
    return lasting


def _draw(conditional: Capable, x: Array, k: int, rng: Stream) -> tuple[Array, Array | int]:
    """A sample, and the clusters that its noise comes from."""
    if isinstance(conditional, Additive) and isinstance(conditional.noise, GaussianMixture):
        labels = conditional.noise.labels(x.shape[1], x.shape[2], copy(rng))
        return conditional.sample(x, k, rng), labels.T
    return conditional.sample(x, k, rng), 0


def _simulate_states(
    model: Model, steps: int, runs: int, rng: Stream, lasting: bool = False, whole: bool = False
) -> tuple[Array, Array, Array | None]:
    """The states, the clusters, and `Tracks.latent`."""
    motion, states = model.transition, len(model.states)
    clusters = np.empty((steps, runs), np.uint8)
    first = first_cloud(model, runs, 1, rng, float)
    x = np.empty((steps + 1, *first.shape))
    x[0] = first
    latent = x[:, states:, :, 0]
    if lasting and isinstance(motion, GPConditional):
        gp_draws.simulate_states(motion, x[..., 0], rng)
        return x, np.zeros_like(clusters), None
    driven = motion if whole and isinstance(motion, Driven) else None
    if driven:
        latent = np.zeros((steps + 1, driven.noise.size, runs))
    if move_at_once(model, x[..., 0], latent, rng):
        return x, np.zeros_like(clusters), latent if latent.size else None
    with np.errstate(all="ignore"), faults.handled_by(faults.refuse):
        for k in range(1, steps + 1):
            if driven:
                latent[k] = driven.noise.sample(runs, 1, copy(rng), float)[..., 0]
            x[k], clusters[k - 1 : k] = _draw(motion, x[k - 1], k, rng)
    _check_finite("state", x[1:])
    return np.ascontiguousarray(x[:, :states]), clusters, latent if latent.size else None


def _measure(model: Model, x: Array, rng: Stream) -> tuple[Array, Array]:
    clusters = np.zeros((len(x) - 1, x.shape[2]), np.uint8)
    sensor, measurement = rng.branch("sensor"), model.measurement
    if isinstance(measurement, Additive):  # The noise must not depend on how steps are grouped.
        measurement = measurement.step_by_step()
    y = np.empty((len(x) - 1, model.measurement.size, x.shape[2]))
    if _lasting(model, len(y)) and isinstance(measurement, GPConditional):
        y = gp_draws.readings(measurement, x[1:, :, :, 0], sensor)
    elif not measure_at_once(model, x[1:, :, :, 0], y, sensor):
        with np.errstate(all="ignore"), faults.handled_by(faults.refuse):
            for steps, states, k in stretches(measurement, x[1:, :, :, 0]):
                readings, clusters[steps] = _draw(measurement, states, k, sensor)
                y[steps] = readings.transpose(2, 0, 1)
        heard = y if model.heard is None else np.where(model.heard[: len(y), :, None], y, 0)
        _check_finite(
            "measurement", np.nan_to_num(y) if isinstance(measurement, Sensors) else heard
        )
    noise = deviations(model.measurement, x[1], 1)
    sizes = model.reading_space.by_row(np.maximum(y.max(2), -y.min(2)), axis=1)
    drowned = ((sizes > 1e14 * noise) & (noise > 0)).any(1)
    if drowned.any():
        raise InputError(
            f"At step {drowned.argmax() + 1} the simulated measurement is so large that rounding "
            "swamps its noise. If the model is unstable, use fewer steps."
        )
    model.reading_space.wrapped(y, axis=1)
    if model.detection_probability < 1:
        missed = rng.branch("detection").uniform(x.shape[2], len(y)) >= model.detection_probability
        y = np.where(missed.T[:, None], np.nan, y)
    if model.heard is not None:
        y[~model.heard[: len(y)]] = np.nan
    return y, clusters


def _check_finite(what: str, values: Array) -> None:
    finite = (np.abs(values) < LARGEST).reshape(len(values), -1).all(1)
    if not finite.all():
        raise InputError(
            f"The simulated {what} overflows or is NaN at step {finite.argmin() + 1}. Either the "
            "model is unstable and needs fewer steps, or a function left its domain."
        )
