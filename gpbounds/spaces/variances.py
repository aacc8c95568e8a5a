"""The mean squares of `Space.errors`, from a covariance of small turns about the body's axes.

With u the world's z axis in the body, and M = u u', the heading's part of a turn e is M e, and the
tilt's is the rest.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.spaces import quaternions
from gpbounds.spaces.space import Space


def verticals(space: Space, x: Array) -> Array:
    """Return M for each rotation of the points x (size, ...), as (rotations, 3, 3, ...)."""
    ups = np.array([quaternions.matrix(list(x[places]))[2] for places, _ in space.turns])
    return ups[:, :, None] * ups[:, None]


def variances_of(space: Space, x: Array, cov: Array) -> Array:
    """For points (size, ...) and their covariances (dim, dim, ...). The result is (dim, ...)."""
    variances = np.einsum("aa...->a...", cov).copy()
    if not space.rotations:
        return variances
    for (_, rows), vertical in zip(space.turns, verticals(space, x), strict=True):
        whole = variances[rows].sum(0)
        heading = np.einsum("ab...,ab...->...", vertical, cov[rows, rows])
        variances[rows] = whole, whole - heading, heading
    return variances


def with_parts(space: Space, errors: Array, vertical: Array) -> Array:
    """Below the errors (dim, columns, ...), put three rows for each tilt and for each heading.

    `vertical` is as from `verticals`, or its mean over the runs.
    """
    parts = [errors]
    for (_, rows), own in zip(space.turns, vertical, strict=True):
        heading = np.einsum("ab...,bc...->ac...", own, errors[rows])
        parts += [errors[rows] - heading, heading]
    return np.concatenate([np.broadcast_to(p, (len(p), *parts[-1].shape[1:])) for p in parts])


def summed_parts(space: Space, variances: Array) -> Array:
    """From the variances of the rows of `with_parts`, the dim mean squares."""
    summed = variances[: space.dim].copy()
    parts = variances[space.dim :].reshape(len(space.turns), 2, 3, *variances.shape[1:]).sum(2)
    for (_, rows), (tilt, heading) in zip(space.turns, parts, strict=True):
        summed[rows] = variances[rows].sum(0), tilt, heading
    return summed
