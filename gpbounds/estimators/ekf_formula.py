"""One step of the extended Kalman filter as a program. `compiled/roots.py` explains the algebra."""

import math

from gpbounds.codegen.terms import (
    NoFormula,
    Operand,
    Program,
    Term,
    dot,
    inputs,
    is_nan,
    is_zero,
    less,
    where,
    wrapped,
)
from gpbounds.compiled.roots import RESIDUE
from gpbounds.distributions.formulas import Rows, Vector, product, tangent
from gpbounds.models.model import Model

MOST_ROWS, MOST_LINES = 16, 5000  # past which compiling takes seconds


def _size(slope: Vector, squares: Vector) -> Operand:
    """The squared length of a row of slope @ root, had nothing cancelled."""
    return dot([entry * entry for entry in slope], squares)


def _orthogonalised(rows: Rows, sizes: Vector) -> tuple[Rows, Vector]:
    """The lower-triangular root, and the inverses of its diagonal, or zeros."""
    lower: Rows = [[0.0] * len(rows) for _ in rows]
    limits = [dot(row, row, size) * RESIDUE for row, size in zip(rows, sizes, strict=True)]
    rows, inverses = list(rows), list[Operand]()
    for a, limit in enumerate(limits):
        if is_zero(square := dot(rows[a], rows[a])):
            inverses.append(0.0)
            continue
        void = Term("logical_and", Term("less_equal", square, limit), less(limit, math.inf))
        length = Term("sqrt", square)
        lower[a][a], inverse = where(void, 0.0, length), where(void, 0.0, 1 / length)
        pivot = [entry * inverse for entry in rows[a]]
        inverses.append(inverse)
        for b in range(a + 1, len(rows)):
            share = lower[b][a] = dot(rows[b], pivot)
            rows[b] = [dot([-share], [p], entry) for p, entry in zip(pivot, rows[b], strict=True)]
    return lower, inverses


def _image(slope: Rows, root: Rows, noise: Rows) -> tuple[Rows, list[Operand]]:
    squares = [dot(row, row) for row in root]
    rows = [a + b for a, b in zip(product(slope, root), noise, strict=True)]
    return rows, [_size(row, squares) for row in slope]


def ekf_step(model: Model) -> Program:
    """It carries the mean and the root's lower triangle, takes y, and gives mean and covariance."""
    states, size = len(model.states), model.measurement.size
    if states + size > MOST_ROWS:
        raise NoFormula
    mean, triangle, y = inputs(states), [inputs(a + 1) for a in range(states)], inputs(size)
    root: Rows = [[*row, *[0.0] * (states - len(row))] for row in triangle]
    moved = tangent(model.transition, mean)
    root, _ = _orthogonalised(*_image(moved.slope, root, moved.root))
    seen = tangent(model.measurement, moved.mean)
    rows, sizes = _image(seen.slope, root, seen.root)
    rest: list[Operand] = []
    for i, reading in enumerate(y):
        silent, miss = is_nan(reading), reading - seen.mean[i]
        rest.append(where(silent, 0.0, wrapped(miss) if i in model.measurement.angles else miss))
        rows[i] = [where(silent, 0.0, entry) for entry in rows[i]]
    rows += [row + [0.0] * (len(rows[0]) - states) for row in root]
    lower, inverses = _orthogonalised(rows, sizes + [0.0] * states)
    white: list[Operand] = []
    for a in range(size):
        white.append((rest[a] - dot(lower[a][:a], white)) * inverses[a])
    after = [dot(row[:size], white, m) for row, m in zip(lower[size:], moved.mean, strict=True)]
    root = [row[size:] for row in lower[size:]]
    cov = [dot(root[min(a, b)], root[max(a, b)]) for a in range(states) for b in range(states)]
    carried = [*after, *(entry for a, row in enumerate(root) for entry in row[: a + 1])]
    given = [*mean, *(entry for row in triangle for entry in row), *y]
    if (program := Program.of(given, [*carried, *after, *cov])).size > MOST_LINES:
        raise NoFormula
    return program
