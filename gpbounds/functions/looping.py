"""Functions that are written for one point, and finding out which those are."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.terms import Program
from gpbounds.tracing.trace import Trace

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


def _alone(function: Callable[..., Any], arrays: tuple[Array, ...], k: int, point: int) -> Array:
    return flat(function(*(array[:, [point]] for array in arrays), k), 1)[:, 0]


def _mixed(
    function: Callable[..., Any], arrays: tuple[Array, ...], k: int, chosen: Iterable[int]
) -> int | None:
    together = flat(function(*(array.copy() for array in arrays), k), arrays[0].shape[1])
    for point in chosen:
        if len(alone := _alone(function, arrays, k, point)) != len(together):
            return point
        if (
            not (np.abs(together[:, point] - alone) <= 1e-9 * np.abs(alone)).all()
            or np.isinf(alone).any()
        ):
            margin = 1e-9 * np.median(np.abs(np.nan_to_num(together, posinf=0, neginf=0)), axis=1)
            if not np.isclose(together[:, point], alone, 1e-9, margin, True).all():
                return point
    return None


def mixed_point(
    function: Callable[..., Any], arrays: tuple[Array, ...], k: int, chosen: Iterable[int]
) -> int | None:
    """The first of the `chosen` points whose value among the others is not its value alone."""
    with suppress(Exception):  # A call that raises mixes nothing up, and is made again in a loop.
        return _mixed(function, arrays, k, chosen)
    return None


@dataclass
class CallingConvention:
    """How a function must be called. It is settled before any blocks start."""

    loops: bool = False
    column: bool = False
    seconds: float = 0.0  # for one point, if it loops
    program: Program | None = None  # what stands in for it, once it is compiled
    jacobians: SparseJacobian | None = None
    degree: int = 2  # that of its trace, once that has been compared with it
    trace: Trace | None = None  # also of one that is not compiled
    steps: Array = field(default_factory=lambda: np.zeros(0, int))  # at which the run uses it
    # Calls that went well, and must do so in a loop too: the arrays, and the other arguments.
    passed: list[tuple[tuple[Array, ...], Any]] = field(default_factory=list)

    def try_loop(self, function: Callable[..., Any], arrays: tuple[Array, ...], rest: Any) -> None:
        """Loop from now on, if the function runs that way."""
        few = tuple(array[:, :COMPARED] for array in arrays)
        for column in False, True:
            with suppress(Exception):
                for earlier in *self.passed, (few, rest):
                    looped(function, *earlier, column)
                start = time.perf_counter()
                looped(function, few, rest, column)
                self.seconds = (time.perf_counter() - start) / few[0].shape[1]
                self.loops, self.column = True, column
                return

    def settle(
        self,
        function: Callable[..., Any],
        arrays: tuple[Array, ...],
        k: int,
        compared: int = COMPARED,
    ) -> None:
        """Loop if many points at once raise, or give other values than each alone."""
        if self.loops:
            return
        points = arrays[0].shape[1]
        chosen = (np.linspace(0, points - 1, compared).astype(int) + k - 1) % points
        with np.errstate(all="ignore"):
            with suppress(Exception):
                if _mixed(function, arrays, k, chosen) is None:
                    self.passed = self.passed or [(tuple(a[:, :1] for a in arrays), (k,))]
                    return
            self.try_loop(function, arrays, (k,))

    def settle_widely(
        self,
        function: Callable[..., Any],
        typical: tuple[Array, ...],
        rare: tuple[Array, ...],
        k: int,
        thorough: bool,
    ) -> None:
        """As `settle`, and with rare points among the others, at which it need not be valid."""
        self.settle(function, typical, k, compared=1)
        if self.loops:
            return
        valid = list(range(rare[0].shape[1]))
        for point in list(valid) if thorough else ():
            try:
                _alone(function, rare, k, point)
            except Exception:
                valid.remove(point)
        both = tuple(np.hstack([a, b[:, valid]]) for a, b in zip(typical, rare, strict=True))
        points = both[0].shape[1]
        chosen = range(points) if thorough else (k * np.array([7, 31]) % points).tolist()
        if mixed_point(function, both, k, chosen) is not None:
            self.try_loop(function, typical, (k,))
