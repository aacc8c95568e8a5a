"""Array types. Components come first and points last, so `px, vx, py, vy = x` works."""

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
