"""Components that are angles, in radians."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError


def checked_angles(angles: Sequence[int], size: int) -> tuple[int, ...]:
    listed = list(angles) if np.ndim(angles) == 1 else [None]
    for i in listed:
        if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not 0 <= i < size:
            raise InputError(
                f"angles must be a list of the components' places, from 0 to {size - 1}, not "
                f"{angles!r}."
            )
    return tuple(sorted(set(map(int, angles))))


def turns(angle: Array) -> Array:
    """The whole turns in an angle, in radians: what is left lies within half a turn of zero."""
    return math.tau * np.rint(angle * (1 / math.tau))


def wrap(differences: Array, angles: Sequence[int]) -> Array:
    """Take the whole turns off the rows `angles`, in place."""
    for i in angles:
        with np.errstate(invalid="ignore"):  # A filter that has diverged is counted later.
            differences[i] -= turns(differences[i])
    return differences


def gathered(cloud: Array, weights: Array, angles: Sequence[int]) -> Array:
    """Points (states, runs, points) with each angle within half a turn of its circular mean."""
    if not angles:
        return cloud
    cloud = cloud.copy()
    for i in angles:
        sine, cosine = ((weights * f(cloud[i])).sum(1, keepdims=True) for f in (np.sin, np.cos))
        cloud[i] -= turns(cloud[i] - np.arctan2(sine, cosine))
    return cloud
