"""Array types and checks. Components come first and points last, so `px, vx, py, vy = x` works."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpbounds.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]


def as_floats(name: str, values: ArrayLike) -> Array:
    """A user's data, which may be too long to quote in the error."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None


def as_numbers(name: str, value: ArrayLike) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers, in rows of equal length, not {value!r}."
        ) from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, not {value!r}.")
    return array


def as_vector(name: str, value: ArrayLike, size: int) -> Array:
    vector = np.atleast_1d(as_numbers(name, value))
    if vector.shape != (size,):
        raise InputError(f"{name} must be a list of {size} numbers, not of shape {vector.shape}.")
    return vector
