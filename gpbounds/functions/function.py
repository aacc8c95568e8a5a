"""Calling a model's function on many points at once, and saying what is wrong if that fails."""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.compiled.gaussian import affine
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.angles import turns
from gpbounds.functions.cloud import Cloud, suits
from gpbounds.functions.derivatives import numerical_slope
from gpbounds.functions.looping import Form, looped
from gpbounds.functions.user_code import describe, name_of

StateFunction = Callable[[Array, int], Any]


@dataclass(frozen=True, eq=False)
class Linear:
    """The function x -> matrix @ x."""

    matrix: Matrix

    def __call__(self, x: Array, k: int) -> Array:
        x = np.ascontiguousarray(x, np.result_type(np.asarray(x), np.float32))
        flat = affine(self.matrix, np.zeros(len(self.matrix)), x.reshape(len(x), -1))
        return flat.reshape(-1, *x.shape[1:])


def _is_row(value: Any, points: int) -> bool:
    plain = type(value) is np.ndarray and value.dtype.kind == "f"
    return plain and value.shape == (points,) and points > 1


def entries(found: Any, shape: tuple[int, ...], points: int) -> list[Array] | None:
    """What a function returned, as a flat list of numbers and (points,) arrays, if of `shape`.

    The brackets around a single row or component may be left out.
    """
    if type(found) in (int, float) and not shape:
        return [np.asarray(found)]
    if _is_row(found, points) and shape in ((), (1,)):  # The usual cases, spared the checks below.
        return [found]
    if type(found) is tuple and shape == (len(found),) and all(_is_row(a, points) for a in found):
        return list(found)
    nested = isinstance(found, (list, tuple))
    if not shape:
        if nested and not all(np.ndim(value) == 0 for value in found):
            return None
        entry = np.asarray(found)
        if entry.dtype.kind not in "biuf" or entry.size not in (1, points):
            return None
        return [entry.reshape(() if entry.size == 1 else -1)]
    if shape[0] == 1 and (bare := entries(found, shape[1:], points)):
        return bare
    if not (nested or np.ndim(found)) or len(found) != shape[0]:
        return None
    parts = [entries(part, shape[1:], points) for part in found]
    return None if None in parts else [entry for part in parts for entry in part or ()]


def _outline(found: Any) -> str:
    if isinstance(found, list | tuple):
        return f"[{', '.join(map(_outline, found[:6]))}{', ...' * (len(found) > 6)}]"
    if np.asarray(found).dtype.kind not in "biuf":
        return f"{found.dtype} values" if isinstance(found, np.ndarray) else repr(found)[:40]
    return f"an array of shape {np.shape(found)}" if np.ndim(found) else "a number"


def _failure(function: StateFunction, x: Array, k: int) -> Exception | None:
    try:
        function(x.copy(), k)
    except Exception as error:
        return error
    return None


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # It has no signature to look at.
        pass
    return True


def check_arguments(name: str, function: Any, usage: str) -> None:
    """`usage` shows the call, as in "f(x, k)"."""
    if not (callable(function) and _accepts(function, usage.count(",") + 1)):
        raise InputError(f"{name} needs a function that is called as {usage}.")


def _first_failure(function: StateFunction, x: Array, k: int, form: Form) -> str | None:
    for point in x.T.astype(float):
        if error := _failure(function, point[:, None] if form.column else point, k):
            return f"raised {describe(error)} {faults.place(point, k)}."
    return None


def _diagnosis(function: StateFunction, x: Array, k: int, form: Form, error: Exception) -> str:
    if not _accepts(function, 2):
        return "must take the state and the step, as in f(x, k)."
    one_point = form.loops or not _failure(function, x[:, 0], k)
    if one_point and (cause := _first_failure(function, x, k, form)):
        return cause
    # Halve the points, for as long as one half still fails.
    while x.shape[1] > 1:
        halves = np.array_split(x, 2, axis=1)
        failing = [half for half in halves if _failure(function, half, k)]
        if not failing:
            break
        x = failing[0]
    alone = _failure(function, x[:, 0], k)
    if alone and (not _failure(function, x, k) or type(alone) is type(error) or x.shape[1] > 1):
        error = alone
    return f"raised {describe(error)} {faults.place(x[:, 0], k)}."


def call(function: StateFunction, x: Array, k: int, form: Form) -> Any:
    """Whatever the function returns for x (states, points), which it cannot change."""
    with np.errstate(all="ignore"):
        if not form.loops:
            shielded = x.view(Cloud) if suits(function, x) else x.view()
            shielded.flags.writeable = False
            with suppress(Exception):  # It may only want to write to x, as in `px += vx`.
                return function(shielded, k)
        try:
            return (
                looped(function, (x,), (k,), form.column) if form.loops else function(x.copy(), k)
            )
        except MemoryError:
            raise
        except Exception as error:
            if not form.loops:  # At this step it may be written for one point.
                with suppress(Exception):
                    return looped(function, (x,), (k,), False)
            cause = _diagnosis(function, x, k, form, error)
            raise InputError(f"The function {name_of(function)} {cause}") from error


@dataclass(frozen=True, eq=False)
class Function:
    """A function of (x, k) with the `shape` of its value, for x of shape (states, ...)."""

    function: StateFunction
    shape: tuple[int, ...]
    angles: tuple[int, ...] = ()
    scale: Array | None = None  # of each state, for derivatives
    moves: bool = False  # Its value is the next state, in which an angle must not jump by a turn.
    states: Sequence[str] = ()  # their names, for messages
    centre: Array | None = None  # a state at which it is likely to be valid
    form: Form = field(default_factory=Form)
    label: str = ""  # its name in messages, if not that of the function

    @property
    def name(self) -> str:
        return self.label or f"The function {name_of(self.function)}"

    def settle(self, x: Array, k: int) -> None:
        """Loop from now on, if it cannot take all of the states x (states, ...) at once."""
        if not isinstance(self.function, Linear):
            self.form.settle(self.function, (x.reshape(len(x), -1),), (k,))

    def components(self, x: Array, k: int, watch: bool = True) -> list[Array]:
        """Flat, each a number or of the shape x.shape[1:]."""
        if isinstance(self.function, Linear):
            return list(self.function(x, k))
        columns = x.reshape(len(x), -1)  # so that `F @ x` works
        returned = call(self.function, columns, k, self.form)
        found = entries(returned, self.shape, columns.shape[1])
        if found is None:
            wanted = " row(s) of ".join(map(str, self.shape))
            raise InputError(
                f"{self.name} returns {_outline(returned)} {faults.place(columns[:, 0], k)}, the "
                f"first of {columns.shape[1]} column(s). It must return {wanted} component(s), "
                "each a number or an array with a value for each column."
            )
        if watch and faults.watched():
            self._watch(found, columns, k)
        for i in self.angles if self.moves else ():
            found[i] = found[i] - turns(found[i] - columns[i])
        return [entry.reshape(x.shape[1:]) if entry.ndim else entry for entry in found]

    def _watch(self, found: list[Array], x: Array, k: int) -> None:
        for i, entry in enumerate(found):
            if not (np.isfinite(entry).all() if entry.ndim else math.isfinite(entry)):
                kind = "NaN" if np.isnan(entry).any() else "infinity"
                where = np.isnan(entry) if kind == "NaN" else np.isinf(entry)
                cause = partial(self._culprit, i, k)
                faults.report(self.name, f"gives {kind} in component {i}", where, x, k, cause)

    def _culprit(self, row: int, k: int, x: Array) -> str:
        """Which input makes component `row` no number at x: one whose change alone cures it."""
        if self.scale is None or self.centre is None:
            return ""
        for others, at_one_point in (x + 1e-3 * self.scale, True), (self.centre, False):
            tried = np.where(np.eye(len(x), dtype=bool), others[:, None], x[:, None])
            try:
                with faults.handled_by(None):
                    cured = np.isfinite(self.values(tried, k).reshape(-1, len(x))[row])
            except InputError:
                return ""
            if named := [f"{self.states[i]} = {x[i]:.6g}" for i in np.flatnonzero(cured).tolist()]:
                advice = (
                    ": just beside it all is well. For 0 / 0, return the limit, as "
                    "np.sinc(w / np.pi) does for sin(w) / w"
                )
                return f". The cause is {' with '.join(named)}{advice * at_one_point}"
        return ""

    def values(self, x: Array, k: int, *, compact: bool = False) -> Array:
        """(*shape, ...), in the precision of x. If `compact`, a constant has ones for the rest."""
        found = self.components(x, k)
        constant = compact and not any(entry.ndim for entry in found)
        rest = (1,) * (x.ndim - 1) if constant else x.shape[1:]
        out = np.empty((math.prod(self.shape), *rest), x.dtype)
        for row, entry in zip(out, found, strict=True):
            row[...] = entry
        return out.reshape(*self.shape, *rest)

    def slope(self, x: Array, k: int) -> tuple[Array, Array]:
        """The numerical Jacobian, (*shape, states, ...), and a limit on its rounding."""
        scale = np.ones(len(x)) if self.scale is None else self.scale
        with faults.handled_by(None):
            slope, rounding = numerical_slope(
                lambda at: self.values(at, k).reshape(-1, at.shape[1]), x, scale, self.angles
            )
        if faults.watched() and not np.isfinite(slope).all():
            where = ~np.isfinite(slope).all((0, 1))
            faults.report(self.name, "has no finite derivative", where, x, k)
        return slope.reshape(*self.shape, *x.shape), rounding.reshape(*self.shape, *x.shape)
