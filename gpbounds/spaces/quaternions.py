"""The formulas of unit quaternions, which are (w, x, y, z) here, however a model stores them.

A quaternion takes the body's axes to the world's, and an error e is the turn in q * exp(e). The
formulas that use only arithmetic take numbers, arrays or terms. The others take terms, and
`rotations.py` applies them to arrays.
"""

import math
from collections.abc import Sequence
from typing import Any

from gpbounds.codegen.terms import Matrix, Operand, Term, Vector, dot, is_zero, less, where

Numbers = Sequence[Any]
# The mean squared angle of a rotation that may be any at all.
ANY_SQUARED_ANGLE = math.pi**2 / 3 + 2


def product(a: Numbers, b: Numbers) -> list[Any]:
    """Hamilton's. The brackets make the turn between equal quaternions exactly zero."""
    return [
        a[0] * b[0] - (a[1] * b[1] + a[2] * b[2] + a[3] * b[3]),
        (a[0] * b[1] + a[1] * b[0]) + (a[2] * b[3] - a[3] * b[2]),
        (a[0] * b[2] + a[2] * b[0]) + (a[3] * b[1] - a[1] * b[3]),
        (a[0] * b[3] + a[3] * b[0]) + (a[1] * b[2] - a[2] * b[1]),
    ]


def inverse(q: Numbers) -> list[Any]:
    return [q[0], -q[1], -q[2], -q[3]]


def matrix(q: Numbers) -> list[list[Any]]:
    """Its last row is the world's z axis in the body's axes."""
    w, x, y, z = q
    return [
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
    ]


def by_turn(q: Numbers) -> list[list[Any]]:
    """The 4 by 3 derivative of q * exp(e) in e, at zero."""
    w, x, y, z = (0.5 * entry for entry in q)
    return [[-x, -y, -z], [w, -z, y], [z, w, -x], [-y, x, w]]


def turn_by(q: Numbers) -> list[list[Any]]:
    """The 3 by 4 derivative of the turn in q, which need not be of unit length here."""
    scale = 2 / (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    w, x, y, z = (scale * entry for entry in q)
    return [[-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]]


def length(vector: Vector) -> Term:
    return Term("sqrt", dot(vector, vector))


def unit(q: Vector) -> list[Operand]:
    scale = 1 / length(q)
    return [scale * entry for entry in q]


def sinc(angle: Term) -> Operand:
    return where(less(0.0, angle), Term("sin", angle) / angle, 1.0)


def exp(turn: Vector) -> list[Operand]:
    half = Term("multiply", length(turn), 0.5)
    scale = sinc(half) * 0.5
    return [Term("cos", half), *(scale * entry for entry in turn)]


def angle(q: Vector) -> Operand:
    """From 0 to pi, for either sign and any length."""
    return Term("arctan2", length(q[1:]), Term("absolute", q[0])) * 2.0


def log(q: Vector) -> list[Operand]:
    """The shortest turn."""
    size = length(q[1:])
    scale = Term("copysign", where(less(0.0, size), angle(q) / size, 2.0), q[0])
    return [scale * entry for entry in q[1:]]


def add(q: Vector, turn: Vector) -> list[Operand]:
    return list(q) if all(map(is_zero, turn)) else product(q, exp(turn))


def subtract(a: Vector, b: Vector) -> list[Operand]:
    return log(product(inverse(b), a))


def tilt_and_heading(estimate: Vector, truth: Vector) -> list[Operand]:
    """The error as a turn about a level axis, and one about the world's z axis.

    The tilt is the angle between the two directions of that axis in the body, whatever the heading.
    """
    w, x, y, z = product(estimate, inverse(truth))
    tilt = Term("arctan2", length([x, y]), length([w, z]))
    heading = Term("arctan2", z * Term("copysign", 1.0, w), Term("absolute", w))
    return [tilt * 2.0, heading * 2.0]


def errors(estimate: Vector, truth: Vector) -> list[Operand]:
    """The angle, the tilt and the heading."""
    return [angle(product(inverse(truth), estimate)), *tilt_and_heading(estimate, truth)]


def _flat(rows: Matrix) -> list[Operand]:
    return [entry for row in rows for entry in row]


def into_new_axes(turn: Vector) -> list[Operand]:
    """The 3 by 3 matrix, row by row, that takes a vector from the body's axes before a turn to
    those after it."""
    return _flat(matrix(inverse(exp(turn))))


def exp_slope(turn: Vector) -> list[Operand]:
    """The matrix J, row by row, with exp(turn + d) = exp(turn) * exp(J d) for a small d."""
    size, (x, y, z) = length(turn), turn
    square = dot(turn, turn)
    half = sinc(Term("multiply", size, 0.5))
    a = half * half * 0.5
    b = where(less(size, 0.01), 1 / 6 - square * (1 / 120), (1 - sinc(size)) / square)
    crossing: Matrix = [[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]]
    rows = [[b * turn[i] * turn[j] - a * crossing[i][j] for j in range(3)] for i in range(3)]
    for i in range(3):
        rows[i][i] = rows[i][i] + (1 - b * square)
    return _flat(rows)


def log_crowding(turn: Vector) -> list[Operand]:
    """The log of the factor by which `exp` raises a density, which is 0 for a small turn."""
    half = Term("multiply", length(turn), 0.5)
    return [Term("log", Term("absolute", sinc(half))) * -2.0]
