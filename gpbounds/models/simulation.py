"""True tracks and their measurements."""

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
    motion = rng.branch("motion")
    x = np.empty((steps + 1, len(model.states), runs, 1))
    x[0] = model.prior._sample(runs, 1, motion, float)
    with np.errstate(all="ignore"):
        for k in range(1, steps + 1):
            x[k] = model.transition._sample(x[k - 1], k, motion)
    _check_finite("state", x[1:])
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


def _measure(model: Model, x: Array, rng: Stream) -> Array:
    sensor = rng.branch("sensor")
    y = np.empty((len(x) - 1, model.measurement.size, x.shape[2]))
    with np.errstate(all="ignore"):
        for steps, states, k in stretches(model.measurement, x[1:, :, :, 0]):
            y[steps] = model.measurement._sample(states, k, sensor).transpose(2, 0, 1)
    _check_finite("measurement", y)
    return y


def _check_finite(what: str, values: Array) -> None:
    finite = (np.abs(values) < 1e150).reshape(len(values), -1).all(1)
    if not finite.all():
        raise InputError(
            f"The simulated {what} overflows or is NaN at step {finite.argmin() + 1}. If the model "
            "is unstable, use fewer steps."
        )
