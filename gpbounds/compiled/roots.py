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
                for i in range(len(target)):
                    target[i] = source[0]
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
    root: Array, spread: Array, sizes: Array, noise: Array, innovation: Array, weigh: bool
) -> tuple[Array, Array, Array]:
    """The Kalman update: the mean's shift, the triangular root after it, and, if asked
    to `weigh`, the log likelihood.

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
            rest[a, i] = 0.0 if np.isnan(innovation[a, i]) else innovation[a, i]
        for c in range(rows.shape[1]):
            for i in range(batch):
                rows[a, c, i] = 0.0 if np.isnan(innovation[a, i]) else rows[a, c, i]
    lower, log_likelihood = _orthogonalise(rows, lengths), np.zeros(batch)
    for a in range(count):
        for i in range(batch):
            rest[a, i] /= lower[a, a, i] if lower[a, a, i] != 0 else 1.0
        for i in range(batch if weigh else 0):
            if lower[a, a, i] != 0:
                log_likelihood[i] -= (rest[a, i] ** 2 + np.log(2 * np.pi * lower[a, a, i] ** 2)) / 2
        for b in range(a + 1, count + states):
            for i in range(batch):
                rest[b, i] -= lower[b, a, i] * rest[a, i]
    after = np.empty((states, states, batch))
    for a in range(states):
        for i in range(batch):
            rest[count + a, i] *= -1
        for b in range(states):
            for i in range(batch):
                after[a, b, i] = lower[count + a, count + b, i]
    return rest[count:], after, log_likelihood


@kernel
def normalised_squares(errors: Array, cov: Array, members: Array) -> Array:
    """e' inv(P) e over the `members` of errors (steps, size, batch), as (steps, batch).

    Directions that P holds to be certain are left out.
    """
    steps, _, batch = errors.shape
    size, out = len(members), np.zeros((steps, batch))
    rest, left, inverse = np.empty((size, size, batch)), np.empty((size, batch)), np.empty(batch)
    for k in range(steps):
        for a in range(size):
            for i in range(batch):
                left[a, i] = errors[k, members[a], i]
            for b in range(a + 1):
                for i in range(batch):
                    rest[a, b, i] = cov[k, members[a], members[b], i]
        for a in range(size):
            total, first = out[k], cov[k, members[a], members[a]]
            for i in range(batch):
                inverse[i] = 1 / rest[a, a, i] if rest[a, a, i] > 1e-14 * first[i] else 0.0
                total[i] += left[a, i] ** 2 * inverse[i]
            for b in range(a + 1, size):
                for i in range(batch):
                    left[b, i] -= rest[b, a, i] * inverse[i] * left[a, i]
                for c in range(a + 1, b + 1):
                    for i in range(batch):
                        rest[b, c, i] -= rest[b, a, i] * inverse[i] * rest[c, a, i]
    return out
