"""Whether particles may be held in single precision, which doubles their speed."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.information import STRETCH, weighted
from gpbounds.distributions.protocols import Capable, looped_functions, with_parts
from gpbounds.functions import faults
from gpbounds.functions.angles import wrap
from gpbounds.models.model import Model
from gpbounds.models.needs import INFORMATION, LIKELIHOOD, MOMENTS, TRANSITION_DENSITY, unmet
from gpbounds.models.simulation import pilot

RANGE = 1e14  # Squares of larger states overflow, and those of smaller spreads underflow.
HARMLESS = 1e-2  # standard deviations of the noise at worst, which adds 0.01% to its variance


def _rounding(conditional: Capable, x: Array, k: int) -> float:
    with np.errstate(all="ignore"), faults.handled_by(None):
        # As a cloud, so that both read a table in the same way, and only rounding differs.
        runs = x.shape[1]
        cloud = np.tile(x.swapaxes(1, 2), STRETCH // runs + 1)
        single, double = (conditional.moments(c, k).mean for c in (cloud.astype("f4"), cloud))
        error = wrap((single - double)[:, 0, :runs, None], conditional.angles)
        white = np.tensordot(conditional.frame.inverse, error, 1)[:, None]
        squares = white * weighted(conditional.sensitivity(x, k).precision, white)
    return float(np.sqrt(np.abs(squares).max()))


def particle_precision(model: Model, steps: int) -> type[np.floating]:
    """Single, if along pilot tracks its rounding is far below both noises."""
    if unmet([MOMENTS, INFORMATION, TRANSITION_DENSITY, LIKELIHOOD], model):
        return np.float64
    if looped_functions(model.transition) or looped_functions(model.measurement):
        return np.float64  # They are called in double precision anyway.
    for k, before, after in pilot(model, steps, 32, dense=True):
        if not (np.abs(after).max() < RANGE and after.std(1).min() > 1 / RANGE):
            return np.float64
        sensors = (part for part in with_parts(model.measurement, k) if not hasattr(part, "parts"))
        errors = [
            _rounding(model.transition, before, k),
            *(_rounding(s, after, k) for s in sensors),
        ]
        if not all(error <= HARMLESS for error in errors):
            return np.float64
    return np.float32
