"""Values and gradients from a table over one or two inputs, by local quintic polynomials."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import inlined, kernel
from gpbounds.compiled.vectors import lane, load, splat

STENCIL, LANES = 6, 4


@inlined
def _stencil(knots: Array, x: float, weights: Array, slopes: Array) -> int:
    """Fill in the Lagrange weights at x and their derivatives; return the first knot used."""
    size = STENCIL
    low = 0
    high = len(knots)
    while low < high:  # np.searchsorted takes half a second to compile.
        middle = (low + high) // 2
        low, high = (middle + 1, high) if knots[middle] < x else (low, middle)
    first = min(max(low - size // 2, 0), len(knots) - size)
    for a in range(size):
        value, slope, scale = 1.0, 0.0, 1.0
        for b in range(size):
            if b != a:
                factor = x - knots[first + b]
                value, slope = value * factor, slope * factor + value
                scale *= knots[first + a] - knots[first + b]
        weights[a], slopes[a] = value / scale, slope / scale
    return first


@kernel
def interpolate(first: Array, second: Array, table: Array, points: Array) -> Array:
    """Read a table of shape (len(first), len(second), columns) at (inputs, points).

    Returns (1 + inputs, columns, points): the values, then their derivative along each input.
    A table over one input has a single knot in `second`. The columns are a multiple of LANES.
    """
    inputs, count = points.shape
    columns = table.shape[2]
    across = min(STENCIL, len(second))
    out = np.empty((1 + inputs, columns, count))
    zero = splat(0.0, LANES)
    u, du, v, dv = np.empty(STENCIL), np.empty(STENCIL), np.ones(STENCIL), np.zeros(STENCIL)
    for i in range(count):
        row = _stencil(first, points[0, i], u, du)
        column = _stencil(second, points[1, i], v, dv) if inputs == 2 else 0
        for c in range(0, columns, LANES):
            level = along = athwart = zero
            for a in range(STENCIL):
                at = ((row + a) * len(second) + column) * columns + c
                line = zero
                slope = zero
                for b in range(across):
                    entries = load(table, at + b * columns, LANES)
                    line = line + splat(v[b], LANES) * entries
                    slope = slope + splat(dv[b], LANES) * entries
                level = level + splat(u[a], LANES) * line
                along = along + splat(du[a], LANES) * line
                athwart = athwart + splat(u[a], LANES) * slope
            for j in range(LANES):
                out[0, c + j, i], out[1, c + j, i] = lane(level, j), lane(along, j)
                if inputs == 2:
                    out[2, c + j, i] = lane(athwart, j)
    return out
