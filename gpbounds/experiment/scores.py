"""A filter's errors in each run."""

from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.roots import normalised_squares
from gpbounds.estimators.protocol import Estimates
from gpbounds.functions.angles import wrap
from gpbounds.models.model import Model, Named, components
from gpbounds.models.simulation import pilot

RUNAWAY = 100


def _nees(errors: Array, cov: Array, members: list[int]) -> Array:
    return normalised_squares(
        np.ascontiguousarray(errors), np.ascontiguousarray(cov), np.array(members)
    )


def errors_of(model: Named, estimates: Estimates, truth: Array) -> Array:
    errors = np.subtract(estimates.mean, truth, order="C")
    if isinstance(model, Model):
        wrap(errors.swapaxes(0, 1), model.transition.angles)
    return errors


def lost_track(model: Named, estimates: Estimates, truth: Array) -> Array:
    """For each run, whether the truth is far outside the covariance in a tenth of the steps."""
    errors = errors_of(model, estimates, truth)[1:]
    squares = _nees(errors, estimates.cov[1:], list(range(errors.shape[1])))
    return (squares > 25 + 3 * errors.shape[1]).mean(0) > 0.1


def _ran_away(model: Named, errors: Array, truth: Array) -> Array:
    """Whether a run ends far worse than with no measurements at all."""
    last = np.abs(errors[-1])
    far = last > RUNAWAY * np.ptp(truth, axis=0)
    if not (isinstance(model, Model) and far.any()):  # Most blocks are spared the pilot.
        return np.zeros(far.shape[1], bool)
    spread = _spread(model, len(truth) - 1)
    return (far & (last > RUNAWAY * spread) & (spread > 1e-9 * np.abs(truth[-1]))).any(0)


@lru_cache(maxsize=1)
def _spread(model: Model, steps: int) -> Array:
    return np.max([x.std(1) for _, *both in pilot(model, steps, 32) for x in both], axis=0)


def error_terms(model: Named, estimates: Estimates, truth: Array) -> dict[str, Array]:
    """A run whose estimate is not finite adds zeros, and is marked `broken` from that step on."""
    errors = errors_of(model, estimates, truth)
    broken = np.logical_or.accumulate(~(np.abs(errors) < 1e150).all(1), axis=0)
    errors[..., broken[-1]] = 0
    terms = {"error": errors, "square": errors**2, "broken": broken}
    if estimates.has_cov:
        nees = [_nees(errors, estimates.cov, members) for members in components(model).values()]
        terms["nees"] = np.stack(nees, axis=1)
        terms["nees"][..., broken[-1]] = 0
    return terms | {"runaway": _ran_away(model, errors, truth)}
