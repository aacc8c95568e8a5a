"""Array types and checks. Components come first and points last, so `px, vx, py, vy = x` works."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpbounds.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]


def _unmasked(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        return np.array(np.ma.filled(values.astype(float), np.nan))
    if hasattr(values, "iloc"):  # Nullable columns of pandas have a mask too.
        return np.array(values.astype("Float64").to_numpy(float, na_value=np.nan))
    if isinstance(values, list | tuple) and not all(type(v) in (int, float) for v in values):
        return np.array([_unmasked(part) for part in values])
    return np.array(values, dtype=float)


def as_floats(name: str, values: ArrayLike) -> Array:
    """A user's data, which may be too long to quote in the error. What is masked becomes NaN."""
    try:
        return _unmasked(values)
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
