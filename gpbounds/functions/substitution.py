"""A copy of a user's function in which `math`, `np.zeros`, `float` and the like take symbols.

The copy looks its names up through `Substitutes`, and so do the helpers and methods that it calls.
No module is changed, so other threads notice nothing.
"""

import builtins
import dis
import math
import sys
from collections.abc import Callable
from enum import Enum
from functools import lru_cache, partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gpbounds.functions.symbols import (
    RULES,
    Symbol,
    Untraceable,
    apply,
    boxed,
    has_symbols,
    writable,
)

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "sklearn", "numba"}


class Unsafe(Untraceable):
    """The function must not be run on symbols in any way."""


def _one(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _or_on_symbols(original: Any, traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*given: Any, **options: Any) -> Any:
        return (traced if has_symbols(given) else original)(*given, **options)

    return either


def _of_math(name: str) -> Callable[..., Any]:
    return lambda *given: apply(name, *map(_one, given))


def _hypot(*sides: Any) -> Any:
    return reduce(np.hypot, map(_one, sides)) if len(sides) > 1 else abs(sides[0])


def _extreme(original: Any, better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """`min` or `max`, without a branch."""

    def extreme(*given: Any, **options: Any) -> Any:
        entries = list(given[0]) if len(given) == 1 else given
        if options or not has_symbols(entries):
            return original(entries, **options)
        return reduce(lambda a, b: np.where(better(b, a), b, a), entries)

    return extreme


def _like_type(original: type, traced: Callable[[Any], Any]) -> type:
    """It stands in for `float` or `int` as a conversion, in isinstance, and as a dtype."""

    class Kind(type):
        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, original) or (
                isinstance(value, Symbol) and original is not int
            )

        def __call__(cls, *given: Any) -> Any:
            return traced(_one(*given)) if has_symbols(given) else original(*given)

    return Kind(original.__name__, (), {"dtype": np.dtype(original)})


def _array(original: Any) -> Callable[..., Any]:
    def array(content: Any, dtype: Any = None, **options: Any) -> Any:
        if not has_symbols(content):
            plain = (
                content.tolist() if getattr(content, "dtype", None) == np.dtype("O") else content
            )
            return writable(original(plain, dtype, **options))
        if dtype is not None and np.dtype(dtype).kind not in "fO":
            raise Untraceable(f"it converts the state to {np.dtype(dtype)}")
        return boxed(original(content, object, **options))

    return array


def _maker(original: Any) -> Callable[..., Any]:
    return lambda *given, **options: writable(original(*given, **options))


_MATH = {name: name for name in RULES if hasattr(math, name) and name != "remainder"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
_TRACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): _of_math(rule) for name, rule in _MATH.items()},
    math.pow: _of_math("power"),
    math.log: lambda a, base=None: np.log(_one(a)) / (1 if base is None else np.log(base)),
    math.hypot: _hypot,
    math.dist: lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    math.remainder: lambda a, b: _one(a - b * np.rint(a / b)),
    math.fsum: sum,
}
_MAKERS = np.zeros, np.ones, np.eye, np.identity, np.diag, np.zeros_like, np.ones_like, np.full
_STAND_INS: dict[Any, Any] = {
    **{original: _or_on_symbols(original, traced) for original, traced in _TRACED.items()},
    **{original: _maker(original) for original in _MAKERS},
    **{f: _array(f) for f in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)},
    **{kind: _like_type(kind, lambda a: a * 1.0) for kind in (float, np.float64)},
    np.empty: _maker(np.zeros),
    np.empty_like: _maker(np.zeros_like),
    int: _like_type(int, np.trunc),
    min: _extreme(min, lambda a, b: a < b),
    max: _extreme(max, lambda a, b: a > b),
}
_BY_IDENTITY = {id(original): stand_in for original, stand_in in _STAND_INS.items()}


def _is_users(module: str | None) -> bool:
    return module == "__main__" or (module or "").partition(".")[0] not in _LIBRARIES


@lru_cache(maxsize=256)
def _hazard(code: CodeType) -> str | None:
    """What would make one pass with symbols unlike the calls that it stands for."""
    found = list(dis.get_instructions(code))
    names = [instruction.opname for instruction in found]
    lines = {i.opname: i.positions.lineno if i.positions else None for i in reversed(found)}
    outer = [i for i in found if i.opname == "STORE_DEREF" and i.argval in code.co_freevars]
    if "STORE_GLOBAL" in names or outer:
        reason, line = "it sets a variable outside itself", lines.get("STORE_GLOBAL")
    elif names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START"):
        reason, line = "it handles exceptions", lines.get("CHECK_EXC_MATCH")
    else:
        inner = (_hazard(part) for part in code.co_consts if isinstance(part, CodeType))
        return next(filter(None, inner), None)
    return f"{reason} ({code.co_filename.rpartition('/')[2]}, line {line or code.co_firstlineno})"


class _Names(dict[str, Any]):
    def __init__(self, original: dict[str, Any], substitutes: "Substitutes") -> None:
        super().__init__({name: v for name, v in original.items() if name.startswith("__")})
        self["__builtins__"] = substitutes.builtins
        self._original, self._substitutes = original, substitutes

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._substitutes(self._original[name]))


class _Proxy:
    """Of a module or an object."""

    def __init__(self, original: Any, substitutes: "Substitutes") -> None:
        vars(self).update(_original=original, _substitutes=substitutes)

    def __getattr__(self, name: str) -> Any:
        return self._substitutes(getattr(self._original, name))

    def __setattr__(self, name: str, value: Any) -> None:
        raise Unsafe(f"it sets the attribute {name}")

    def __call__(self, *given: Any, **options: Any) -> Any:
        return self._substitutes(self._original.__call__)(*given, **options)


class Substitutes:
    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}
        self.builtins = vars(builtins) | {f.__name__: _STAND_INS[f] for f in (float, int, min, max)}
        self.builtins["__import__"] = lambda *given: self(__import__(*given))

    def __call__(self, value: Any) -> Any:
        if id(value) in _BY_IDENTITY:
            return _BY_IDENTITY[id(value)]
        if id(value) not in self._made:
            self._made[id(value)] = value, self._substitute(value)
        return self._made[id(value)][1]

    def _substitute(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            mine = value in (math, np) or _is_users(value.__name__)
            return _Proxy(value, self) if mine else value
        if isinstance(value, FunctionType):
            return self._copy(value) if _is_users(value.__module__) else value
        if isinstance(value, MethodType) and _is_users(value.__func__.__module__):
            return MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, partial):
            return partial(self(value.func), *map(self, value.args), **value.keywords)
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            return self(value.py_func)
        data = isinstance(value, tuple | list | dict | np.ndarray | float | int | str | Enum | type)
        return value if data or not _is_users(type(value).__module__) else _Proxy(value, self)

    def _copy(self, function: FunctionType) -> FunctionType:
        if reason := _hazard(function.__code__):
            raise Unsafe(reason)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        names = _Names(function.__globals__, self)
        copy = FunctionType(function.__code__, names, function.__name__, None, cells)
        self._made[id(function)] = function, copy  # before its closure, which may hold it
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self(original.cell_contents)
        copy.__defaults__ = tuple(map(self, function.__defaults__ or ()))
        copy.__kwdefaults__ = {k: self(v) for k, v in (function.__kwdefaults__ or {}).items()}
        return copy
