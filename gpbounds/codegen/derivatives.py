"""Exact derivatives of terms, in forward mode. At a branch they are those of the side taken."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.terms import (
    Matrix,
    NoFormula,
    Operand,
    Program,
    Term,
    Vector,
    dot,
    in_order,
    inputs,
    is_zero,
    less,
    numbers,
    vanishes,
    where,
)


def sign(a: Operand) -> Operand:
    return where(less(0.0, a), 1.0, where(less(a, 0.0), -1.0, Term("absolute", a)))


def _of_atan2(y: Any, x: Any) -> list[Operand]:
    inverse = 1 / dot([x, y], [x, y])
    return [x * inverse, -y * inverse]


def _of_quotient(quotient: Any, divisor: Any) -> list[Operand]:
    inverse = 1 / divisor
    return [inverse, -quotient * inverse]


def _is_sum_of_squares(term: Operand) -> bool:
    waiting = [term]
    for part in waiting:
        if not isinstance(part, Term) or part.operation not in ("add", "multiply", "fma"):
            return False
        if part.operation == "add":
            waiting += part.operands
        elif part.operands[0] is part.operands[1]:
            waiting += part.operands[2:]
        else:
            return False
    return True


def _of_sqrt(root: Any, square: Operand) -> Operand:
    """The length of a zero vector gets the slope zero, which is the mean over all directions.

    So the cosine of a turn's angle has its true slope there, in place of zero times infinity.
    """
    return where(root, 0.5 / root, 0.0) if _is_sum_of_squares(square) else 0.5 / root


def _bell(a: Any) -> Operand:
    return Term("exp", -a * a) * (2 / math.sqrt(math.pi))


# From an operation's value and its operands, its slope in each of those.
_PARTIALS: dict[str, Callable[..., Sequence[Operand]]] = {
    "add": lambda v, a, b: (1.0, 1.0),
    "subtract": lambda v, a, b: (1.0, -1.0),
    "multiply": lambda v, a, b: (b, a),
    "fma": lambda v, a, b, c: (b, a, 1.0),
    "divide": lambda v, a, b: _of_quotient(v, b),
    "negative": lambda v, a: [-1.0],
    "absolute": lambda v, a: [sign(a)],
    "copysign": lambda v, a, b: (sign(a) * Term("copysign", 1.0, b), 0.0),
    "fmod": lambda v, a, b: (1.0, Term("rint", (v - a) / b)),
    "sqrt": lambda v, a: [_of_sqrt(v, a)],
    "cbrt": lambda v, a: [1 / (3 * v * v)],
    "power": lambda v, a, b: (b * Term("power", a, b - 1), v * Term("log", a)),
    "hypot": lambda v, a, b: (a * (1 / v), b * (1 / v)),
    "exp": lambda v, a: [v],
    "expm1": lambda v, a: [Term("exp", a)],
    "log": lambda v, a: [1 / a],
    "log1p": lambda v, a: [1 / (1 + a)],
    "sin": lambda v, a: [Term("cos", a)],
    "cos": lambda v, a: [-Term("sin", a)],
    "tan": lambda v, a: [1 + v * v],
    "arcsin": lambda v, a: [1 / Term("sqrt", (1 - a) * (1 + a))],
    "arccos": lambda v, a: [-1 / Term("sqrt", (1 - a) * (1 + a))],
    "arctan2": lambda v, a, b: _of_atan2(a, b),
    "sinh": lambda v, a: [Term("cosh", a)],
    "cosh": lambda v, a: [Term("sinh", a)],
    "tanh": lambda v, a: [(1 - v) * (1 + v)],
    "asinh": lambda v, a: [1 / Term("hypot", a, 1.0)],
    "acosh": lambda v, a: [1 / Term("sqrt", (a - 1) * (a + 1))],
    "atanh": lambda v, a: [1 / ((1 - a) * (1 + a))],
    "erf": lambda v, a: [_bell(a)],
    "erfc": lambda v, a: [-_bell(a)],
}
_FLAT = {"floor", "ceil", "trunc", "rint", "less", "less_equal", "equal", "not_equal"}
_FLAT |= {"logical_and", "logical_or", "logical_xor", "logical_not", "number", "input"}


def jacobian(
    outputs: Sequence[Operand], given: Sequence[Term], seeds: Sequence[Vector] = ()
) -> Matrix:
    """A row for each output, with the float zero where it cannot depend on an input.

    With `seeds`, the derivatives of the inputs in other variables, it is the Jacobian in those.
    """
    if not seeds:
        seeds = [[float(a is b) for b in given] for a in given]
    gradients: dict[Term, dict[int, Operand]] = {
        term: {i: slope for i, slope in enumerate(row) if not is_zero(slope)}
        for term, row in zip(given, seeds, strict=True)
    }

    def of(operand: Operand) -> dict[int, Operand]:
        return gradients.get(operand, {}) if isinstance(operand, Term) else {}

    for term in in_order(outputs):
        parts = [of(operand) for operand in term.operands]
        if term.operation in _FLAT or not any(parts):
            continue
        columns = sorted({i for part in parts for i in part})
        if term.operation == "where":
            slopes = [where(term.operands[0], *(p.get(i, 0.0) for p in parts[1:])) for i in columns]
        else:
            if term.operation not in _PARTIALS:
                raise NoFormula
            partials = _PARTIALS[term.operation](term, *term.operands)
            partials = [0.0 if vanishes(partial) else partial for partial in partials]
            slopes = [dot(partials, [part.get(i, 0.0) for part in parts]) for i in columns]
        gradients[term] = {i: s for i, s in zip(columns, slopes, strict=True) if not is_zero(s)}
    return [[of(output).get(i, 0.0) for i in range(len(seeds[0]))] for output in outputs]


@dataclass(frozen=True, eq=False)
class SparseJacobian:
    """A program's Jacobian, as a program for its entries that are not zero."""

    program: Program
    shape: tuple[int, int]
    places: list[tuple[int, int]]
    offset: Array | None = None

    @classmethod
    def of(
        cls,
        values: Program,
        offset: Array | None = None,
        differentiate: Callable[[Sequence[Operand], Sequence[Term]], Matrix] = jacobian,
    ) -> "SparseJacobian":
        """With a tiny `offset`, it is the mean of the Jacobians that far to either side of x.

        On a kink that is what central differences give, and elsewhere it changes only rounding.
        """
        given = inputs(values.structure.inputs)
        rows = differentiate(values(given), given)
        shape = len(rows), len(rows[0])
        places = [(a, b) for a, b in np.ndindex(shape) if not vanishes(rows[a][b])] or [(0, 0)]
        program = Program.of(given, [rows[a][b] for a, b in places])
        if offset is not None:
            pairs = list(zip(given, numbers(offset), strict=True))
            above, below = program([x + h for x, h in pairs]), program([x - h for x, h in pairs])
            program = Program.of(given, [(a + b) * 0.5 for a, b in zip(above, below, strict=True)])
        return cls(program, shape, places, offset)

    @cached_property
    def _index(self) -> Array:
        return np.array(self.places).T

    def terms(self, x: Vector) -> Matrix:
        rows: Matrix = [[0.0] * self.shape[1] for _ in range(self.shape[0])]
        for (a, b), entry in zip(self.places, self.program(x), strict=True):
            rows[a][b] = entry
        return rows

    def at(self, x: Array, k: int) -> tuple[Array, bool]:
        """(outputs, inputs, points), and whether all are finite."""
        matrices = np.zeros((*self.shape, x.shape[1]))
        matrices[*self._index], finite = at_points(self.program, np.asarray(x, float), k)
        return matrices, finite
