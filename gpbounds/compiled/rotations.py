"""The least mean squared angle from one rotation to a weighted cloud of them, by branch and bound.

Along any great circle, the second derivative of that mean F is at most 2, and its kinks point up.
So at the angle r from the best rotation, F is at most r^2 above its least value. A cell whose
centre has F, and whose points are within r of that, can then hold no least value below F - r^2.

The cells are cubes on the four faces of the hypercube about the origin, which between them have
every rotation once.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

DEEPEST = 11  # halvings of a face
MOST_CELLS = 20_000
ROUNDING = 2e-6  # of F, in single precision
TERMS = 10
# The squared angle is the sum of these times (1 - |q . m|)^n, for n from 1. All are positive.
SERIES = tuple(
    np.float32(8 * 2**n / (n * n * np.prod(1 + n / np.arange(1, n + 1))))
    for n in range(1, TERMS + 1)
)
FACE, HALF, FLOOR = 3, 4, 5  # the columns of a cell, after those of its centre


@kernel
def _mean_square(cloud: Array, weights: Array, m: Array) -> float:
    w, x, y, z = cloud[0], cloud[1], cloud[2], cloud[3]
    a, b, c, d = np.float32(m[0]), np.float32(m[1]), np.float32(m[2]), np.float32(m[3])
    total = np.float32(0)
    for i in range(len(weights)):
        gap = np.float32(1) - abs(a * w[i] + b * x[i] + c * y[i] + d * z[i])
        square = np.float32(0)
        for n in range(TERMS):
            square = (square + SERIES[TERMS - 1 - n]) * gap
        total += weights[i] * square
    return float(total)


@kernel
def _look_at(cell: Array, m: Array) -> float:
    """Fill m with the cell's centre, and return the largest squared angle from there within it."""
    face, length, nearest = int(cell[FACE]), 1.0, 1.0
    m[face] = 1
    for a in range(3):
        m[(face + 1 + a) % 4] = cell[a]
        length += cell[a] ** 2
        nearest += max(abs(cell[a]) - cell[HALF], 0) ** 2
    for a in range(4):
        m[a] /= np.sqrt(length)
    return 12 * cell[HALF] ** 2 / nearest


@kernel
def least_squared_angles(
    clouds: Array, weights: Array, known: Array, slack: float, out: Array
) -> None:
    """Fill `out` with lower bounds, which are within the share `slack` unless the search gives up.

    The clouds (runs, 4, particles) and their normalised weights are in single precision. `known` is
    the mean square of some rotation for each run.
    """
    cells = np.zeros((8 * (DEEPEST + 5), FLOOR + 1))
    m = np.empty(4)
    for run in range(len(clouds)):
        best = least = known[run]
        cells[:4] = 0
        for face in range(4):
            cells[face, FACE], cells[face, HALF] = face, 1
        waiting, budget = 4, MOST_CELLS
        while waiting:
            waiting -= 1
            x, y, z, side, half, floor = cells[waiting]
            if floor >= (1 - slack) * best or half < 2.0**-DEEPEST or budget < 0:
                least = min(least, floor)
                continue
            budget -= 8
            for corner in range(8):
                cell = cells[waiting + corner]
                cell[0] = x + half * ((corner & 1) - 0.5)
                cell[1] = y + half * ((corner >> 1 & 1) - 0.5)
                cell[2] = z + half * ((corner >> 2) - 0.5)
                cell[FACE], cell[HALF] = side, half / 2
                reach = _look_at(cell, m)
                cell[FLOOR] = floor
                if half < 1:  # A larger cell would be split whatever its centre has.
                    value = _mean_square(clouds[run], weights[run], m)
                    best = min(best, value)
                    cell[FLOOR] = max(floor, value - reach - ROUNDING)
            waiting += 8
        out[run] = least
