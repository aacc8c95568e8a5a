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
Found = TypeVar("Found")


class NoFormula(Exception):
    """Something cannot be written as terms, so it is computed step by step."""


def formula_for(write: Callable[..., Found], *given: Any) -> Found | None:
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


def inputs(count: int) -> list[Term]:
    return [Term("input") for _ in range(count)]


def number(value: Any) -> Term:
    """One value, or an array with one for each step from 1."""
    return Term("number", value=value)


def numbers(array: Array) -> Any:
    """As nested lists, in which the zeros are part of the code."""
    if array.ndim > 1:
        return [numbers(row) for row in array]
    return [number(value) if value else 0.0 for value in array.tolist()]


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
        for i, (operation, *operands) in enumerate(self.lines):
            leaf = operation in ("input", "number", "literal")
            if not leaf and i not in known and all(j in known for j in operands):
                known[i] = apply(operation, *(known[j] for j in operands))
        return [known.get(i) for i in self.outputs]

    def leaves(self, kind: str) -> list[tuple[int, Any]]:
        return [(i, line[1]) for i, line in enumerate(self.lines) if line[0] == kind]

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
        found: dict[Term, int] = {}
        values: list[Any] = []

        def line_of(operand: Operand) -> int:
            if isinstance(operand, Term):
                return found[operand]
            return lines.setdefault(("literal", float(operand).hex()), len(lines))

        for term in in_order(outputs):
            if term.operation == "number":
                rest = [len(values)]
                values.append(term.value)
            else:
                rest = [places[term]] if term in places else [*map(line_of, term.operands)]
            found[term] = lines.setdefault((term.operation, *rest), len(lines))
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

    def reaches(self, k: int) -> bool:
        return self.steady or 1 <= k <= len(self.table)

    def rows(self, first: int, count: int) -> Array:
        """The numbers of `count` steps."""
        if self.steady:
            return np.ndarray((count, len(self.table)), float, self.table, 0, (0, 8))
        assert 1 <= first <= len(self.table) - count + 1
        return self.table[first - 1 : first - 1 + count]
