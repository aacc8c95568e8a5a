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


@kernel
def add_into(row: Array, values: Array) -> bool:
    """row += values, both flat. Returns whether all the values are finite."""
    nothing = zero = row.dtype.type(0)
    for i in range(len(row)):
        row[i] += values[i]
        nothing += zero * values[i]
    return nothing == 0


@kernel
def add_log_density(out: Array, y: Array, means: Array, precision: float, angle: bool) -> bool:
    """Add the log density of one reading y (runs,) about `means`, (runs, points) like `out`.

    A run whose reading is NaN is skipped. Returns whether the means that were used are finite.
    """
    real = out.dtype.type
    nothing, half, turn = real(0), real(precision / 2), real(2 * np.pi)
    constant = real(np.log(precision / (2 * np.pi)) / 2)
    for run in range(len(y)):
        row, mean, reading = out[run], means[run], real(y[run])
        for i in range(0 if np.isnan(reading) else len(row)):
            miss = reading - mean[i]
            if angle:
                miss -= turn * np.rint(miss / turn)
            row[i] += constant - half * miss * miss
            nothing += real(0) * mean[i]
    return nothing == 0
