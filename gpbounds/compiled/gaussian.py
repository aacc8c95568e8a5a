"""Linear maps and Gaussian densities on (components, runs, points) arrays."""

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.compiled.jit import kernel


@kernel
def affine(matrix: Matrix, offset: Array, x: Array) -> Array:
    """matrix @ x + offset for x of shape (components, points), in the precision of x."""
    rows, columns = matrix.shape
    points = x.shape[1]
    out = np.empty((rows, points), x.dtype)
    for start in range(0, points, 2048):  # pieces that stay in the first cache
        for a in range(rows):
            row, shift = out[a, start : start + 2048], x.dtype.type(offset[a])
            for i in range(len(row)):
                row[i] = shift
            for b in range(columns):
                factor, source = x.dtype.type(matrix[a, b]), x[b, start : start + 2048]
                if factor != 0:
                    for i in range(len(row)):
                        row[i] += factor * source[i]
    return out


@kernel
def gaussian_log_density(residual: Array, whiteners: Array, offsets: Array, which: Array) -> Array:
    """offset - |whitener @ residual|^2 / 2, where `which` picks each run's whitener and offset.

    A column of zeros in a whitener skips that component, even if it is NaN.
    """
    size, runs, points = residual.shape
    out, white = np.empty((runs, points), residual.dtype), np.empty(points, residual.dtype)
    real = residual.dtype.type
    for run in range(runs):
        row, offset = out[run], real(offsets[which[run]])
        for i in range(points):
            row[i] = offset
        for a in range(size):
            for i in range(points):
                white[i] = 0
            for b in range(size):
                factor = real(whiteners[which[run], a, b])
                if factor != 0:
                    for i in range(points):
                        white[i] += factor * residual[b, run, i]
            for i in range(points):
                row[i] -= real(0.5) * white[i] * white[i]
    return out
