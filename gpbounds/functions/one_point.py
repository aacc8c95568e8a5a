"""What a user's function means: what it returns for one point, given as a fresh vector.

Where that call does not work, as in code that is written only for many points, the point is given
as a column. Every quicker way to call a function is compared with `plain_values`.
"""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array

UserCode = Callable[..., Any]  # It takes some arrays, and then the step and perhaps a generator.
Arrays = tuple[Array, ...]  # each with a column for each point

_ONE_AT_A_TIME, _UNGUARDED = threading.RLock(), nullcontext()
_NUMBERS = {float, int, np.float64}


@dataclass
class Calling:
    """How a function must be called. It is settled before any blocks start."""

    size: int | None = None  # how many numbers it returns for a point, if that is known
    loops: bool = False  # whether it is given one point at a time
    seconds: float = 0.0  # for one point, if it loops
    needs_columns: bool = False  # A vector raises nothing in it, but is broadcast the wrong way.
    exclusive: bool = False  # It writes to something that outlives the call, such as a buffer.

    @property
    def lock(self) -> AbstractContextManager[Any]:
        """To be held from a call until its value has been copied."""
        return _ONE_AT_A_TIME if self.exclusive else _UNGUARDED

    def follow(self, other: "Calling") -> None:
        """Take on all that was found out about another function with the same code."""
        self.loops |= other.loops
        self.needs_columns |= other.needs_columns
        self.exclusive |= other.exclusive


def flat(returned: Any, points: int) -> Array:
    """Whatever a function returned for so many points, as a new (entries, points) array."""
    if isinstance(returned, list | tuple):
        return np.concatenate([flat(part, points) for part in returned])
    values = np.array(returned, float)
    if values.shape[-1:] == (points,):
        return values.reshape(-1, points)
    return np.repeat(values.reshape(-1, 1), points, axis=1)


def detached(returned: Any) -> Any:
    """Copy a function's value, since the next call may fill the same array or list."""
    if type(returned) in _NUMBERS:
        return returned
    if isinstance(returned, list | tuple):
        if _NUMBERS.issuperset(map(type, returned)):
            return tuple(returned)
        return [detached(part) for part in returned]
    if isinstance(returned, np.ndarray):
        return returned.copy()
    if hasattr(returned, "as_quat"):
        raise TypeError("it returned a Rotation, and must return numbers, as from as_quat()")
    return returned if returned is None else np.array(returned)


def _is_arithmetic(error: Exception) -> bool:
    """Whether Python raised it where NumPy would have given NaN or infinity."""
    if isinstance(error, ValueError):
        return str(error).startswith(("math domain error", "expected a"))
    return isinstance(error, ArithmeticError)


def _value_or_arithmetic_error(function: UserCode, arguments: tuple[Any, ...]) -> Any:
    try:
        return detached(function(*arguments))
    except ArithmeticError as error:
        return error
    except ValueError as error:
        if not _is_arithmetic(error):
            raise
        return ArithmeticError(*error.args).with_traceback(error.__traceback__)


def looped(function: UserCode, arrays: Arrays, rest: tuple[Any, ...], *, as_columns: bool) -> Array:
    """Call it for each point in turn. Points are last in the result.

    A point at which it raises an arithmetic error gets NaN, unless it does so at all of them.
    """
    copies = [array.T.astype(float, order="C") for array in arrays]
    if as_columns:
        copies = [copy[..., None] for copy in copies]
    outcomes = [
        _value_or_arithmetic_error(function, (*point, *rest)) for point in zip(*copies, strict=True)
    ]
    valid = [value for value in outcomes if not isinstance(value, ArithmeticError)]
    if not valid:
        raise outcomes[0]
    try:
        values = np.array(valid)
    except ValueError:  # Numbers beside arrays of one.
        values = np.array([flat(value, 1)[:, 0] for value in valid])
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returned {valid[0]!r} for one point")
    if len(valid) < len(outcomes):
        with_gaps = np.full((len(outcomes), *values.shape[1:]), np.nan)
        with_gaps[[not isinstance(value, ArithmeticError) for value in outcomes]] = values
        values = with_gaps
    shape = [length for length in values.shape[1:] if length != 1]
    return values.reshape(len(outcomes), -1).T.reshape(*shape, len(outcomes))


def of_vectors(
    function: UserCode, arrays: Arrays, rest: tuple[Any, ...], size: int | None
) -> Array | None:
    """Its values for each point as a vector. None if it raises, or returns another `size`."""
    try:
        values = looped(function, arrays, rest, as_columns=False)
    except (ArithmeticError, MemoryError):
        raise
    except Exception:
        return None
    return values if size is None or values.size == size * arrays[0].shape[1] else None


def _of_vector_or_column(function: UserCode, size: int | None, *arguments: Any) -> Any:
    """If neither call works, the outcome is that of the vector."""
    *vectors, k = arguments
    columns = [vector[:, None].copy() for vector in vectors]
    try:
        value = detached(function(*vectors, k))
    except Exception as error:
        if not _is_arithmetic(error):
            with suppress(Exception):
                return function(*columns, k)
        raise
    if size is not None and len(flat(value, 1)) != size:
        with suppress(Exception):
            of_column = function(*columns, k)
            if len(flat(of_column, 1)) == size:
                return of_column
    return value


def plain_values(function: UserCode, calling: Calling, arrays: Arrays, k: int) -> Array:
    """What the function means at each point of the arrays. Points are last in the result."""
    with calling.lock:
        if calling.needs_columns:
            return looped(function, arrays, (k,), as_columns=True)
        values = of_vectors(function, arrays, (k,), calling.size)
        if values is not None:
            return values
        either = partial(_of_vector_or_column, function, calling.size)
        return looped(either, arrays, (k,), as_columns=False)


def takes_vectors(function: UserCode, calling: Calling, arrays: Arrays, k: int) -> bool:
    """Whether the plain call works at these points."""
    if calling.needs_columns:
        return False
    try:
        return of_vectors(function, arrays, (k,), calling.size) is not None
    except ArithmeticError:
        return True
