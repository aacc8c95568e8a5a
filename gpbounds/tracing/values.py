"""What stands in for a value while a function is traced.

A stand-in has no operators, and is never handed to code that the tracer does not interpret. Lists,
tuples, dictionaries and instances that the pass has made may hold stand-ins.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import repeat
from types import BuiltinMethodType, CellType, FunctionType, MethodType
from typing import Any, NoReturn

import numpy as np
from numpy.lib.stride_tricks import as_strided

from gpbounds.arrays import Array
from gpbounds.tracing.path import MOST_OPERATIONS, PATH, Untraceable, root_of
from gpbounds.tracing.symbols import Symbol, symbol_of

NUMBERS = float, int, np.floating, np.integer, np.bool_
_PLAIN = {float, int, bool, str, type(None), np.float64}
_EXACT = np.dtype(float), np.dtype(int), np.dtype(bool)
TWO_TYPES = "it relies on the type of what is now an integer and now a float"
MOST_LIFTED = 10_000  # entries of an array that changes with the step


class StandIn:
    __slots__ = ()

    def _escaped(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("it hands the state or the step to code that needs its value")

    __bool__ = __eq__ = __ne__ = __hash__ = __array__ = __repr__ = _escaped


class Traced(StandIn):
    """A number or an array, as symbols. `like` is a real value of its type and shape.

    The type of `max(0, x)` depends on x, so `or_like` is a value of the other that it may have.
    """

    __slots__ = ("entries", "like", "or_like")

    def __init__(self, entries: Array, like: Any, or_like: Any = None) -> None:
        self.entries, self.like = entries, like
        same = type(or_like) is type(like) and np.result_type(or_like) == np.result_type(like)
        self.or_like = None if same else or_like

    def asked(self, question: Callable[[Any], Any]) -> Any:
        """The answer for its type."""
        answer = question(self.like)
        if self.or_like is not None and repr(question(self.or_like)) != repr(answer):
            raise Untraceable(TWO_TYPES)
        return answer

    @property
    def kind(self) -> str:
        return np.asarray(self.like).dtype.kind

    @property
    def has_state(self) -> bool:
        """An empty array counts, as it may be a part of the state."""
        entries = self.entries
        return not entries.size or any(entry.term.operation != "number" for entry in entries.flat)


class ByStep(StandIn):
    """Any other value that changes with the step: the real one for each of some steps."""

    __slots__ = ("_places", "_values")

    def __init__(self, values: list[Any], places: Array | None = None) -> None:
        self._values, self._places = values, PATH.get().active if places is None else places

    def values(self) -> list[Any]:
        """Those of the active steps."""
        path = PATH.get()
        path.reads_step = True
        if len(path.active) < len(self._places):
            kept = np.searchsorted(self._places, path.active).tolist()
            self._values, self._places = [self._values[i] for i in kept], path.active
        return self._values

    def settled(self, feature: Callable[[Any], Any]) -> Any:
        """Branch on the step until all values share a feature, and return it."""
        path = PATH.get()
        while True:
            first, *rest = map(feature, self.values())
            others = np.array([False, *(other != first for other in rest)])
            if not path.decide(path.table(others)):
                return first

    def one(self) -> Any:
        """Branch on the step until it has one value."""
        self.settled(_identity)
        return self.values()[0]


class Items(StandIn):
    """An iterator whose items may be stand-ins."""

    __slots__ = ("iterator",)

    def __init__(self, items: Iterable[Any]) -> None:
        self.iterator = iter(items)


def _identity(value: Any) -> Any:
    if type(value) in (int, bool, str, np.int64, np.bool_, range):
        return type(value), value
    if type(value) in (float, np.float64):
        return type(value), value.hex()
    if type(value) is slice:
        return slice, *map(_identity, (value.start, value.stop, value.step))
    return id(value)


def resolved(value: Any) -> Any:
    """An array into whose memory symbols were written, as the same view of those symbols."""
    shadows = PATH.get().shadows
    if not (shadows and isinstance(value, np.ndarray)):
        return value
    root = root_of(value)
    if id(root) not in shadows:
        return value
    if type(value) is not np.ndarray or value.dtype != float:
        raise Untraceable("it reads an array of floats as something else")
    first = (value.ctypes.data - root.ctypes.data) // value.itemsize
    entries = as_strided(
        shadows[id(root)][first:], value.shape, value.strides, writeable=value.flags.writeable
    )
    return Traced(entries, np.ones(value.shape))


def promoted(array: Array) -> Traced:
    """An own array, made ready to take symbols. Its views see them too."""
    root = root_of(array)
    if type(array) is not np.ndarray or root.dtype != float:
        raise Untraceable(f"it writes the state or the step to an array of {array.dtype}")
    PATH.get().shadows[id(root)] = entries_of(root.ravel("K")).copy()
    return resolved(array)


def members(value: Any) -> Iterable[Any]:
    """What it holds, if that may be stand-ins."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, slice):
        return value.start, value.stop, value.step
    if isinstance(value, MethodType | BuiltinMethodType):
        return (value.__self__,)
    if isinstance(value, np.ndarray) or not PATH.get().owns(value):
        return ()
    if isinstance(value, list | dict):
        return value.values() if isinstance(value, dict) else value
    if isinstance(value, partial):
        return value.func, *value.args, *value.keywords.values()
    if isinstance(value, FunctionType):
        keywords = value.__kwdefaults__ or {}
        return *(value.__closure__ or ()), *(value.__defaults__ or ()), *keywords.values()
    if isinstance(value, CellType):
        return () if value == CellType() else (value.cell_contents,)
    slots = (name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()))
    return *getattr(value, "__dict__", {}).values(), *(getattr(value, n, None) for n in slots)


def reachable(values: Iterable[Any]) -> Iterator[Any]:
    """The values, and all that they hold, but for plain numbers and texts."""
    waiting, seen = list(values), set[int]()
    for value in waiting:
        if type(value) not in _PLAIN and id(value) not in seen:
            seen.add(id(value))
            current = resolved(value)
            yield current
            if not isinstance(current, StandIn):
                waiting += members(current)


def holds(*values: Any) -> bool:
    return any(isinstance(value, StandIn) for value in reachable(values))


def has_state(*values: Any) -> bool:
    return any(
        isinstance(value, Items) or (isinstance(value, Traced) and value.has_state)
        for value in reachable(values)
    )


def rebuilt(sequence: Any, items: Iterable[Any]) -> Any:
    """A list, tuple or named tuple of the same type."""
    if type(sequence) is list:
        return PATH.get().own(list(items))
    return tuple.__new__(type(sequence), items)


def is_sequence(value: Any) -> bool:
    return type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_fields"))


def numeric(value: Any) -> Any:
    """With each stand-in in it as a `Traced`."""
    if is_sequence(value):
        return rebuilt(value, map(numeric, value)) if holds(value) else value
    if not isinstance(value, ByStep):
        return resolved(value)
    if all(type(each) in (float, int, np.float64) for each in value.values()):
        values = np.array(value.values())
        kinds = set(map(type, value.values()))
        ordered = [kind(1) for kind in (np.float64, float, int) if kind in kinds]
        return Traced(from_stack(values, 1).entries, ordered[0], ordered[-1])
    value.settled(lambda each: (type(each), getattr(each, "dtype", 0), getattr(each, "shape", 0)))
    first = value.values()[0]
    if is_sequence(first):
        return rebuilt(first, map(numeric, columns(value)))
    _check_numbers(first)
    return from_stack(np.array(value.values()), _one_like(first))


def columns(sequences: ByStep) -> list[Any]:
    """Each item, over the steps."""
    sequences.settled(len)
    return [lifted(list(column)) for column in zip(*sequences.values(), strict=True)]


def from_stack(values: Array, like: Any, writable: bool = False) -> Traced:
    """From a value for each active step, along the first axis."""
    path = PATH.get()
    _check_size(values[0].size)
    rows = np.asarray(values, float).reshape(len(values), -1).T
    entries = boxed([Symbol(path.table(row), values.dtype.kind) for row in rows])
    entries = entries.reshape(values.shape[1:])
    entries.flags.writeable = writable
    return Traced(entries, like)


def lifted(values: list[Any], fresh: bool = False) -> Any:
    """From a value for each active step. Floats become tables, which are quick to compute with."""
    first, alike = values[0], len(set(map(type, values))) == 1
    if alike and type(first) in (float, np.float64):
        table = from_stack(np.array(values), type(first)(1))
        return first if isinstance(table.entries.item().term.value, float) else table
    feature = _identity(first)
    if all(_identity(value) == feature for value in values):
        return first
    if alike and type(first) is np.ndarray and 0 < first.size <= MOST_LIFTED:
        forms = {(value.dtype, value.shape) for value in values}
        if forms == {(np.dtype(float), first.shape)}:
            return from_stack(np.array(values), np.ones(first.shape), fresh)
    return ByStep(values)


def by_step(value: Any) -> Iterable[Any]:
    """The real value at each active step, of something without the state. Arrays are read-only."""
    path, value = PATH.get(), resolved(value)
    if isinstance(value, ByStep):
        return value.values()
    if isinstance(value, Traced):
        tables = [np.broadcast_to(entry.term.value, path.steps) for entry in value.entries.flat]
        stack = np.array(tables).T[path.active].reshape(-1, *value.entries.shape)
        if not np.isfinite(stack).all() and value.kind != "f":
            raise Untraceable("it makes an integer of something that is not finite")
        stack = np.ascontiguousarray(stack, np.asarray(value.like).dtype)
        stack.flags.writeable = False
        return stack if isinstance(value.like, np.ndarray | np.generic) else stack.tolist()
    if isinstance(value, np.ndarray) and path.owns(value):
        value = value.view()
        value.flags.writeable = False
    if not holds(value):
        return repeat(value, len(path.active))
    rows = zip(*map(by_step, members(value)), strict=True)
    if is_sequence(value):
        return [rebuilt(value, row) for row in rows]
    if isinstance(value, slice):
        return [slice(*row) for row in rows]
    if type(value) is dict:
        return [dict(zip(value, row, strict=True)) for row in rows]
    if isinstance(value, MethodType | BuiltinMethodType):
        return [getattr(owner, value.__name__) for (owner,) in rows]
    raise Untraceable(f"it hands on a {type(value).__name__} that holds the step")


def concrete(value: Any) -> Any:
    """An index, an axis or a shape. A mask of the state is an `if` for each of its entries."""
    value = resolved(value)
    if isinstance(value, ByStep):
        return value.one()
    if isinstance(value, slice):
        return slice(*map(concrete, members(value)))
    if is_sequence(value):
        return rebuilt(value, map(concrete, value)) if holds(value) else value
    if not holds(value):
        return value
    if isinstance(value, Traced) and value.kind == "b":
        truths = [PATH.get().decide(entry.term) for entry in value.entries.flat]
        mask = np.array(truths, bool).reshape(value.entries.shape)
        return mask if isinstance(value.like, np.ndarray) else type(value.like)(mask)
    if has_state(value):
        raise Untraceable("it uses the state as an index, a count or a setting")
    return ByStep(list(by_step(value))).one()


def specimen(value: Any, other: bool = False) -> Any:
    """Of something `numeric`: a real value of the same shape and type, or of its `other` type."""
    if is_sequence(value):
        return rebuilt(value, (specimen(part, other) for part in value))
    if not isinstance(value, Traced):
        return value
    return value.or_like if other and value.or_like is not None else value.like


def has_two_types(*values: Any) -> bool:
    return any(isinstance(v, Traced) and v.or_like is not None for v in reachable(values))


def boxed(symbols: Any) -> Array:
    return np.asarray(symbols, object)


def _check_size(size: int) -> None:
    if size > MOST_OPERATIONS:
        raise Untraceable(f"it computes with an array of {size:,} numbers")


def _check_numbers(value: Any) -> None:
    is_array = type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "fiub"
    if not (is_array or isinstance(value, NUMBERS)):
        dtype = f" of {value.dtype}" if type(value) is np.ndarray else ""
        raise Untraceable(f"it computes with a {type(value).__name__}{dtype}")


def entries_of(value: Any) -> Array:
    """Of something `numeric`, as an array of symbols. It is read-only unless it is the value's."""
    if isinstance(value, Traced):
        return value.entries
    if is_sequence(value) and holds(value):
        return np.stack([entries_of(part) for part in value])
    value = np.array(value) if is_sequence(value) or isinstance(value, range) else value
    _check_numbers(value)
    array, path = np.asarray(value), PATH.get()
    _check_size(array.size)
    kind = array.dtype.kind.replace("u", "i")
    entries = boxed([Symbol(path.number(v), kind) for v in array.ravel().tolist()])
    entries = entries.reshape(array.shape)
    entries.flags.writeable = False
    return entries


def _one_like(value: Any) -> Any:
    return np.ones(value.shape, value.dtype) if isinstance(value, np.ndarray) else type(value)(1)


def cast(entries: Array, kind: str) -> Array:
    """The same array if it is of that kind already, so that a view stays one."""
    symbols = [symbol_of(entry).cast(kind) for entry in entries.flat]
    same = all(new is old for new, old in zip(symbols, entries.flat, strict=True))
    return entries if same else boxed(symbols).reshape(entries.shape)


def conformed(symbols: Any, like: Any, or_like: Any = None) -> Any:
    """Symbols, with the types and shapes that the real operation gave on specimens."""
    if isinstance(like, list | tuple):
        each = zip(symbols, like, like if or_like is None else or_like, strict=True)
        return rebuilt(like, (conformed(*part) for part in each))
    _check_numbers(like)
    entries, dtype = boxed(symbols), np.asarray(like).dtype
    if dtype not in _EXACT or entries.shape != np.shape(like):
        raise Untraceable(f"it computes with the state as {dtype} of the shape {np.shape(like)}")
    return Traced(cast(entries, dtype.kind), _one_like(like), or_like)
