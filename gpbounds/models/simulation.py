"""True tracks and their measurements."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.models.conditional import stretches
from gpbounds.models.model import Model


class Observations(NamedTuple):
    """All that a filter may see."""

    start: Array  # (states, runs): the mean of the prior
    y: Array  # (steps, measurements, runs), from step 1; NaN is a missing reading


class Tracks(NamedTuple):
    x: Array  # (steps + 1, states, runs)
    observations: Observations


def simulate(model: Model, steps: int, runs: int, rng: Stream) -> Tracks:
    """Random tracks from the model."""
    x = _wander(model, steps, runs, rng.branch("motion"))
    start = np.tile(model.prior.mean[:, None], runs)
    return Tracks(x[..., 0], Observations(start, _measure(model, x, rng)))


def retrace(model: Model, walk: Array, runs: int, rng: Stream) -> Tracks:
    """New measurements along one fixed walk (steps + 1, states).

    The parametric bound counts the prior as one more measurement, so the mean of each run's prior
    is drawn around the walk's first state.
    """
    x = np.tile(walk[:, :, None, None], (runs, 1))
    offset = model.prior._sample(runs, 1, rng.branch("start"), float)[..., 0]
    start = offset + (walk[0] - model.prior.mean)[:, None]
    return Tracks(x[..., 0], Observations(start, _measure(model, x, rng)))


def pilot(model: Model, steps: int, runs: int) -> Iterator[tuple[int, Array, Array]]:
    """Typical states, for choosing settings: k, x_(k-1) and x_k at a few steps, for any seed."""
    x = _wander(model, steps, runs, Stream.of(0, "pilot"))
    for k in np.unique(np.geomspace(1, steps, 16).round().astype(int)).tolist():
        yield k, x[k - 1], x[k]


def _wander(model: Model, steps: int, runs: int, rng: Stream) -> Array:
    x = np.empty((steps + 1, len(model.states), runs, 1))
    x[0] = model.prior._sample(runs, 1, rng, float)
    with np.errstate(all="ignore"):
        for k in range(1, steps + 1):
            x[k] = model.transition._sample(x[k - 1], k, rng)
    _check_finite("state", x[1:])
    return x


def _measure(model: Model, x: Array, rng: Stream) -> Array:
    sensor = rng.branch("sensor")
    y = np.empty((len(x) - 1, model.measurement.size, x.shape[2]))
    with np.errstate(all="ignore"):
        for steps, states, k in stretches(model.measurement, x[1:, :, :, 0]):
            y[steps] = model.measurement._sample(states, k, sensor).transpose(2, 0, 1)
    _check_finite("measurement", y)
    noise = np.linalg.norm(model.measurement._moments(x[1], 1).root, axis=1).min((1, 2))
    drowned = ((np.abs(y).max(2) > 1e14 * noise) & (noise > 0)).any(1)
    if drowned.any():
        raise InputError(
            f"At step {drowned.argmax() + 1} the simulated measurement is so large that rounding "
            "swamps its noise. If the model is unstable, use fewer steps."
        )
    return y


def _check_finite(what: str, values: Array) -> None:
    finite = (np.abs(values) < 1e150).reshape(len(values), -1).all(1)
    if not finite.all():
        raise InputError(
            f"The simulated {what} overflows or is NaN at step {finite.argmin() + 1}. If the model "
            "is unstable, use fewer steps."
        )
