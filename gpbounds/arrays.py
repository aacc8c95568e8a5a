"""Array types. Components come first and points last, so `px, vx, py, vy = x` works."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
