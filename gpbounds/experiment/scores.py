"""A filter's errors in each run."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.roots import normalised_squares
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import Estimates
from gpbounds.models.model import Named, components


def _nees(errors: Array, cov: Array, members: list[int]) -> Array:
    steps, _, runs = errors.shape
    part = errors[:, members].transpose(1, 0, 2).reshape(len(members), -1)
    block = cov[:, members][:, :, members].transpose(1, 2, 0, 3).reshape(len(part), len(part), -1)
    squares = normalised_squares(np.ascontiguousarray(part), np.ascontiguousarray(block))
    return squares.reshape(steps, runs)


def lost_track(estimates: Estimates, truth: Array) -> Array:
    """For each run, whether the truth is far outside the covariance in a tenth of the steps."""
    errors = (estimates.mean - truth)[1:]
    squares = _nees(errors, estimates.cov[1:], list(range(errors.shape[1])))
    return (squares > 25 + 3 * errors.shape[1]).mean(0) > 0.1


def error_terms(name: str, model: Named, estimates: Estimates, truth: Array) -> dict[str, Array]:
    errors = estimates.mean - truth
    finite = (np.abs(errors) < 1e150).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"The estimator {name} diverged to infinity or NaN at step {finite.argmin()}. Use "
            "fewer steps, or another estimator."
        )
    nees = [_nees(errors, estimates.cov, members) for members in components(model).values()]
    return {"error": errors, "square": errors**2, "nees": np.stack(nees, axis=1)}
