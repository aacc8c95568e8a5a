"""SciPy's `Rotation` in plain NumPy, which the tracer follows in its place.

It gives the same numbers, with the same signs of the quaternions, and its derivatives are right at
a turn of zero. Like any trace, it is compared with the original before it is used. It may hold a
stack of rotations: each number below is then an array.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.spaces import quaternions

DEGREE = np.pi / 180
SMALL = 1e-4  # the sine of half an angle, below which a series takes the place of a quotient
SHARPENINGS = 3


def _parts(array: Any, count: int) -> list[Any]:
    array = np.asarray(array, dtype=float)
    if array.shape[-1] != count:
        raise ValueError(f"the last axis must have {count} numbers")
    return [array[..., i] for i in range(count)]


def _joined(parts: Sequence[Any]) -> Array:
    return np.stack(parts, axis=-1)


def _square(parts: Sequence[Any]) -> Any:
    return sum([part * part for part in parts[1:]], parts[0] * parts[0])


def _unit(q: Sequence[Any]) -> list[Any]:
    scale = 1 / np.sqrt(_square(q))
    return [scale * part for part in q]


def _axes(sequence: str) -> list[int]:
    return ["xyz".index(letter) for letter in sequence.lower()]


def _dot(row: Sequence[Any], vector: Sequence[Any]) -> Any:
    return sum([row[i] * vector[i] for i in range(1, len(row))], row[0] * vector[0])


def of_scipy(rotation: Any) -> "Rotation":
    if isinstance(rotation, Rotation):
        return rotation
    x, y, z, w = _parts(rotation.as_quat(), 4)
    return Rotation([w, x, y, z])


def times(left: Any, right: Any) -> "Rotation":
    return Rotation(quaternions.product(of_scipy(left).q, of_scipy(right).q))


def from_quat(quat: Any, *, scalar_first: bool = False) -> "Rotation":
    q = _parts(quat, 4)
    return Rotation(_unit(q if scalar_first else [q[3], q[0], q[1], q[2]]))


def construct(
    quat: Any, normalize: bool = True, copy: bool = True, scalar_first: bool = False
) -> "Rotation":
    return from_quat(quat, scalar_first=scalar_first)


def from_rotvec(rotvec: Any, degrees: bool = False) -> "Rotation":
    turn = _parts(np.asarray(rotvec) * DEGREE if degrees else rotvec, 3)
    half = np.sqrt(_square(turn)) * 0.5
    series = 0.5 - half * half * (1 / 12)
    scale = np.where(half < SMALL, series, np.sin(half) / half * 0.5)
    return Rotation([np.cos(half), scale * turn[0], scale * turn[1], scale * turn[2]])


def from_mrp(mrp: Any) -> "Rotation":
    p = _parts(mrp, 3)
    scale = 2 / (1 + _square(p))
    return Rotation([scale - 1, scale * p[0], scale * p[1], scale * p[2]])


def from_euler(seq: str, angles: Any, degrees: bool = False) -> "Rotation":
    halves = np.atleast_1d(angles) * (DEGREE / 2 if degrees else 0.5)
    q = None
    for axis, half in zip(_axes(seq), _parts(halves, len(seq)), strict=True):
        turn = [
            np.cos(half),
            *[np.sin(half) if i == axis else np.zeros_like(half) for i in range(3)],
        ]
        if q is None:
            q = turn
        else:  # Capitals are the body's own axes.
            q = quaternions.product(q, turn) if seq.isupper() else quaternions.product(turn, q)
    return Rotation(q or [])


def from_matrix(matrix: Any, *, assume_valid: bool = False) -> "Rotation":
    """For a rotation matrix, `outer` is 4 q q'. For one that is a little off, its main axis is the
    nearest rotation, which each product with it comes closer to."""
    matrix = np.asarray(matrix, dtype=float)
    (a, b, c), (d, e, f), (g, h, i) = (_parts(matrix[..., row, :], 3) for row in range(3))
    outer = [
        [1 + a + e + i, h - f, c - g, d - b],
        [h - f, 1 + a - e - i, b + d, c + g],
        [c - g, b + d, 1 - a + e - i, f + h],
        [d - b, c + g, f + h, 1 - a - e + i],
    ]
    q, largest = outer[1], a
    for row, size in (outer[2], e), (outer[3], i), (outer[0], a + e + i):
        q = [np.where(size > largest, new, old) for new, old in zip(row, q, strict=True)]
        largest = np.maximum(size, largest)
    for _ in range(0 if assume_valid else SHARPENINGS):
        q = [_dot(row, q) for row in outer]
    return Rotation(_unit(q))


class Rotation:
    def __init__(self, q: Sequence[Any]) -> None:
        self.q = q  # w, x, y and z

    def __mul__(self, other: Any) -> "Rotation":
        return times(self, other)

    def __rmul__(self, other: Any) -> "Rotation":
        return times(other, self)

    def __pow__(self, power: Any) -> "Rotation":
        if isinstance(power, int) and abs(power) == 1:
            return self if power == 1 else self.inv()
        return from_rotvec(power * self.as_rotvec())

    def __getitem__(self, index: Any) -> "Rotation":
        return Rotation([part[index] for part in self.q])

    def __len__(self) -> int:
        return len(self.q[0])

    def inv(self) -> "Rotation":
        return Rotation(quaternions.inverse(self.q))

    def apply(self, vectors: Any, inverse: bool = False) -> Array:
        rows = quaternions.matrix(quaternions.inverse(self.q) if inverse else self.q)
        vector = _parts(vectors, 3)
        return _joined([_dot(row, vector) for row in rows])

    def magnitude(self) -> Any:
        return 2 * np.arctan2(np.sqrt(_square(self.q[1:])), np.abs(self.q[0]))

    def _canonical(self) -> list[Any]:
        """Return the quaternion whose first number that is not zero is positive."""
        first = self.q[3]
        for part in self.q[2], self.q[1], self.q[0]:
            first = np.where(part == 0, first, part)
        return [np.where(first < 0, -part, part) for part in self.q]

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Array:
        w, x, y, z = self._canonical() if canonical else self.q
        return _joined([w, x, y, z] if scalar_first else [x, y, z, w])

    def as_matrix(self) -> Array:
        return np.stack([_joined(row) for row in quaternions.matrix(self.q)], axis=-2)

    def as_rotvec(self, degrees: bool = False) -> Array:
        w, *vector = self._canonical()
        square = _square(vector)
        sine = np.sqrt(square)
        scale = np.where(sine < SMALL, 2 + square / 3, 2 * np.arctan2(sine, w) / sine)
        return _joined([part * (scale / DEGREE if degrees else scale) for part in vector])

    def as_mrp(self) -> Array:
        w, *vector = self.q
        scale = np.where(w < 0, -1.0, 1.0) / (1 + np.abs(w))
        return _joined([scale * part for part in vector])

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> Array:
        """From the matrix, as the product of turns about the axes i, j and `last`."""
        i, j, last = _axes(seq if seq.isupper() else seq[::-1])
        k = 3 - i - j
        sign = 1 if (j - i) % 3 == 1 else -1
        m = quaternions.matrix(self.q)
        if last == i:
            first = np.arctan2(m[j][i], -sign * m[k][i])
            second = np.arctan2(np.hypot(m[i][j], m[i][k]), m[i][i])
            third = np.arctan2(m[i][j], sign * m[i][k])
        else:
            first = np.arctan2(-sign * m[j][k], m[k][k])
            second = np.arctan2(sign * m[i][k], np.hypot(m[i][i], m[i][j]))
            third = np.arctan2(-sign * m[i][j], m[i][i])
        angles = _joined([first, second, third] if seq.isupper() else [third, second, first])
        return angles / DEGREE if degrees else angles
