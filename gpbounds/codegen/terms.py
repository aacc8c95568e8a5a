"""Expressions, and programs: expressions in order, apart from the numbers in them.

A model's numbers are `number` terms, which a loop reads from a table. So a change to them compiles
nothing. A Python float among terms is part of the code, and its zeros and ones are left out of sums
and products. Nothing else is simplified, so NaN and infinity go where they do in NumPy.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpbounds.arrays import Array

Operand: TypeAlias = "Term | float"
Vector: TypeAlias = "Sequence[Operand]"
Matrix: TypeAlias = "list[list[Operand]]"
Formula = TypeVar("Formula")

# A line takes about as long to compile as three calls from Python, and a step has many calls.
FREE_LINES, LINES_FOR_A_STEP, MOST_LINES = 1500, 10, 12_000


LEAVES = "input", "number", "literal"


class NoFormula(Exception):
    """Something cannot be written as terms, so it is computed step by step."""


def formula_for(write: Callable[..., Formula], *given: Any) -> Formula | None:
    try:
        return write(*given)
    except NoFormula:
        return None


class Term:
    """An operation of `evaluation.OPERATIONS` on operands, an "input", or a "number"."""

    __slots__ = ("operands", "operation", "value")
    __array_ufunc__ = None

    def __init__(self, operation: str, *operands: Operand, value: Any = None) -> None:
        self.operation, self.operands, self.value = operation, operands, value

    def __add__(self, other: Operand) -> Operand:
        return self if is_zero(other) else Term("add", self, other)

    def __sub__(self, other: Operand) -> Operand:
        return self if is_zero(other) else Term("subtract", self, other)

    def __rsub__(self, other: float) -> Operand:
        return -self if is_zero(other) else Term("subtract", other, self)

    def __mul__(self, other: Operand) -> Operand:
        if not isinstance(other, Term) and other in (0, 1):
            return self if other else 0.0
        return Term("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Operand:
        return Term("divide", self, other)

    def __rtruediv__(self, other: float) -> Operand:
        return 0.0 if is_zero(other) else Term("divide", other, self)

    def __neg__(self) -> "Term":
        return Term("negative", self)

    def __bool__(self) -> bool:
        raise TypeError("A term has no value yet. Use where().")


def is_zero(operand: Operand) -> bool:
    return not isinstance(operand, Term) and operand == 0


def vanishes(operand: Operand) -> bool:
    """Whether it is zero, or a number that is zero at every step."""
    if isinstance(operand, Term):
        return operand.operation == "number" and not np.count_nonzero(operand.value)
    return operand == 0


def inputs(count: int) -> list[Term]:
    return [Term("input") for _ in range(count)]


def number(value: Any) -> Term:
    """One value, or an array with one for each step from 1."""
    return Term("number", value=value)


def numbers(array: Array) -> Any:
    """As nested lists, in which the zeros are part of the code."""
    if array.ndim > 1:
        return [numbers(row) for row in array]
    return [_as_number(value) for value in array.tolist()]


def _as_number(value: Operand) -> Operand:
    if isinstance(value, Term):
        return value
    return number(value) if value else 0.0


def tunable(value: float, place: int) -> Term:
    """A number that stays one of its own, so that it can be changed in a program's table.

    It has a `place` among those of its model.
    """
    return Term("tunable", number(value), float(place))


def where(condition: Operand, chosen: Operand, other: Operand) -> Operand:
    same = chosen is other or (is_zero(chosen) and is_zero(other))
    return chosen if same else Term("where", condition, chosen, other)


def less(left: Operand, right: Operand) -> Term:
    return Term("less", left, right)


def is_nan(operand: Operand) -> Term:
    return Term("not_equal", operand, operand)


def dot(left: Iterable[Operand], right: Iterable[Operand], total: Operand = 0.0) -> Operand:
    """total + the sum of the products, fused."""
    for a, b in zip(left, right, strict=True):
        product = a * b
        plain = is_zero(total) or not isinstance(product, Term) or product is a or product is b
        total = total + product if plain else Term("fma", a, b, total)
    return total


def product(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    rows: Matrix = []
    for row in left:
        used = [i for i, entry in enumerate(row) if not is_zero(entry)]
        rows.append([dot((row[i] for i in used), (c[i] for i in used)) for c in columns])
    return rows


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    ends = np.cumsum([len(block[0]) for block in blocks]).tolist()
    return [
        [0.0] * (end - len(row)) + row + [0.0] * (ends[-1] - end)
        for block, end in zip(blocks, ends, strict=True)
        for row in block
    ]


def wrapped(angle: Operand) -> Operand:
    return angle - np.pi * 2 * Term("rint", angle * (0.5 / np.pi))


def in_order(outputs: Iterable[Operand]) -> list[Term]:
    """All terms that the outputs depend on, each after its operands."""
    done: dict[Term, None] = {}
    waiting = [(term, False) for term in outputs if isinstance(term, Term)][::-1]
    while waiting:
        term, ready = waiting.pop()
        if ready:
            done[term] = None
        elif term not in done:
            waiting.append((term, True))
            waiting += [(t, False) for t in reversed(term.operands) if isinstance(t, Term)]
    return list(done)


@dataclass(frozen=True)
class Structure:
    """A line is ("input", place), ("number", column), ("literal", hex) or (operation, *lines)."""

    inputs: int = field(compare=False)
    lines: tuple[tuple[Any, ...], ...] = field(compare=False)
    outputs: tuple[int, ...] = field(compare=False)
    digest: bytes

    def run(self, apply: Callable[..., Any], known: dict[int, Any]) -> list[Any]:
        """Add each line to `known` that can be found from those in it. Returns the outputs."""
        for i, operation, operands, needed in self._operation_lines:
            if i not in known and needed <= known.keys():
                known[i] = apply(operation, *[known[j] for j in operands])
        return [known.get(i) for i in self.outputs]

    @cached_property
    def _operation_lines(self) -> list[tuple[int, str, list[int], set[int]]]:
        return [
            (i, operation, operands, set(operands))
            for i, (operation, *operands) in enumerate(self.lines)
            if operation not in LEAVES
        ]

    def leaves(self, kind: str) -> list[tuple[int, Any]]:
        return [(i, line[1]) for i, line in enumerate(self.lines) if line[0] == kind]

    @cached_property
    def degree(self) -> int:
        """0 if no output depends on an input, 1 if all are affine in the inputs, and else 2."""

        def of(operation: str, a: int, b: int = 0, c: int = 0) -> int:
            if operation in ("add", "subtract", "negative", "multiply", "fma"):
                return max(a + b if operation in ("multiply", "fma") else max(a, b), c)
            if (operation, b) == ("divide", 0) or (operation, a) == ("where", 0):
                return max(a, b, c)
            return 2 if a or b or c else 0

        known = {
            i: int(line[0] == "input") for i, line in enumerate(self.lines) if line[0] in LEAVES
        }
        return min(2, max(self.run(of, known), default=0))

    @cached_property
    def tunables(self) -> tuple[list[int], list[int]]:
        """The columns of the tunable numbers, and the place of each."""
        pairs = [line[1:] for line in self.lines if line[0] == "tunable"]
        columns = [self.lines[value][1] for value, _ in pairs]
        return columns, [int(float.fromhex(self.lines[place][1])) for _, place in pairs]

    @cached_property
    def operations(self) -> set[str]:
        return {line[0] for line in self.lines}


@dataclass(frozen=True, eq=False)
class Program:
    structure: Structure
    table: Array  # (steps, numbers) from step 1, or (numbers,) if they are the same at all steps

    @classmethod
    def of(cls, given: Sequence[Term], outputs: Sequence[Operand]) -> "Program":
        """Equal operations on the same operands become one."""
        lines: dict[tuple[Any, ...], int] = {}
        places = {term: place for place, term in enumerate(given)}
        line_of_term: dict[Term, int] = {}
        values: list[Any] = []

        def line_of(operand: Operand) -> int:
            if isinstance(operand, Term):
                return line_of_term[operand]
            return lines.setdefault(("literal", float(operand).hex()), len(lines))

        for term in in_order(outputs):
            if term.operation == "number":
                rest = [len(values)]
                values.append(term.value)
            else:
                rest = [places[term]] if term in places else [*map(line_of, term.operands)]
            line_of_term[term] = lines.setdefault((term.operation, *rest), len(lines))
        ends = tuple(map(line_of, outputs))
        digest = hashlib.sha256(repr((len(given), [*lines], ends)).encode()).digest()
        if any(type(value) is np.ndarray for value in values):
            table = np.stack(np.broadcast_arrays(*values), -1, dtype=float)
        else:
            table = np.array(values, float)
        return cls(Structure(len(given), tuple(lines), ends, digest), table)

    def __call__(self, given: Sequence[Operand]) -> list[Operand]:
        """Its outputs, as terms of other inputs."""
        structure, columns = self.structure, self.table.T
        known: dict[int, Any] = {i: given[place] for i, place in structure.leaves("input")}
        known |= {i: number(columns[column]) for i, column in structure.leaves("number")}
        known |= {i: float.fromhex(text) for i, text in structure.leaves("literal")}
        return structure.run(Term, known)

    @property
    def size(self) -> int:
        return len(self.structure.lines)

    @property
    def steady(self) -> bool:
        return self.table.ndim == 1

    @cached_property
    def changing(self) -> list[int]:
        """The columns of the table that are not the same at all steps."""
        if self.steady:
            return []
        return np.flatnonzero((self.table != self.table[0]).any(0)).tolist()

    def reaches(self, k: int) -> bool:
        return self.steady or 1 <= k <= len(self.table)

    def at(self, steps: Array) -> "Program":
        """With these steps as its first, second, and so on."""
        return self if self.steady else Program(self.structure, self.table[steps - 1])

    def rows(self, first: int, count: int) -> Array:
        """The numbers of `count` steps."""
        if self.steady:
            return np.ndarray((count, len(self.table)), float, self.table, 0, (0, 8))
        assert 1 <= first <= len(self.table) - count + 1
        return self.table[first - 1 : first - 1 + count]


def affordable(steps: int, *programs: Program) -> bool:
    """Whether they reach so many steps, and compiling them is likely to save time.

    It must not depend on the number of runs, or more runs would change the earlier ones.
    """
    lines = sum(
        program.size + 2 * (program.structure.inputs + len(program.structure.outputs))
        for program in programs
    )
    allowed = min(MOST_LINES, FREE_LINES + LINES_FOR_A_STEP * steps)
    return lines <= allowed and all(program.reaches(steps) for program in programs)
