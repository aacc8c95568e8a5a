"""Writing the code of a program."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from gpbounds.codegen.elementary import FUNCTIONS, from_library
from gpbounds.codegen.ir import BOOL, F64, Code, Value
from gpbounds.codegen.terms import LEAVES, Structure


def _intrinsic(name: str) -> Callable[..., Value]:
    return lambda first, *rest: first.call(name, *rest)


_LOGICAL: dict[str, Callable[..., Value]] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_xor": operator.xor,
    "logical_not": operator.invert,
}
_OF_LIBRARY = "cbrt sinh cosh asinh acosh atanh erf erfc lgamma tgamma"
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": Value.equals,
    "not_equal": Value.differs,
    "where": Value.select,
    "tunable": lambda value, _: value,
    "fma": _intrinsic("fmuladd"),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")},
    **{name: partial(from_library, name) for name in _OF_LIBRARY.split()},
    **_LOGICAL,
    **FUNCTIONS,
}


class Numbers(Protocol):
    """A row of a program's table."""

    @property
    def code(self) -> Code: ...

    def load(self, column: int, /) -> Value: ...


def _apply(real: str, operation: str, *operands: Value) -> Value:
    kinds = [BOOL if operation in _LOGICAL else real for _ in operands]
    if operation == "where":
        kinds[0] = BOOL
    return OPERATIONS[operation](*map(Value.to, operands, kinds))


def write_lines(
    structure: Structure,
    wanted: Sequence[int],
    numbers: Numbers,
    given: Sequence[Value],
    known: dict[int, Value],
) -> None:
    """Add the `wanted` lines to `known`, with no others than they need."""
    needed, waiting = set[int](), list(wanted)
    while waiting:
        i = waiting.pop()
        if i not in needed and i not in known:
            needed.add(i)
            if structure.lines[i][0] not in LEAVES:
                waiting += structure.lines[i][1:]
    for i in sorted(needed):
        operation, *operands = structure.lines[i]
        if operation == "input":
            known[i] = given[operands[0]]
        elif operation == "number":
            known[i] = numbers.load(operands[0])
        elif operation == "literal":
            known[i] = numbers.code.of(float.fromhex(operands[0]), F64)
        else:
            known[i] = _apply(F64, operation, *(known[j] for j in operands))


class Evaluation:
    """Of a program at one step. What needs only the `numbers` and the `first` inputs is written at
    once, and the rest at each call, which may be in an inner loop."""

    def __init__(
        self, structure: Structure, real: str, numbers: Numbers, first: Sequence[Value] = ()
    ) -> None:
        self._structure, self._real, self._first = structure, real, list(first)
        self._known = {i: numbers.load(column) for i, column in structure.leaves("number")}
        for i, text in structure.leaves("literal"):
            self._known[i] = numbers.code.of(float.fromhex(text), real)
        self._known |= self._inputs(first)
        structure.run(partial(_apply, self._real), self._known)

    def _inputs(self, given: Sequence[Value]) -> dict[int, Value]:
        return {i: given[at] for i, at in self._structure.leaves("input") if at < len(given)}

    def __call__(self, rest: Sequence[Value]) -> list[Value]:
        known = self._known | self._inputs([*self._first, *rest])
        return [
            value.to(self._real)
            for value in self._structure.run(partial(_apply, self._real), known)
        ]
