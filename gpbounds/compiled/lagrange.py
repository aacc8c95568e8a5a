"""Values and gradients from a table over one or two inputs, by local quintic polynomials."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

STENCIL = 6


@kernel
def _stencil(knots: Array, x: float, weights: Array, slopes: Array) -> int:
    """Fill in the Lagrange weights at x and their derivatives; return the first knot used."""
    size = len(weights)
    first = min(max(int(np.searchsorted(knots, x)) - size // 2, 0), len(knots) - size)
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
    A table over one input has a single knot in `second`.
    """
    inputs, count = points.shape
    columns, across = table.shape[2], min(STENCIL, len(second))
    out, sums = np.empty((1 + inputs, columns, count)), np.empty((3, columns))
    u, du, v, dv = np.empty(STENCIL), np.empty(STENCIL), np.empty(across), np.empty(across)
    for i in range(count):
        row = _stencil(first, points[0, i], u, du)
        column = _stencil(second, points[inputs - 1, i], v, dv)
        sums[:] = 0
        for a in range(STENCIL):
            for b in range(across):
                level, along, athwart = u[a] * v[b], du[a] * v[b], u[a] * dv[b]
                for c in range(columns):
                    entry = table[np.uint64(row + a), np.uint64(column + b), c]
                    sums[0, c] += level * entry
                    sums[1, c] += along * entry
                    sums[2, c] += athwart * entry
        for d in range(1 + inputs):
            for c in range(columns):
                out[d, c, i] = sums[d, c]
    return out
