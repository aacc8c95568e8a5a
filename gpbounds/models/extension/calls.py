"""What the functions of an extended model are made of. All of it is traced as a user's code is.

Points are lists of components here, so that each works for one point or for many.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gpbounds.functions.binding import WithInputs
from gpbounds.functions.function import Function, LinearMap, Stacked
from gpbounds.spaces import quaternions
from gpbounds.spaces.space import Space
from gpbounds.tracing.tunable import current, fixed

Rows = Mapping[str, Any]  # one step's row of each input
Point = list[Any]
_TURN = fixed(np.array([2 * np.pi]))


def input_names(function: Function) -> tuple[str, ...]:
    return function.binding.names if function.binding else ()


def with_inputs(
    work: Callable[..., Any], usual: str, names: Sequence[str], title: str
) -> Callable[..., Any]:
    """Return a function of the `usual` arguments and the named inputs. `work` gets those as one."""
    first, names = usual.split(", "), tuple(names)
    count = len(first)

    def function(*given: Any) -> Any:
        return work(*given[:count], dict(zip(names, given[count:], strict=True)))

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    listed = [*(f"_{name}" for name in first), *names]  # An input may be called x or w.
    vars(function)["__signature__"] = inspect.Signature(
        [inspect.Parameter(n, kind) for n in listed]
    )
    function.__name__ = function.__qualname__ = title
    return function


def _fresh(row: Any) -> Any:
    return np.array(row) if np.ndim(row) else row


def _flat(returned: Any, size: int, ndim: int) -> Point:
    """`ndim` is that of the states that the function was given."""
    is_nested = isinstance(returned, (list, tuple))
    if not is_nested and np.ndim(returned) < ndim and size == 1:
        return [returned]
    if len(returned) == size and (ndim > 1 or is_nested or np.ndim(returned) == 1):
        return [entry if np.ndim(entry) < ndim else entry[0] for entry in returned]
    if not is_nested and np.ndim(returned) < 2:
        return list(returned)
    return [entry for row in returned for entry in _flat(row, size // len(returned), ndim)]


def calling(function: Function) -> Callable[..., Point]:
    """Return it as one of (x, k, inputs), or of (x, w, k, inputs), that gives a flat point.

    The user's code gets copies, since it may write to them.
    """
    size = int(np.prod(function.shape))
    code = function.function.code if isinstance(function.function, Stacked) else function.function
    if isinstance(code, LinearMap):
        matrix = code.matrix
        return lambda x, k, inputs: list(matrix @ np.array(x))
    by_name = tuple(code.by_name) if isinstance(code, WithInputs) else ()
    by_place = tuple(name for name in input_names(function) if name not in by_name)
    own = function.user_code

    def call(*given: Any) -> Point:
        arrays, k, inputs = [np.array(point) for point in given[:-2]], given[-2], given[-1]
        rows = [_fresh(inputs[name]) for name in by_place]
        named = {name: _fresh(inputs[name]) for name in by_name}
        return _flat(own(*arrays, k, *rows, **named), size, arrays[0].ndim)

    return call


def wrapped(angle: Any) -> Any:
    turn = current(_TURN)[0]
    return angle - turn * np.rint(angle / turn)


def adding(space: Space) -> Callable[[Point, Mapping[int, Any]], Point]:
    """Return the function that adds small errors to a point, each in a row of the space."""
    plain = [(row, place) for row, place in enumerate(space.places) if row not in space.turn_rows]
    turns = [(places, list(range(rows.start, rows.stop))) for places, rows in space.turns]

    def add(point: Point, errors: Mapping[int, Any]) -> Point:
        point = list(point)
        for row, place in plain:
            if row in errors:
                point[place] = point[place] + errors[row]
        for places, rows in turns:
            if any(row in errors for row in rows):
                half = [errors.get(row, 0.0) * 0.5 for row in rows]
                scale = 1 / np.sqrt(1 + half[0] ** 2 + half[1] ** 2 + half[2] ** 2)
                turned = quaternions.product([point[i] for i in places], [1.0, *half])
                for place, entry in zip(places, turned, strict=True):
                    point[place] = entry * scale
        return point

    return add


def subtracting(space: Space) -> Callable[[Point, Point], Point]:
    """Return the function that gives the error which `adding` takes from one point to another."""
    places, angles = space.places, space.angle_rows
    turns = [(own, rows.start) for own, rows in space.turns]

    def subtract(later: Point, point: Point) -> Point:
        errors = [later[i] - point[i] for i in places]
        for row in angles:
            errors[row] = wrapped(errors[row])
        for own, first in turns:
            back = quaternions.inverse([point[i] for i in own])
            turn = quaternions.product(back, [later[i] for i in own])
            for axis in range(3):
                errors[first + axis] = 2 * turn[1 + axis] / turn[0]
        return errors

    return subtract
