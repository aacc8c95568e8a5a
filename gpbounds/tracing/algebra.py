"""Products, small factorisations and interpolation on symbols."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tracing.path import PATH, Untraceable
from gpbounds.tracing.symbols import Symbol, apply, symbol_of

MOST_ROWS, MOST_KNOTS = 8, 256


def _constant(symbol: Symbol) -> float | None:
    value = symbol.term.value
    return value if isinstance(value, float) else None


def _inner(left: Array, right: Array) -> Symbol:
    """Zero times a state is left out, since a state is finite. Zero times anything else may not be
    a number."""
    total = None
    for a, b in zip(left.tolist(), right.tolist(), strict=True):
        factor, state = (_constant(a), b) if b.term.operation == "input" else (_constant(b), a)
        if state.term.operation != "input" or factor != 0:
            total = a * b if total is None else apply("fma", a, b, total)
    return symbol_of(0.0) if total is None else total


def product(general: Callable[[Array, Array], Any]) -> Callable[[Array, Array], Any]:
    """For `np.dot` or `np.matmul`, which agree on vectors and matrices."""

    def rule(a: Array, b: Array) -> Any:
        if not {a.ndim, b.ndim} <= {1, 2} or not a.size * b.size:
            return general(a, b)
        entries = [[_inner(row, c) for c in b.reshape(len(b), -1).T] for row in np.atleast_2d(a)]
        return np.array(entries, object).reshape(a.shape[:-1] + b.shape[1:])

    return rule


def _guard(last: Symbol, operands: Array) -> None:
    """LAPACK raises where the factorisation of finite numbers ends in one that is not."""
    raises = apply("logical_not", apply("isfinite", last))
    for operand in operands.flat:
        raises = apply("logical_and", raises, apply("isfinite", operand))
    PATH.get().guards.append((last.term, raises.term))


def _square(a: Array) -> int:
    if a.ndim != 2 or len(a) > MOST_ROWS:
        raise Untraceable(f"it factorises an array of the shape {a.shape}")
    return len(a)


def _eliminated(a: Array, right: Array) -> tuple[list[list[Symbol]], Symbol]:
    """The rows of [a, right] with `a` made upper triangular, and the sign of the exchanges."""
    size = _square(a)
    rows = np.column_stack([a, right]).tolist()
    sign = symbol_of(1.0)
    for j in range(size):
        for i in range(j + 1, size):
            swap = apply("less", apply("absolute", rows[j][j]), apply("absolute", rows[i][j]))
            for c in range(j, len(rows[j])):
                upper, lower = rows[j][c], rows[i][c]
                rows[j][c], rows[i][c] = (
                    apply("where", swap, lower, upper),
                    apply("where", swap, upper, lower),
                )
            sign = apply("where", swap, -sign, sign)
        for row in rows[j + 1 :]:
            share = apply("where", rows[j][j], -row[j] / rows[j][j], 0.0)
            row[j:] = [apply("fma", share, p, v) for p, v in zip(rows[j][j:], row[j:], strict=True)]
    return rows, sign


def solve(a: Array, b: Array) -> Array:
    if b.ndim > 2:
        raise Untraceable("it solves a stack of systems")
    rows, _ = _eliminated(a, b)
    size = len(a)
    solution = np.array([row[size:] for row in rows], object)
    for i in reversed(range(size)):
        known = sum(
            (solution[j] * rows[i][j] for j in range(i + 1, size)), np.zeros_like(solution[i])
        )
        solution[i] = (solution[i] - known) / rows[i][i]
    _guard(solution[0, 0], np.append(a, b))
    return solution.reshape(b.shape)


def inverse(a: Array) -> Array:
    return solve(a, np.array([[*map(symbol_of, row)] for row in np.eye(_square(a)).tolist()]))


def determinant(a: Array) -> Symbol:
    rows, sign = _eliminated(a, a[:, :0])
    return math.prod((row[i] for i, row in enumerate(rows)), start=sign)


def cholesky(a: Array, *, upper: bool = False) -> Array:
    """Like NumPy's, it reads only one triangle of `a`."""
    if upper:
        a = a.T
    lower = np.full(a.shape, symbol_of(0.0))
    for j in range(_square(a)):
        column = a[j:, j] - (lower[j:, :j] * lower[j, :j]).sum(1)
        lower[j:, j] = column / apply("sqrt", column[0])
    _guard(lower[-1, -1], a)
    return lower.T if upper else lower


def interpolated(x: Array, a: Array, b: Array, left: Any = None, right: Any = None) -> Any:
    """`np.interp`, for the knots `a` and their values `b`."""
    knots = [_constant(knot) for knot in a]
    if None in knots or not 1 < len(a) <= MOST_KNOTS or not (np.diff(np.array(knots)) > 0).all():
        raise Untraceable(f"it interpolates, but not between 2 to {MOST_KNOTS} fixed, rising knots")
    slopes = np.diff(b) / np.diff(a)

    def at(point: Symbol) -> Symbol:
        height = symbol_of(b[0] if left is None else float(left))
        for knot, value, slope in zip(a, b, slopes, strict=False):
            line = apply("fma", slope, point - knot, value)
            height = apply("where", apply("less", point, knot), height, line)
        beyond = b[-1] if right is None else float(right)
        return apply("where", apply("less", a[-1], point), beyond, height)

    return np.frompyfunc(at, 1, 1)(x)
