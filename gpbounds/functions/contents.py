"""All that a plain function can read, as a value. Two with equal contents compute the same."""

import dis
from collections.abc import Iterator
from functools import lru_cache, partial
from inspect import Signature
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from gpbounds.functions.binding import WithInputs
from gpbounds.functions.inputs import Inputs
from gpbounds.tables.streams.merged import MergedLog
from gpbounds.tables.streams.single import SingleLog
from gpbounds.tracing.tunable import Tunable

LIBRARIES = "numpy", "math", "scipy", "gpbounds", "builtins"  # whose code is taken not to change
DEEPEST = 24
MOST_ITEMS = 20_000
_PLAIN = int, float, bool, str, type(None), slice, range
_REACHING = {"globals", "eval", "exec", "__import__", "open", "load", "loadtxt", "fromfile"}
_REACHING |= {"genfromtxt", "loadmat", "memmap"}
_OF_ANY_CLASS = "__dict__", "__weakref__", "__doc__", "__module__", "__annotations__"


class _Unknown(Exception):
    pass


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it, or a function inside it, mentions."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)


@lru_cache(maxsize=1024)
def _reaches_further(code: CodeType) -> bool:
    """Whether it may read what none of its names shows: a module that it imports, or a file."""
    imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code))
    inner = (own for own in code.co_consts if isinstance(own, CodeType))
    return imports or bool(_REACHING & set(code.co_names)) or any(map(_reaches_further, inner))


class _Same:
    """Equal only for the very same object, which never changes."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value


def _is_library(name: object) -> bool:
    return str(name).partition(".")[0] in LIBRARIES


class _Reader:
    """What is met a second time stands as its number, so that it is copied and compared once."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}
        self._met: list[object] = []  # which keeps their ids from being used again

    def read(self, value: Any, depth: int = 0) -> object:
        if type(value) is bytes:
            return value
        if type(value) in _PLAIN:
            return type(value), repr(value)
        if id(value) in self._numbers:
            return self._numbers[id(value)]
        if depth > DEEPEST or len(self._met) > MOST_ITEMS:
            raise _Unknown
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return type(value), value.tobytes()
        if not isinstance(value, tuple):  # Equal ones may or may not be one object.
            self._numbers[id(value)] = len(self._numbers)
        self._met.append(value)
        fixed, held = self._split(value)
        return fixed, *(self.read(item, depth + 1) for item in held)

    def _split(self, value: Any) -> tuple[object, list[Any]]:
        """Return what can be compared as it is, and what it holds."""
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in "biufU":
            return (value.dtype, value.shape, value.tobytes()), []
        if kind is list or (isinstance(value, tuple) and not hasattr(value, "__dict__")):
            return tuple, [kind, *value]
        if kind is dict:
            return dict, [*value, *value.values()]
        if kind is FunctionType:
            return self._split_function(value)
        if kind is MethodType:
            return kind, [value.__self__, value.__func__]
        if kind is partial:
            return kind, [value.func, value.args, value.keywords]
        if kind is WithInputs:
            taken = Inputs({name: value.inputs[name] for name in value.names})  # It makes no copy.
            return (kind, taken, value.names), [value.code]
        if kind is Tunable:
            return kind, [value.places, np.where(value.places < 0, value.values, 0)]
        if kind is Signature:
            return value, []
        if kind in (SingleLog, MergedLog):
            return _Same(value), []
        return self._split_object(value)

    def _split_function(self, function: FunctionType) -> tuple[object, list[Any]]:
        code, outside = function.__code__, function.__globals__
        read = {}
        if not _is_library(outside.get("__name__")):
            if _reaches_further(code):
                raise _Unknown
            read = {name: outside[name] for name in names_in(code) if name in outside}
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return (code, *read), [*read.values(), *cells, *defaults, vars(function) or None]

    def _split_object(self, value: Any) -> tuple[object, list[Any]]:
        kind = type(value)
        if isinstance(value, ModuleType | BuiltinFunctionType | type):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if _is_library(home):
                return value, []
        if isinstance(value, np.ufunc):
            return value, []
        if kind is type:  # a plain class of the user's
            members = {n: v for n, v in vars(value).items() if n not in _OF_ANY_CLASS}
            return type, [value.__bases__, members]
        if kind in (staticmethod, classmethod):
            return kind, [value.__func__]
        is_plain = all(base is object or not _is_library(base.__module__) for base in kind.__mro__)
        if kind is SimpleNamespace or (type(kind) is type and is_plain):
            return object, [kind, vars(value)]
        raise _Unknown


def contents(code: object) -> object:
    """Of a function, or of a list of them. It is None if they read more than plain data and code.

    The values of `Tunable` numbers are left out.
    """
    try:
        return _Reader().read(code)
    except (_Unknown, ValueError, TypeError):  # An empty cell, and an object without a dictionary
        return None
