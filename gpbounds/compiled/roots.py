"""Covariances carried as roots, P = L L', which rounding cannot make indefinite.

Matrices are (rows, columns, batch), and the loops vectorise over the batch. Each row of a root is
a random variable written in independent unit normals, so conditioning is Gram-Schmidt on rows.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

# A row that cancels to this share of its squared length holds only rounding.
RESIDUE = 1e-27


@kernel
def _dot(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0
    for c in range(len(left)):
        for i in range(len(out)):
            out[i] += left[c, i] * right[c, i]


@kernel
def _squared_lengths(rows: Array) -> Array:
    out = np.empty((rows.shape[0], rows.shape[2]))
    for a in range(len(rows)):
        _dot(rows[a], rows[a], out[a])
    return out


@kernel
def _orthogonalise(rows: Array, sizes: Array) -> Array:
    """The lower-triangular L with L L' = rows rows', by modified Gram-Schmidt, using up `rows`.

    A row that depends on the earlier ones, to rounding in its `sizes`, gets a column of zeros.
    """
    count, columns, batch = rows.shape
    lower, scale = np.zeros((count, count, batch)), np.empty(batch)
    for a in range(count):
        pivot, length = rows[a], lower[a, a]
        _dot(pivot, pivot, length)
        for i in range(batch):
            length[i] = 0.0 if length[i] <= RESIDUE * sizes[a, i] < np.inf else np.sqrt(length[i])
            scale[i] = 0.0 if length[i] == 0 else 1 / length[i]
        for c in range(columns):
            for i in range(batch):
                pivot[c, i] *= scale[i]
        for b in range(a + 1, count):
            row, share = rows[b], lower[b, a]
            _dot(row, pivot, share)
            for c in range(columns):
                for i in range(batch):
                    row[c, i] -= share[i] * pivot[c, i]
    return lower


@kernel
def _place(rows: Array, top: int, left: int, part: Array) -> None:
    """Copy `part`, whose batch may be of one, into `rows`."""
    for a in range(part.shape[0]):
        for c in range(part.shape[1]):
            target, source = rows[top + a, left + c], part[a, c]
            if len(source) == 1:
                target[:] = source[0]
            else:
                for i in range(len(target)):
                    target[i] = source[i]


@kernel
def multiply(slope: Array, root: Array) -> tuple[Array, Array]:
    """slope @ root, and each row's squared length had nothing cancelled in the product."""
    count, inner, _ = slope.shape
    _, columns, batch = root.shape
    wide = np.empty((count, inner, batch))
    _place(wide, 0, 0, slope)
    out, sizes = np.zeros((count, columns, batch)), np.zeros((count, batch))
    for a in range(count):
        for b in range(inner):
            for c in range(columns):
                for i in range(batch):
                    term = wide[a, b, i] * root[b, c, i]
                    out[a, c, i] += term
                    sizes[a, i] += term * term
    return out, sizes


@kernel
def add_noise(spread: Array, sizes: Array, noise: Array) -> Array:
    """The triangular root of spread spread' + noise noise'. `sizes` are as from `multiply`."""
    count, columns, batch = spread.shape
    rows = np.empty((count, columns + noise.shape[1], batch))
    _place(rows, 0, 0, spread)
    _place(rows, 0, columns, noise)
    return _orthogonalise(rows, _squared_lengths(rows) + sizes)


@kernel
def condition(
    root: Array, spread: Array, sizes: Array, noise: Array, innovation: Array
) -> tuple[Array, Array, Array]:
    """The Kalman update: the mean's shift, the triangular root after it, and the log likelihood.

    The state is `root @ z` and the measurement `spread @ z + noise @ e` about their means.
    NaN in the innovation (measurements, batch) skips that measurement. Noise may be singular.
    """
    states, columns, batch = root.shape
    count = len(spread)
    rows = np.zeros((count + states, columns + noise.shape[1], batch))
    _place(rows, 0, 0, spread)
    _place(rows, 0, columns, noise)
    _place(rows, count, 0, root)
    lengths, rest = _squared_lengths(rows), np.zeros((count + states, batch))
    for a in range(count):
        for i in range(batch):
            lengths[a, i] += sizes[a, i]
            if np.isnan(innovation[a, i]):
                rows[a, :, i] = 0
            else:
                rest[a, i] = innovation[a, i]
    lower, log_likelihood = _orthogonalise(rows, lengths), np.zeros(batch)
    for a in range(count):
        for i in range(batch):
            if lower[a, a, i] != 0:
                rest[a, i] /= lower[a, a, i]
                log_likelihood[i] -= (rest[a, i] ** 2 + np.log(2 * np.pi * lower[a, a, i] ** 2)) / 2
        for b in range(a + 1, count + states):
            for i in range(batch):
                rest[b, i] -= lower[b, a, i] * rest[a, i]
    return -rest[count:], lower[count:, count:].copy(), log_likelihood


@kernel
def normalised_squares(errors: Array, cov: Array) -> Array:
    """e' inv(P) e for (size, batch) errors, leaving out directions that P holds to be certain."""
    size, batch = errors.shape
    rest, left, out = cov.copy(), errors.copy(), np.zeros(batch)
    for a in range(size):
        for i in range(batch):
            if rest[a, a, i] > 1e-14 * cov[a, a, i]:
                out[i] += left[a, i] ** 2 / rest[a, a, i]
                for b in range(a + 1, size):
                    share = rest[b, a, i] / rest[a, a, i]
                    left[b, i] -= share * left[a, i]
                    for c in range(a + 1, size):
                        rest[b, c, i] -= share * rest[a, c, i]
    return out
