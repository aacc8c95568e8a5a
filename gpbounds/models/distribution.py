"""What users may ask of a transition or a measurement, as their own filters do."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError
from gpbounds.models.conditional import Conditional


def _cloud(x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    states = np.atleast_1d(as_floats("x", x))
    if states.ndim > 2:
        raise InputError(f"x must be (states,) or (states, points), not {states.shape}.")
    return states.reshape(len(states), 1, -1), states.shape[1:]


def _shaped(values: Array, cloud: Array, points: tuple[int, ...]) -> Array:
    full = np.broadcast_to(values, (*values.shape[:-2], *cloud.shape[1:]))
    return full.reshape(values.shape[:-2] + points).copy()


class Distribution:
    """Given x of shape (states,), or (states, points), which adds a last axis to each answer."""

    def mean(self, x: ArrayLike, k: int) -> Array:
        """(size,), with the mean of the noise in it."""
        cloud, points = _cloud(x)
        return _shaped(cast(Conditional, self)._moments(cloud, k).mean, cloud, points)

    def cov(self, x: ArrayLike, k: int) -> Array:
        """(size, size)."""
        cloud, points = _cloud(x)
        root = cast(Conditional, self)._moments(cloud, k).root
        return _shaped(np.einsum("ic...,jc...->ij...", root, root), cloud, points)

    def slope(self, x: ArrayLike, k: int) -> Array:
        """The (size, states) Jacobian of the mean."""
        cloud, points = _cloud(x)
        return _shaped(cast(Conditional, self)._sensitivity(cloud, k).slope, cloud, points)
