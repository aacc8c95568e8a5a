"""Functions that are written for one point, and finding out which those are."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Program

COMPARED = 5  # points


def flat(found: Any, points: int) -> Array:
    """Whatever a function returned for so many points, as (entries, points)."""
    if isinstance(found, list | tuple):
        return np.concatenate([flat(part, points) for part in found])
    values = np.asarray(found, float)
    if values.shape[-1:] == (points,):
        return values.reshape(-1, points)
    return np.repeat(values.reshape(-1, 1), points, axis=1)


def _at_one_point(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """An ArithmeticError is returned, not raised, where NumPy would have given NaN."""
    try:
        value = function(*arguments)
    except ArithmeticError as error:
        return error
    except ValueError as error:
        if not str(error).startswith(("math domain error", "expected a")):
            raise
        return ArithmeticError(*error.args).with_traceback(error.__traceback__)
    # Copied at once, as a function may return the same array each time.
    return value.copy() if type(value) is np.ndarray else value


def looped(
    function: Callable[..., Any], arrays: tuple[Array, ...], rest: Any, column: bool
) -> Array:
    """Call it for each column of the arrays, as a vector or as a `column`. Points are last."""
    copies = (array.T.astype(float, order="C") for array in arrays)
    each = zip(*(copy[..., None] if column else copy for copy in copies), strict=True)
    found = [_at_one_point(function, (*point, *rest)) for point in each]
    valid = [value for value in found if not isinstance(value, ArithmeticError)]
    if not valid:
        raise found[0]
    try:
        values = np.array(valid)
    except ValueError:  # Numbers beside arrays of one.
        values = np.array([flat(value, 1)[:, 0] for value in valid])
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returned {valid[0]!r} for one point")
    if len(valid) < len(found):
        values, some = np.full((len(found), *values.shape[1:]), np.nan), values
        values[[not isinstance(value, ArithmeticError) for value in found]] = some
    return np.moveaxis(values, 0, -1).reshape(*(n for n in values.shape[1:] if n != 1), len(found))


@dataclass
class Form:
    """How a function must be called. It is settled before any blocks start."""

    loops: bool = False
    column: bool = False
    seconds: float = 0.0  # for one point, if it loops
    program: Program | None = None  # what stands in for it, once it is compiled
    slopes: Program | None = None  # its Jacobian, row after row

    def try_loop(self, function: Callable[..., Any], arrays: tuple[Array, ...], rest: Any) -> None:
        """Loop from now on, if the function runs that way."""
        few = tuple(array[:, :COMPARED] for array in arrays)
        for column in False, True:
            with suppress(Exception):
                looped(function, few, rest, column)
                start = time.perf_counter()
                looped(function, few, rest, column)
                self.seconds = (time.perf_counter() - start) / few[0].shape[1]
                self.loops, self.column = True, column
                return

    def settle(self, function: Callable[..., Any], arrays: tuple[Array, ...], rest: Any) -> None:
        """Loop if many points at once raise, or give other values than each alone."""
        if self.loops:
            return
        points = arrays[0].shape[1]
        chosen = np.linspace(0, points - 1, COMPARED).astype(int)
        with np.errstate(all="ignore"):
            with suppress(Exception):
                together = flat(function(*(array.copy() for array in arrays), *rest), points)
                calls = (function(*(a[:, [i]] for a in arrays), *rest) for i in chosen)
                alone = np.hstack([flat(value, 1) for value in calls])
                margin = 1e-9 * np.abs(np.nan_to_num(alone, posinf=0, neginf=0)).max(1)[:, None]
                same_shape = len(together) == len(alone)
                if same_shape and np.isclose(together[:, chosen], alone, 1e-9, margin, True).all():
                    return
            self.try_loop(function, arrays, rest)
