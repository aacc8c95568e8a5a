"""Choosing what each operation of a traced function does.

The user's own code is interpreted. Any other is simply called if it is given no stand-in, and else
follows its rule. Without a rule, it is called for each step if the state has no part in it, and is
refused if the state has.
"""

import operator
import sys
from collections.abc import Iterator
from functools import partial
from types import BuiltinMethodType, FunctionType, MethodDescriptorType, MethodType
from typing import Any

import numpy as np

from gpbounds.tracing import numerics, tunable
from gpbounds.tracing.bytecode import Operations, interpret
from gpbounds.tracing.path import PATH, Path, SharedWrite, Untraceable, is_fresh
from gpbounds.tracing.scipy_rotation import note_scalar_part, substitute
from gpbounds.tracing.values import (
    ByStep,
    Items,
    StandIn,
    Traced,
    by_step,
    columns,
    concrete,
    has_state,
    holds,
    lifted,
    reachable,
    resolved,
)

LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "sklearn", "numba"}
CONTAINERS = list, dict, set, np.ndarray
IN_PLACE = {
    getattr(operator, f"__i{name}__"): getattr(operator, f"__{name}__")
    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or")
}
_WRITING_METHODS = """append extend insert pop remove clear reverse sort update setdefault popitem
    add discard fill put resize"""
# These change their first argument.
_WRITING: set[Any] = {operator.setitem, setattr, object.__setattr__}
_WRITING |= {np.copyto, np.put, np.fill_diagonal}
_WRITING |= {vars(kind).get(name) for kind in CONTAINERS for name in _WRITING_METHODS.split()}
# Whatever lay in their memory must not enter the program.
_FILLED: dict[Any, Any] = {np.empty: np.zeros, np.empty_like: np.zeros_like}


def is_users(function: Any) -> bool:
    """Whether it is Python code that belongs to none of the large libraries."""
    if not isinstance(function, FunctionType):
        return False
    return str(function.__globals__.get("__name__")).partition(".")[0] not in LIBRARIES


def special(value: Any, name: str) -> Any:
    """The special method that the user wrote for it, if there is one."""
    method = None if isinstance(value, StandIn) else getattr(type(value), name, None)
    return method if is_users(method) else None


def _key(function: Any) -> Any:
    """Something that is safe to look for in a table."""
    hashing: Any = type(function).__hash__
    return function if hashing and not isinstance(hashing, FunctionType) else object()


def check_own(target: Any) -> None:
    if isinstance(target, ByStep):
        raise Untraceable("it writes to an object that changes with the step")
    is_own = (
        target.entries.flags.writeable if isinstance(target, Traced) else PATH.get().owns(target)
    )
    if not is_own:
        raise SharedWrite("it writes to an object outside itself")


def _check_writes(function: Any, args: list[Any], kwargs: dict[str, Any]) -> None:
    key = _key(function)
    if args and (key in _WRITING or (key in IN_PLACE and isinstance(args[0], CONTAINERS))):
        check_own(args[0])
    if is_users(function):
        return
    outs = args[function.nin :] if isinstance(function, np.ufunc) else []
    for out in reachable([*outs, kwargs.get("out")]):
        if isinstance(out, np.ndarray):
            check_own(out)


def _unwrapped(function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """The function that does the work, with all its arguments."""
    while True:
        owner = function.__self__ if isinstance(function, MethodType | BuiltinMethodType) else None
        if type(function) is partial:
            args, kwargs = [*function.args, *args], function.keywords | kwargs
            function = function.func
        elif isinstance(function, MethodType):
            function, args = function.__func__, [owner, *args]
        elif type(owner) in (*CONTAINERS, np.ufunc) and function.__name__ in vars(type(owner)):
            function, args = getattr(type(owner), function.__name__), [owner, *args]
        elif type(function).__module__.startswith("numba") and hasattr(function, "py_func"):
            function = function.py_func
        elif method := special(function, "__call__"):
            function, args = method, [function, *args]
        else:
            return function, [*map(resolved, args)], {k: resolved(v) for k, v in kwargs.items()}


def _check_helper(function: Any, args: list[Any], kwargs: dict[str, Any]) -> None:
    """Follow it for one step, to see that it writes nothing outside itself.

    It is about to be called for all steps, after which a buffer would hold the last one's values.
    """
    first_args = [next(iter(by_step(value))) for value in args]
    first_kwargs = {name: next(iter(by_step(value))) for name, value in kwargs.items()}
    token = PATH.set(Path([], 1, {}, PATH.get().rules))
    try:
        interpret(function, first_args, first_kwargs, _OPERATIONS)
    except SharedWrite:
        raise
    except Untraceable:
        pass
    finally:
        PATH.reset(token)


def call(function: Any, /, *given: Any, **named: Any) -> Any:
    path = PATH.get()
    if function is tunable.current:
        return tunable.traced(*given)
    if other := substitute(function, list(given)):
        # A rotation of the step alone may do without, where the function needs more of it.
        needed = holds if path.interprets_all else has_state
        if needed(function, *given, *named.values()):
            return call(other[0], *other[1], **named)
    function, args, kwargs = _unwrapped(function, list(given), named)
    _check_writes(function, args, kwargs)
    note_scalar_part(function, args, kwargs)
    if is_users(function) and path.interprets_all:
        return interpret(function, args, kwargs, _OPERATIONS)
    held = list(reachable([function, *args, *kwargs.values()]))
    if not any(isinstance(value, StandIn) for value in held):
        return path.adopt([_FILLED.get(_key(function), function)(*args, **kwargs)])
    if isinstance(function, ByStep) and has_state(*held):
        return _of_each_step(function, args, kwargs)
    if is_users(function):
        may_write = any(path.owns(v) and not isinstance(v, StandIn | tuple) for v in held)
        if may_write or holds(function) or has_state(*held):
            return interpret(function, args, kwargs, _OPERATIONS)
        _check_helper(function, args, kwargs)
        return for_each_step(function, *args, **kwargs)
    if isinstance(function, type) and (is_users(function.__init__) or is_users(function.__new__)):  # type: ignore[misc]
        return _instance(function, args, kwargs)
    rule = path.rules.get(_key(function))
    answer = rule(*args, **kwargs) if rule else NotImplemented
    if answer is not NotImplemented:
        return answer
    if any(isinstance(value, Traced | Items) for value in held):
        try:
            return _on_numbers(function, args, kwargs)
        except Untraceable:
            if has_state(*held):
                raise
    return for_each_step(function, *args, **kwargs)


def truth(value: Any) -> bool:
    return concrete(call(bool, value))


def items(iterable: Any) -> Iterator[Any]:
    value = resolved(iterable)
    if isinstance(value, Items):
        return value.iterator
    if isinstance(value, Traced):
        return (call(operator.getitem, value, i) for i in range(len(value.like)))
    if isinstance(value, ByStep):
        return iter(columns(ByStep([tuple(each) for each in value.values()])))
    if method := special(value, "__iter__"):
        return items(call(method, value))
    return iter(value)


_OPERATIONS = Operations(call, truth, items)


def for_each_step(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """The real call at each step, for arguments without the state."""
    looks_up = function is operator.getitem or function is getattr
    if looks_up or _key(function) in numerics.OPERATORS:
        return lifted(list(map(function, *map(by_step, args))), fresh=not looks_up)
    values = []
    fresh = True
    for own, *given in zip(*map(by_step, (function, *args, *kwargs.values())), strict=True):
        values.append(
            own(*given[: len(args)], **dict(zip(kwargs, given[len(args) :], strict=True)))
        )
        if isinstance(values[-1], np.ndarray) and not is_fresh(values, -1):
            values[-1], fresh = values[-1].copy(), False  # The next call may fill the same array.
    return lifted(values, fresh)


def _of_each_step(function: ByStep, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """Call the function that each step has. Methods of one class share a path."""

    def code_of(each: Any) -> Any:
        method = each.__func__ if isinstance(each, MethodType) else special(each, "__call__")
        return (method,) if is_users(method) else id(each)

    code = function.settled(code_of)
    if not isinstance(code, tuple):
        return call(function.values()[0], *args, **kwargs)
    owners = [each.__self__ if isinstance(each, MethodType) else each for each in function.values()]
    return call(code[0], lifted(owners), *args, **kwargs)


def _instance(kind: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    if is_users(kind.__new__):
        made = call(kind.__new__, kind, *args, **kwargs)
    elif kind.__new__ is object.__new__:
        made = PATH.get().own(object.__new__(kind))
    else:
        raise Untraceable(f"it makes a {kind.__name__}")
    if isinstance(made, kind) and kind.__init__ is not object.__init__:
        call(kind.__init__, made, *args, **kwargs)
    return made


def _on_numbers(function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    key, name = _key(function), getattr(function, "__name__", type(function).__name__)
    if isinstance(function, np.ufunc):
        out = kwargs.get("out")
        rest = {keyword: value for keyword, value in kwargs.items() if keyword != "out"}
        answer = numerics.of_ufunc(function, function, "__call__", args, rest)
        if out is not None:
            call(operator.setitem, out, ..., answer)
        return answer if out is None else out
    if isinstance(function, MethodDescriptorType):
        if function.__objclass__ is np.ufunc:
            return numerics.of_ufunc(partial(function, args[0]), args[0], name, args[1:], kwargs)
        if function.__objclass__ in (np.ndarray, np.generic) and name in numerics.METHODS:
            return numerics.computed(name, function, numerics.METHODS[name], args, kwargs)
    if key in numerics.OPERATORS:
        return numerics.of_ufunc(function, numerics.OPERATORS[key], "__call__", args, kwargs)
    if key in numerics.FUNCTIONS:
        return numerics.computed(name, function, numerics.FUNCTIONS[key], args, kwargs)
    if rules := numerics.library_rule(function):
        return numerics.computed(name, *rules, args, kwargs)
    if key in numerics.SCALAR and not kwargs:
        return numerics.SCALAR[key](*args)
    raise Untraceable(f"it calls {name}")
