"""Python's indexing, attributes, operators and built-in functions, for what holds stand-ins.

A rule that returns NotImplemented leaves the operation to `numerics`, or to a call for each step.
"""

import inspect
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gpbounds.tracing import numerics
from gpbounds.tracing.calls import CONTAINERS, IN_PLACE, call, check_own, items, special, truth
from gpbounds.tracing.path import PATH, Untraceable
from gpbounds.tracing.symbols import apply
from gpbounds.tracing.values import (
    MOST_LIFTED,
    TWO_TYPES,
    ByStep,
    Items,
    StandIn,
    Traced,
    concrete,
    conformed,
    entries_of,
    from_stack,
    has_state,
    has_two_types,
    holds,
    is_sequence,
    numeric,
    promoted,
    resolved,
    specimen,
)

Rule = Callable[..., Any]


def _own(value: Any) -> Any:
    return PATH.get().own(value)


def _getitem(owner: Any, index: Any) -> Any:
    if method := special(owner, "__getitem__"):
        return call(method, owner, index)
    if owner is np.r_ or owner is np.c_:
        parts = index if isinstance(index, tuple) else (index,)
        if owner is np.c_:
            return call(np.column_stack, parts)
        return call(np.concatenate, tuple(call(np.atleast_1d, part) for part in parts))
    if not has_state(owner, index):
        if not holds(owner):
            return _rows(owner, index)
        if isinstance(owner, ByStep) or (isinstance(owner, Traced) and holds(index)):
            return NotImplemented
    index = concrete(index)
    if isinstance(owner, ByStep):
        return call(operator.getitem, owner, index)
    if isinstance(owner, Traced):
        return conformed(
            owner.entries[index], owner.like[index], specimen(owner, other=True)[index]
        )
    return PATH.get().adopt([owner[index]])


def _rows(owner: Any, index: Any) -> Any:
    """A table's row for each step, all at once where the index is no more than that."""
    first, *rest = index if type(index) is tuple and index else (index,)
    if not (
        type(owner) is np.ndarray
        and owner.dtype == float
        and isinstance(first, ByStep)
        and all(type(part) in (int, slice) for part in rest)
        and not holds(*rest)
    ):
        return NotImplemented
    rows = first.values()
    if not set(map(type, rows)) <= {int, np.int64}:
        return NotImplemented
    row = owner[rows[0], *rest]
    if not 0 < row.size <= MOST_LIFTED:
        return NotImplemented
    return from_stack(owner[:, *rest][rows], np.ones(row.shape)[()])


def _setitem(owner: Any, index: Any, value: Any) -> None:
    if method := special(owner, "__setitem__"):
        call(method, owner, index, value)
    elif isinstance(owner, Traced | np.ndarray):
        index = concrete(index)
        if isinstance(owner, np.ndarray) and not holds(value):
            owner[index] = value
        else:
            numerics.assign(owner if isinstance(owner, Traced) else promoted(owner), index, value)
    elif type(owner) in (list, dict):
        owner[concrete(index)] = list(items(value)) if isinstance(index, slice) else value
    else:
        raise Untraceable(f"it writes to a {type(owner).__name__}")


def _getattr(owner: Any, name: Any, *default: Any) -> Any:
    if isinstance(owner, ByStep) or not holds(owner):
        return NotImplemented
    name = concrete(name)
    if isinstance(owner, Traced):
        if name in ("shape", "ndim", "size", "dtype") or not hasattr(owner.like, name):
            return owner.asked(lambda like: getattr(like, name, *default))
        if name in ("T", "real"):
            return call(np.transpose, owner) if name == "T" else owner
        if not callable(method := getattr(type(owner.like), name)):
            raise Untraceable(f"it reads the attribute {name} of an array")
        return _own(partial(method, owner))
    if isinstance(owner, Items):
        raise Untraceable(f"it reads the attribute {name} of an iterator")
    if isinstance(member := inspect.getattr_static(type(owner), name, None), property):
        return call(member.fget, owner)
    return getattr(owner, name, *default)


def _setattr(owner: Any, name: str, value: Any) -> None:
    if method := special(owner, "__setattr__"):
        call(method, owner, name, value)
    elif isinstance(member := inspect.getattr_static(type(owner), name, None), property):
        call(member.fset, owner, value)
    elif isinstance(owner, StandIn) or type(owner).__module__.startswith(("numpy", "pandas")):
        raise Untraceable(f"it sets the attribute {name}")
    else:
        setattr(owner, name, value)


def _is(left: Any, right: Any) -> Any:
    if isinstance(left, Traced) or isinstance(right, Traced):
        if left is None or right is None:
            return False
        raise Untraceable("it asks for the identity of a number or an array")
    return NotImplemented if ByStep in (type(left), type(right)) else left is right


def _operator(function: Any, *args: Any) -> Any:
    name = function.__name__.rstrip("_")
    for value, method, order in (args[0], name, args), (args[-1], f"r{name}", args[::-1]):
        if own := special(value, f"__{method}__"):
            return call(own, *order)
    if function is operator.not_ and not isinstance(args[0], Traced | ByStep):
        return not truth(args[0])
    if function is operator.add and all(map(is_sequence, args)):
        return _own(function(*args))
    if function is operator.mul and any(map(is_sequence, args)) and int in map(type, args):
        return _own(function(*args))
    return NotImplemented


def _in_place(function: Any, target: Any, value: Any) -> Any:
    if method := special(target, f"__{function.__name__}__"):
        return call(method, target, value)
    if isinstance(target, ByStep) and any(isinstance(v, CONTAINERS) for v in target.values()):
        check_own(target)
    if isinstance(target, list) and function is operator.iadd:
        target.extend(items(value))
        return target
    updated = call(IN_PLACE[function], target, value)
    if not isinstance(target.like if isinstance(target, Traced) else target, CONTAINERS):
        return updated
    if not isinstance(target, list):
        function(specimen(target).copy(), specimen(numeric(value)))  # It may refuse the cast.
    call(operator.setitem, target, slice(None) if isinstance(target, list) else ..., updated)
    return target


def _of_type(function: Any, value: Any, *rest: Any) -> Any:
    """For one that looks only at the type or the length of its first argument."""
    if isinstance(value, Items):
        raise Untraceable(f"it calls {function.__name__} on an iterator")
    if isinstance(value, ByStep):
        return NotImplemented
    if function in (len, bool) and (method := special(value, f"__{function.__name__}__")):
        return call(method, value)
    rest = concrete(rest)
    if not isinstance(value, Traced):
        return function(value, *rest)
    if function is bool:
        return conformed(value.entries.item(), bool(value.like))
    return value.asked(lambda like: function(like, *rest))


def _of_shape(function: Any, value: Any, *rest: Any, **named: Any) -> Any:
    settings = {key: concrete(setting) for key, setting in named.items()}
    value, rest = numeric(value), concrete(rest)
    answer = call(function, specimen(value), *rest, **settings)
    if has_two_types(value):
        other = call(function, specimen(value, other=True), *rest, **settings)
        if repr(other) != repr(answer):
            raise Untraceable(TWO_TYPES)
    return answer


def _keyed(method: Any, owner: Any, *args: Any) -> Any:
    """For a method of a list or a dictionary whose first argument is a place or a key."""
    if method in (dict.get, operator.contains) and not (holds(owner) or has_state(*args)):
        return NotImplemented
    if method is operator.contains and type(owner) is not dict:
        return NotImplemented
    return method(owner, *map(concrete, args[:1]), *args[1:])


def _extreme(better: str, best: Any, other: Any) -> Any:
    """One step of `min` or `max`, without a branch."""
    if not has_state(best, other):
        original = min if better == "less" else max
        return call(original, best, other, key=None)
    a, b = numeric(best), numeric(other)
    if is_sequence(a) or is_sequence(b):
        raise Untraceable("it compares sequences")
    x, y = entries_of(a).item(), entries_of(b).item()
    likes = sorted((specimen(v, other) for v in (a, b) for other in (False, True)), key=_generality)
    chosen = np.full(np.shape(likes[-1]), apply("where", apply(better, y, x), y, x))
    return conformed(chosen, likes[-1], likes[0])


def _generality(like: Any) -> tuple[Any, ...]:
    kind = np.result_type(like).kind
    return kind == "f", kind != "b", np.ndim(like), isinstance(like, np.generic)


def _extreme_of(better: str, *given: Any, **options: Any) -> Any:
    if options:
        return NotImplemented
    listed = items(given[0]) if len(given) == 1 else given
    return reduce(partial(_extreme, better), map(resolved, listed))


def _folded(function: Any, iterable: Any, start: Any) -> Any:
    return reduce(partial(call, function), items(iterable), start)


def _round(number: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return call(int, call(np.rint, number))
    if type(specimen(number)) is not np.float64:
        raise Untraceable("it rounds a Python number to decimals")
    return call(np.round, number, ndigits)


def _dist(p: Any, q: Any) -> Any:
    pairs = zip(items(p), items(q), strict=True)
    return call(math.hypot, *(call(operator.sub, a, b) for a, b in pairs))


def _next(iterator: Any, *default: Any) -> Any:
    if not isinstance(iterator, Items):
        raise Untraceable("it advances an iterator that changes with the step")
    return next(iterator.iterator, *default)


def _dict(given: Any = (), /, **named: Any) -> Any:
    pairs = given if isinstance(given, dict) else (tuple(items(pair)) for pair in items(given))
    return _own(dict(pairs, **named))


def _where(*args: Any) -> Any:
    return np.nonzero(concrete(call(np.not_equal, *args, 0))) if len(args) == 1 else NotImplemented


def _with_state(rule: Rule) -> Rule:
    """Without the state, the real function is called for each step."""
    return lambda *args, **kwargs: (
        rule(*args, **kwargs) if has_state(*args, *kwargs.values()) else NotImplemented
    )


_OF_SHAPES: tuple[Any, ...] = np.shape, np.ndim, np.size, np.isscalar, np.iterable, np.result_type
_OF_SHAPES += np.zeros_like, np.ones_like, np.empty_like, np.iscomplexobj, np.isrealobj
_KEYED = list.insert, list.pop, dict.pop, dict.get, dict.setdefault, operator.contains
_OF_NUMBERS: dict[Any, Rule] = {
    sum: lambda iterable, start=0: _folded(operator.add, iterable, start),
    math.fsum: lambda iterable: call(float, _folded(operator.add, iterable, 0)),
    math.prod: lambda iterable, start=1: _folded(operator.mul, iterable, start),
    math.dist: _dist,
    any: lambda iterable: any(map(truth, items(iterable))),
    all: lambda iterable: all(map(truth, items(iterable))),
    min: partial(_extreme_of, "less"),
    max: partial(_extreme_of, "greater"),
    round: _round,
    divmod: lambda a, b: (call(operator.floordiv, a, b), call(operator.mod, a, b)),
    np.float64: lambda a: call(np.multiply, a, 1.0),
    np.where: _where,
}
RULES: dict[Any, Rule] = {
    **{function: partial(_operator, function) for function in numerics.OPERATORS},
    **{function: partial(_in_place, function) for function in IN_PLACE},
    **{f: partial(_of_type, f) for f in (len, bool, type, isinstance, hasattr, callable)},
    **{function: partial(_of_shape, function) for function in _OF_SHAPES},
    **{method: partial(_keyed, method) for method in _KEYED},
    **{function: _with_state(rule) for function, rule in _OF_NUMBERS.items()},
    **{f: f for f in (list.append, list.reverse, list.clear, dict.update, object.__setattr__)},
    **{f: lambda owner, f=f: _own(f(owner)) for f in (list.copy, dict.copy)},
    **{f: lambda owner, f=f: _own(list(f(owner))) for f in (dict.items, dict.keys, dict.values)},
    operator.getitem: _getitem,
    operator.setitem: _setitem,
    operator.is_: _is,
    getattr: _getattr,
    setattr: _setattr,
    partial: lambda function, /, *args, **kwargs: _own(partial(function, *args, **kwargs)),
    dict: _dict,
    list: lambda iterable: _own(list(items(iterable))),
    list.extend: lambda owner, iterable: owner.extend(items(iterable)),
    tuple: lambda iterable: tuple(items(iterable)),
    tuple.__new__: lambda kind, iterable: tuple.__new__(kind, items(iterable)),
    iter: lambda iterable: Items(items(iterable)),
    next: _next,
    reversed: lambda sequence: Items(list(items(sequence))[::-1]),
    zip: lambda *iterables, strict=False: Items(zip(*map(items, iterables), strict=strict)),
    enumerate: lambda iterable, start=0: Items(
        (call(operator.add, start, i), item) for i, item in enumerate(items(iterable))
    ),
    map: lambda function, *iterables: Items(map(partial(call, function), *map(items, iterables))),
    reduce: lambda function, *given: reduce(partial(call, function), items(given[0]), *given[1:]),
    np.copyto: lambda dst, src: _setitem(dst, ..., src),
    np.ndarray.fill: lambda a, value: _setitem(a, ..., value),
    np.fill_diagonal: lambda a, val: _setitem(a, np.diag_indices(min(specimen(a).shape)), val),
}
