"""Writing a function in LLVM's language, with Python's operators on scalars and vectors.

Nothing here lets the compiler reorder arithmetic, so a lane's result depends on neither its
neighbours nor the loop that it is in.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, NamedTuple

import numpy as np

F64, F32, I64, I32, BOOL = "double", "float", "i64", "i32", "i1"
KINDS = {np.dtype(d): k for d, k in [("f8", F64), ("f4", F32), ("i8", I64), ("u4", I32)]}
BITS = {F64: 64, F32: 32, I64: 64, I32: 32, BOOL: 1}


def _type(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def _literal(number: Any, kind: str) -> str:
    if kind not in (F64, F32):
        return str(int(number) % 2 ** BITS[kind])
    with np.errstate(over="ignore"):
        return "0x" + struct.pack(">d", np.float32(number) if kind == F32 else number).hex()


def _arithmetic(real: str, whole: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        left, right = self.code.alike(*((other, self) if swapped else (self, other)))
        operation = real if left.is_real else whole
        kind = BOOL if "cmp" in operation else left.kind
        return self.code.emit(f"{operation} {left}, {right.name}", kind, left.lanes)

    return method


@dataclass(frozen=True, eq=False)
class Value:
    """Whole numbers compare as signed, and shift as unsigned."""

    code: "Code"
    name: str
    kind: str
    lanes: int

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def type(self) -> str:
        return _type(self.kind, self.lanes)

    @property
    def is_real(self) -> bool:
        return self.kind in (F64, F32)

    @property
    def suffix(self) -> str:
        """Its type in the name of an intrinsic."""
        scalar = f"{'f' if self.is_real else 'i'}{BITS[self.kind]}"
        return f"v{self.lanes}{scalar}" if self.lanes > 1 else scalar

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = (
        _arithmetic("fdiv", "sdiv"),
        _arithmetic("fdiv", "sdiv", swapped=True),
    )
    __and__, __or__, __xor__ = (_arithmetic("", name) for name in ("and", "or", "xor"))
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__ = _arithmetic("fcmp olt", "icmp slt"), _arithmetic("fcmp ole", "icmp sle")
    __gt__, __ge__ = _arithmetic("fcmp ogt", "icmp sgt"), _arithmetic("fcmp oge", "icmp sge")
    equals, differs = _arithmetic("fcmp oeq", "icmp eq"), _arithmetic("fcmp une", "icmp ne")

    def __neg__(self) -> "Value":
        return self.code.emit(f"fneg {self}", self.kind, self.lanes)

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        return self.call("fabs")

    def __bool__(self) -> bool:
        raise TypeError("A value is known only when the loop runs. Use Code.when or select.")

    def call(self, intrinsic: str, *others: Any) -> "Value":
        given = self.code.alike(self, *others)
        return self.code.call(f"llvm.{intrinsic}.{given[0].suffix}", given[0], *given)

    fma = partialmethod(call, "fmuladd")  # self * a + b, fused where the processor can

    def select(self, chosen: Any, other: Any) -> "Value":
        a, b, _ = self.code.alike(chosen, other, self, but_last=True)
        return self.code.emit(f"select {self}, {a}, {b}", a.kind, a.lanes)

    def at_most(self, limit: Any) -> "Value":
        """NaN becomes the limit, here and in `at_least`."""
        return (self < limit).select(self, limit)

    def at_least(self, limit: Any) -> "Value":
        return (self > limit).select(self, limit)

    def to(self, kind: str, signed: bool = True) -> "Value":
        if kind == self.kind:
            return self
        if kind == BOOL:
            return self.differs(0)
        wider, real = BITS[kind] > BITS[self.kind], kind in (F64, F32)
        sign = "s" if signed and self.kind != BOOL else "u"
        if self.is_real and real:
            how = "fpext" if wider else "fptrunc"
        elif self.is_real:
            how = "fptosi"
        elif real:
            how = f"{sign}itofp"
        elif wider:
            how = "sext" if sign == "s" else "zext"
        else:
            how = "trunc"
        return self.code.emit(f"{how} {self} to {_type(kind, self.lanes)}", kind, self.lanes)

    def bits_as(self, kind: str) -> "Value":
        return self.code.emit(f"bitcast {self} to {_type(kind, self.lanes)}", kind, self.lanes)

    def shuffle(self, places: Sequence[int], other: Any = None) -> "Value":
        """Its lanes at `places`, where those of `other` follow its own."""
        _, other = self.code.alike(self, self if other is None else other)
        mask = f"<{len(places)} x i32> <{', '.join(f'i32 {place}' for place in places)}>"
        return self.code.emit(f"shufflevector {self}, {other}, {mask}", self.kind, len(places))

    def lane(self, index: int) -> "Value":
        return self.code.emit(f"extractelement {self}, i32 {index}", self.kind, 1)

    def spread(self, lanes: int) -> "Value":
        if self.lanes == lanes:
            return self
        one = f"insertelement {_type(self.kind, lanes)} poison, {self}, i32 0"
        return self.code.emit(one, self.kind, lanes).shuffle([0] * lanes)

    def fold(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """All lanes into one, by halves."""
        left = self
        while (half := left.lanes // 2) > 1:
            left = combine(left.shuffle(range(half)), left.shuffle(range(half, 2 * half)))
        return left if left.lanes == 1 else combine(left.lane(0), left.lane(1))

    def sum(self) -> "Value":
        return self.fold(Value.__add__)

    def any(self) -> "Value":
        if self.lanes == 1:
            return self
        return self.code.call(f"llvm.vector.reduce.or.{self.suffix}", self.code.of(0, BOOL), self)


@dataclass(frozen=True, eq=False)
class Pointer:
    """Into an array whose last axis is contiguous. `strides` are those of the other axes."""

    code: "Code"
    name: str
    kind: str
    strides: tuple[Value, ...] = ()

    def __str__(self) -> str:
        return f"ptr {self.name}"

    def __add__(self, offset: Any) -> "Pointer":
        step = offset if isinstance(offset, Value) else self.code.of(offset, I64)
        moved = self.code.emit(f"getelementptr {self.kind}, {self}, {step}", "ptr", 1)
        return Pointer(self.code, moved.name, self.kind, self.strides)

    def __getitem__(self, index: Any) -> "Pointer":
        """One place along its first axis."""
        moved = self + self.strides[0] * index
        return Pointer(self.code, moved.name, self.kind, self.strides[1:])

    @property
    def _align(self) -> int:
        return max(1, BITS[self.kind] // 8)

    def load(self, at: Any = 0, lanes: int = 1, mask: Value | None = None) -> Value:
        """Lanes outside the mask are not read, and are zero."""
        if mask is None:
            text = f"load {_type(self.kind, lanes)}, {self + at}, align {self._align}"
            return self.code.emit(text, self.kind, lanes)
        zero, align = self.code.of(0, self.kind, lanes), self.code.of(self._align, I32)
        name = f"llvm.masked.load.{zero.suffix}.p0"
        return self.code.call(name, zero, self + at, align, mask, zero)

    def store(self, at: Any, value: Any, mask: Value | None = None) -> None:
        value = value.to(self.kind) if isinstance(value, Value) else self.code.of(value, self.kind)
        if mask is None:
            self.code.write(f"store {value}, {self + at}, align {self._align}")
        else:
            name, align = f"llvm.masked.store.{value.suffix}.p0", self.code.of(self._align, I32)
            self.code.call(name, None, value, self + at, align, mask)

    def gather(self, places: Value) -> Value:
        code, lanes = self.code, places.lanes
        where = code.emit(f"getelementptr {self.kind}, {self}, {places}", "ptr", lanes)
        zero, align = code.of(0, self.kind, lanes), code.of(self._align, I32)
        name = f"llvm.masked.gather.{zero.suffix}.v{lanes}p0"
        return code.call(name, zero, where, align, code.of(1, BOOL, lanes), zero)

    def copy_from(self, source: "Pointer", count: Value) -> None:
        size, volatile = count * self._align, self.code.of(0, BOOL)
        self.code.call("llvm.memcpy.p0.p0.i64", None, self, source, size, volatile)


class Variable:
    """A value that branches and loops may change."""

    def __init__(self, first: Value) -> None:
        self._like, self._place = first, first.code.scratch(first.kind, first.lanes)
        self.set(first)

    def get(self) -> Value:
        like = self._like
        return like.code.emit(f"load {like.type}, {self._place}, align 1", like.kind, like.lanes)

    def set(self, value: Any) -> None:
        code = self._like.code
        code.write(f"store {code.alike(self._like, value)[1]}, {self._place}, align 1")


class LoopArgument(NamedTuple):
    kind: str
    axes: int  # none for a whole number


class Code:
    """One function. It takes the arrays and integers in the order that they are asked for here,
    and returns a whole number."""

    def __init__(self) -> None:
        self.arguments: list[LoopArgument] = []
        self._parameters: list[str] = []
        self._entry: list[str] = []
        self._lines: list[str] = []
        self._declared: dict[str, str] = {}
        self._count = 0
        self.unrolled = False  # whether `each` writes out the loops whose ends are known

    def _name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def _parameter(self, kind: str) -> Value:
        name = self._name()
        self._parameters.append(f"{kind} {name}")
        return Value(self, name, kind, 1)

    def integers(self, count: int) -> list[Value]:
        self.arguments += [LoopArgument(I64, 0)] * count
        return [self._parameter(I64) for _ in range(count)]

    def array(self, kind: str, axes: int = 1) -> Pointer:
        self.arguments.append(LoopArgument(kind, axes))
        name = self._parameter("ptr").name
        return Pointer(self, name, kind, tuple(self._parameter(I64) for _ in range(axes - 1)))

    def scratch(self, kind: str, count: int) -> Pointer:
        name = self._name()
        self._entry.append(f"{name} = alloca [{count} x {kind}], align 64")
        return Pointer(self, name, kind)

    def constants(self, numbers: Sequence[int]) -> Pointer:
        name, entries = f"@{self._name()[1:]}", ", ".join(f"i64 {n}" for n in numbers)
        self._declared[name] = f"{name} = private constant [{len(numbers)} x i64] [{entries}]"
        return Pointer(self, name, I64)

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, text: str, kind: str, lanes: int) -> Value:
        name = self._name()
        self.write(f"{name} = {text}")
        return Value(self, name, kind, lanes)

    def of(self, number: Any, kind: str, lanes: int = 1) -> Value:
        text = _literal(number, kind)
        return Value(self, text if lanes == 1 else f"splat ({kind} {text})", kind, lanes)

    def counting(self, kind: str, lanes: int) -> Value:
        """0, 1, 2, ... over the lanes."""
        entries = ", ".join(f"{kind} {_literal(i, kind)}" for i in range(lanes))
        return Value(self, f"<{entries}>", kind, lanes)

    def alike(self, *given: Any, but_last: bool = False) -> list[Value]:
        """With the same lanes, and Python's numbers as constants of the values' kind."""
        values = [value for value in given if isinstance(value, Value)]
        kind, lanes = values[0].kind, max(value.lanes for value in values)
        assert all(value.kind == kind for value in values[: -1 if but_last else None])
        return [v.spread(lanes) if isinstance(v, Value) else self.of(v, kind, lanes) for v in given]

    def call(self, name: str, like: Value | None, *given: Value | Pointer) -> Any:
        """An intrinsic or a function of the C library, whose result is `like` a value."""
        returns = like.type if like is not None else "void"
        types = ", ".join(v.type if isinstance(v, Value) else "ptr" for v in given)
        self._declared[name] = f"declare {returns} @{name}({types})"
        text = f"call {returns} @{name}({', '.join(map(str, given))})"
        if like is None:
            self.write(text)
            return None
        return self.emit(text, like.kind, like.lanes)

    def _label(self, name: str) -> None:
        self.write(f"{name[1:]}:")

    @contextmanager
    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        inside, after = self._name(), self._name()
        weights = ", !prof !0" if rare else ""
        self.write(f"br {condition}, label {inside}, label {after}{weights}")
        self._label(inside)
        yield
        self.write(f"br label {after}")
        self._label(after)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        counter = Variable(start if isinstance(start, Value) else self.of(start, I64))
        top = self._name()
        self.write(f"br label {top}")
        self._label(top)
        index = counter.get()
        with self.when(index < stop):
            yield index
            counter.set(index + step)
            self._leave(f"br label {top}")

    def each(self, start: Any, stop: Any) -> Iterator[Any]:
        """For a `for` statement, whose body is written once, or else once for each index."""
        if self.unrolled and isinstance(start, int) and isinstance(stop, int):
            yield from range(start, stop)
        else:
            with self.loop(start, stop) as index:
                yield index

    def _leave(self, line: str) -> None:
        self.write(line)
        self._label(self._name())

    def finish(self, result: Value) -> None:
        """Return from the function."""
        self._leave(f"ret {result.to(I64)}")

    def text(self) -> str:
        return "\n".join(
            [
                *self._declared.values(),
                f"define i64 @loop({', '.join(self._parameters)}) nounwind {{",
                *self._entry,
                *self._lines,
                "ret i64 0",
                "}",
                '!0 = !{!"branch_weights", i32 1, i32 100000}',
            ]
        )
