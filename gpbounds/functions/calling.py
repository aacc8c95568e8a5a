"""Calling a user's function on many points at once, and saying what is wrong if that fails."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.memory import iterator_hint
from gpbounds.functions.one_point import Calling, detached, plain_values
from gpbounds.functions.user_code import describe, name_of

StateFunction = Callable[..., Any]  # of x and k. A user's may also take inputs.


def _is_row(value: Any, points: int) -> bool:
    plain = type(value) is np.ndarray and value.dtype.kind == "f"
    return plain and value.shape == (points,) and points > 1


def entries(returned: Any, shape: tuple[int, ...], points: int) -> list[Array] | None:
    """What a function returned, as a flat list of numbers and (points,) arrays, if of `shape`.

    The brackets around a single row or component may be left out.
    """
    if type(returned) in (int, float) and not shape:
        return [np.asarray(returned)]
    # The usual cases are spared the checks below.
    if _is_row(returned, points) and shape in ((), (1,)):
        return [returned]
    if (
        type(returned) is tuple
        and shape == (len(returned),)
        and all(_is_row(a, points) for a in returned)
    ):
        return list(returned)
    nested = isinstance(returned, (list, tuple))
    if not shape:
        if nested and not all(np.ndim(value) == 0 for value in returned):
            return None
        entry = np.asarray(returned)
        if entry.dtype.kind not in "biuf" or entry.size not in (1, points):
            return None
        return [entry.reshape(() if entry.size == 1 else -1)]
    if shape[0] == 1 and (bare := entries(returned, shape[1:], points)):
        return bare
    if not (nested or np.ndim(returned)) or len(returned) != shape[0]:
        return None
    parts = [entries(part, shape[1:], points) for part in returned]
    if None in parts:
        return None
    return [entry for part in parts if part for entry in part]


def outline(returned: Any) -> str:
    """Describe the form of what a function returned, for a message."""
    if hasattr(returned, "as_quat"):
        return "a Rotation, without its as_quat()"
    if isinstance(returned, list | tuple):
        parts = [outline(part) for part in returned[:6]]
        if len(returned) > 6:
            parts.append("...")
        return f"[{', '.join(parts)}]"
    if np.asarray(returned).dtype.kind not in "biuf":
        return (
            f"{returned.dtype} values" if isinstance(returned, np.ndarray) else repr(returned)[:40]
        )
    return f"an array of shape {np.shape(returned)}" if np.ndim(returned) else "a number"


def _failure(function: StateFunction, x: Array, k: int) -> Exception | None:
    try:
        function(x.copy(), k)
    except Exception as error:
        return error
    return None


def _accepts(function: Callable[..., Any], count: int, *, or_more: bool = False) -> bool:
    try:
        signature = inspect.signature(function)
        (signature.bind_partial if or_more else signature.bind)(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # It has no signature to look at.
        pass
    return True


def check_arguments(name: str, function: Any, usage: str) -> None:
    """`usage` shows the call, as in "f(x, k)". Any further parameters may be inputs."""
    if not (callable(function) and _accepts(function, usage.count(",") + 1, or_more=True)):
        raise InputError(f"{name} needs a function that is called as {usage}.")


def _first_failure(function: StateFunction, x: Array, k: int, calling: Calling) -> str | None:
    for point in x.T.astype(float):
        try:
            plain_values(function, calling, (point[:, None],), k)
        except Exception as error:
            return f"raised {describe(error)} {faults.place(point, k)}."
    return None


def _diagnosis(
    function: StateFunction, x: Array, k: int, calling: Calling, error: Exception
) -> str:
    if not _accepts(function, 2):
        if _accepts(function, 2, or_more=True):
            return "has parameters after (x, k). Only a part of a Model(inputs=...) is given those."
        code = getattr(function, "__code__", None)
        where = f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""
        return f"must take the state and the step, as in f(x, k){where}."
    one_point = calling.loops or not _failure(function, x[:, 0], k)
    if one_point and (cause := _first_failure(function, x, k, calling)):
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


def _at_once(function: StateFunction, x: Array, k: int, calling: Calling) -> Any:
    if calling.exclusive:
        with calling.lock:
            return detached(function(x.copy(), k))
    shielded = x.view()
    shielded.flags.writeable = False
    with suppress(Exception):  # It may only want to write to x, as in `px += vx`.
        return function(shielded, k)
    return function(x.copy(), k)


def call(function: StateFunction, x: Array, k: int, calling: Calling) -> Any:
    """Whatever the function returns for x (states, points), which it cannot change."""
    with np.errstate(all="ignore"):
        try:
            if calling.loops:
                return plain_values(function, calling, (x,), k)
            return _at_once(function, x, k, calling)
        except MemoryError:
            raise
        except Exception as error:
            if not calling.loops:  # At this step it may be written for one point.
                with suppress(Exception):
                    return plain_values(function, calling, (x,), k)
            cause = _diagnosis(function, x, k, calling, error)
            raise InputError(
                f"The function {name_of(function)} {cause}{iterator_hint(error)}"
            ) from error
