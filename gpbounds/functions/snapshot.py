"""What users' functions can reach outside themselves, saved so that changes can be seen and undone.

That is their globals, closures and defaults, and the objects, containers and arrays behind those.
The objects of the large libraries are not looked into.
"""

import dis
import operator
import random
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import count, islice
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    GeneratorType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from gpbounds.functions.binding import unbound
from gpbounds.functions.contents import names_in
from gpbounds.functions.user_code import is_users_file
from gpbounds.tracing.calls import LIBRARIES

# The most entries of an array or a container that is saved: for a run, and for each new model.
MANY_ENTRIES, FEW_ENTRIES = 2**22, 2**12
_PLAIN = {float, int, bool, str, bytes, type(None), np.float64, np.int64, np.ufunc, slice, range}
_RANDOM = np.random.Generator, np.random.RandomState, random.Random
_WRITING = {"STORE_SUBSCR", "STORE_SLICE"}
_MISSING: Any = object()


class _Variables:
    """Named values: those of `names` in a dictionary, or all of them."""

    def __init__(self, prefix: str, holder: Any, names: Iterable[str] | None = None) -> None:
        self.prefix, self.holder, self.names = prefix, holder, names
        self.saved = self.read()

    def read(self) -> dict[Any, Any]:
        if self.names is None:
            return dict(self.holder)
        return {name: self.holder[name] for name in self.names if name in self.holder}

    def write(self, name: Any, value: Any) -> None:
        if value is _MISSING:
            del self.holder[name]
        else:
            self.holder[name] = value

    def _changed(self) -> list[Any]:
        now, saved = self.read(), self.saved
        return [n for n in now | saved if now.get(n, _MISSING) is not saved.get(n, _MISSING)]

    def changes(self) -> list[str]:
        return [f"{self.prefix}{name}" for name in self._changed()]

    def restore(self) -> None:
        for name in self._changed():
            self.write(name, self.saved.get(name, _MISSING))


class _Dictionary(_Variables):
    def changes(self) -> list[str]:
        return [self.prefix] if self._changed() else []


class _ClassAttributes(_Variables):
    def read(self) -> dict[Any, Any]:
        return {name: value for name, value in vars(self.holder).items() if not _is_record(name)}

    def write(self, name: Any, value: Any) -> None:
        if value is _MISSING:
            delattr(self.holder, name)
        else:
            setattr(self.holder, name, value)


class _Slots(_Variables):
    """Attributes that have no dictionary."""

    def read(self) -> dict[Any, Any]:
        return {name: getattr(self.holder, name, _MISSING) for name in self.names or ()}

    def write(self, name: Any, value: Any) -> None:
        if value is _MISSING:
            object.__delattr__(self.holder, name)
        else:
            object.__setattr__(self.holder, name, value)


class _Closure(_Variables):
    """The holder has a cell for each name."""

    def read(self) -> dict[Any, Any]:
        values = {}
        for name, cell in self.holder.items():
            with suppress(ValueError):  # It is empty.
                values[name] = cell.cell_contents
        return values

    def write(self, name: Any, value: Any) -> None:
        cell: CellType = self.holder[name]
        if value is _MISSING:
            del cell.cell_contents
        else:
            cell.cell_contents = value


class _Collection:
    """A list, a deque or a set."""

    def __init__(self, name: str, holder: Any) -> None:
        self.name, self.holder, self.saved = name, holder, list(holder)

    def changes(self) -> list[str]:
        now = list(self.holder)
        same = len(now) == len(self.saved) and all(map(operator.is_, now, self.saved))
        return [] if same else [self.name]

    def restore(self) -> None:
        if self.changes():
            self.holder.clear()
            refill = self.holder.update if isinstance(self.holder, set) else self.holder.extend
            refill(self.saved)


class _Numbers:
    def __init__(self, name: str, array: Any) -> None:
        self.name, self.array, self.saved = name, array, array.tobytes()

    def changes(self) -> list[str]:
        return [] if self.array.tobytes() == self.saved else [self.name]

    def restore(self) -> None:
        if self.changes():
            self.array[...] = np.frombuffer(self.saved, self.array.dtype).reshape(self.array.shape)


class _Source:
    """An iterator or a generator of random numbers. It can be watched, but not wound back."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.source = name, source
        self.saved = self._position()

    def _position(self) -> object:
        source = self.source
        if isinstance(source, np.random.Generator):
            return repr(source.bit_generator.state)
        if isinstance(source, GeneratorType) and source.gi_frame:
            return source.gi_frame.f_lasti, [*map(id, source.gi_frame.f_locals.values())]
        return repr(source) if isinstance(source, count) else operator.length_hint(source)

    def changes(self) -> list[str]:
        return [] if self._position() == self.saved else [self.name]


def _is_record(name: str) -> bool:
    """Whether it is one of the attributes that Python itself keeps on a class."""
    return name in ("__dict__", "__weakref__", "__annotations__", "__slotnames__") or (
        name.startswith(("__dataclass", "_abc_"))
    )


def _is_ours(module: object) -> bool:
    return str(module).partition(".")[0] == "gpbounds"


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in LIBRARIES


@lru_cache(maxsize=1024)
def _names(code: CodeType) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names_in(code)))


@lru_cache(maxsize=1024)
def _writes_in_place(code: CodeType) -> bool:
    for instruction in dis.get_instructions(code):
        augmented = instruction.opname == "BINARY_OP" and instruction.argrepr.endswith("=")
        if augmented or instruction.opname in _WRITING:
            return True
    return any(_writes_in_place(inner) for inner in code.co_consts if isinstance(inner, CodeType))


@lru_cache(maxsize=1024)
def _has_loop(code: CodeType) -> bool:
    if any("BACKWARD" in instruction.opname for instruction in dis.get_instructions(code)):
        return True
    return any(_has_loop(inner) for inner in code.co_consts if isinstance(inner, CodeType))


class Snapshot:
    """Arrays and containers with more than `most` entries are left out."""

    def __init__(self, functions: Iterable[object], most: int = MANY_ENTRIES) -> None:
        self._most = most
        self._saved: list[_Variables | _Collection | _Numbers] = []
        self._sources: list[_Source] = []
        self._code: list[CodeType] = []
        self._waiting: list[tuple[str, Any]] = [("self", unbound(code)) for code in functions]
        seen = set[int]()
        for name, value in islice(self._waiting, min(most, 2**15)):
            if type(value) not in _PLAIN and id(value) not in seen:
                seen.add(id(value))
                self._visit(name, value)

    def _keep(self, variables: _Variables) -> None:
        self._saved.append(variables)
        self._waiting += [(f"{variables.prefix}{n}", v) for n, v in variables.saved.items()]

    def _follow(self, name: str, values: Iterable[object]) -> None:
        self._waiting += [(name, value) for value in values if type(value) not in _PLAIN]

    def _visit(self, name: str, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, np.ndarray):
            if value.size <= self._most and value.flags.writeable and not value.dtype.hasobject:
                self._saved.append(_Numbers(name, value))
        elif isinstance(value, tuple | dict | list | deque | set):
            if len(value) <= self._most:
                self._visit_container(name, value)
        elif isinstance(value, MethodType):
            self._follow("self", [value.__self__, value.__func__])
        elif isinstance(value, BuiltinMethodType | MethodWrapperType):
            self._follow(name, [value.__self__])
        elif isinstance(value, partial):
            self._follow(name, [value.func, *value.args, *value.keywords.values()])
        elif isinstance(value, property):
            self._follow(name, [value.fget, value.fset])
        elif isinstance(value, staticmethod | classmethod):
            self._follow(name, [value.__func__])
        elif isinstance(value, type):
            if not (_is_library(value.__module__) or _is_ours(value.__module__)):
                self._keep(_ClassAttributes(f"{value.__name__}.", value))
                self._follow(name, value.__bases__)
        elif not isinstance(value, ModuleType):
            self._visit_object(name, value)

    def _visit_container(self, name: str, container: Any) -> None:
        if isinstance(container, dict):
            self._saved.append(_Dictionary(name, container))
            self._follow(name, container.values())
            return
        if not isinstance(container, tuple):
            self._saved.append(_Collection(name, container))
        self._follow(name, container)

    def _visit_globals(self, namespace: dict[str, Any], names: tuple[str, ...]) -> None:
        read = _Variables("", namespace, names)
        self._keep(read)
        for name, value in read.saved.items():
            is_module = isinstance(value, ModuleType)
            if is_module and not (_is_library(value.__name__) or _is_ours(value.__name__)):
                self._keep(_Variables(f"{name}.", vars(value), names))

    def _visit_function(self, function: FunctionType) -> None:
        code, outside = function.__code__, function.__globals__
        if _is_library(outside.get("__name__")):
            return
        self._code.append(code)
        # Ours may hold a user's only in a closure. An installed package's globals are its own
        # affair, and to undo a change of them could break it.
        if is_users_file(code.co_filename) and not _is_ours(outside.get("__name__")):
            self._visit_globals(outside, _names(code))
        self._keep(_Variables(f"{function.__name__}.", vars(function)))
        if function.__closure__:
            self._keep(_Closure("", dict(zip(code.co_freevars, function.__closure__, strict=True))))
        arguments = reversed(code.co_varnames[: code.co_argcount])
        self._waiting += zip(arguments, reversed(function.__defaults__ or ()), strict=False)
        self._waiting += (function.__kwdefaults__ or {}).items()

    def _visit_object(self, name: str, value: Any) -> None:
        kind = type(value)
        if _is_ours(kind.__module__):
            return
        if _is_library(kind.__module__) and kind is not SimpleNamespace:
            if isinstance(value, (Iterator, *_RANDOM)):
                self._sources.append(_Source(name, value))
            return
        if type(attributes := getattr(value, "__dict__", None)) is dict:
            self._keep(_Variables(f"{name}.", attributes))
        members = (member for base in kind.__mro__[:-1] for member in vars(base).items())
        slots = [slot for slot, member in members if isinstance(member, MemberDescriptorType)]
        if slots and kind is not SimpleNamespace:
            self._keep(_Slots(f"{name}.", value, slots))
        self._follow(name, [kind])

    def has_code(self, code: CodeType) -> bool:
        """Whether it is from a file of the functions that were looked into."""
        return any(code.co_filename == own.co_filename for own in self._code)

    @property
    def writes_in_place(self) -> bool:
        """Whether any of the code assigns to an item, or has an operator such as `+=`."""
        return any(map(_writes_in_place, self._code))

    @property
    def has_loops(self) -> bool:
        return any(map(_has_loop, self._code))

    def changes(self) -> list[str]:
        """The names of what has changed since."""
        names = [name for saved in self._saved for name in saved.changes()]
        names += [name for source in self._sources for name in source.changes()]
        return list(dict.fromkeys(names))

    def restore(self) -> None:
        """Undo the changes, unless an iterator may have given what could not be had again."""
        if not self._sources:
            for saved in self._saved:
                saved.restore()


@contextmanager
def forgotten(functions: Iterable[object]) -> Iterator[None]:
    """Let trial calls leave nothing behind, so that a function's first call can be judged later."""
    snapshot = Snapshot(functions, FEW_ENTRIES)
    try:
        yield
    finally:
        snapshot.restore()
