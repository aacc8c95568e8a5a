"""Checking and factorising covariances, at any scale and of any rank."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, Matrix, as_numbers
from gpbounds.errors import InputError

NO_VARIANCE = 1e-12  # of a component's own, if no more is left given the others


def is_positive_diagonal(cov: Matrix) -> bool:
    return np.count_nonzero(cov) == len(cov) and bool(cov.diagonal().min() > 0)


def as_covariance(name: str, value: ArrayLike, size: int | None = None) -> Matrix:
    """A checked covariance, from a matrix, the list of its diagonal, or one variance."""
    array = as_numbers(name, value)
    cov = np.diag(np.atleast_1d(array)) if array.ndim < 2 else array
    size = size or len(cov)
    if cov.shape != (size, size):
        raise InputError(f"{name} must be {size} by {size}, but its shape is {array.shape}.")
    if is_positive_diagonal(cov):
        return cov.copy()
    scale = _scale(cov)
    scaled = cov / scale / scale[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-9:
        raise InputError(f"{name} is a covariance and must be symmetric, but it is not.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-12 or cov[np.diag(cov) == 0].any():
        raise InputError(
            f"{name} is a covariance, but it has a negative eigenvalue "
            f"({np.linalg.eigvalsh(cov)[0]:.3g}). Check its signs and off-diagonal entries."
        )
    return (cov + cov.T) / 2


def _scale(cov: Array) -> Array:
    variances = np.abs(np.diagonal(cov, axis1=-2, axis2=-1))
    return np.sqrt(np.where(variances > 0, variances, 1))


def _spectrum(cov: Array) -> tuple[Array, Array, Array]:
    """Of the correlation matrix, so that a variance of 1e-12 beside one of 1e6 is not lost."""
    scale = _scale(cov)
    values, vectors = np.linalg.eigh(cov / scale[..., None] / scale[..., None, :])
    return scale, np.where(values > 1e-14 * values[..., -1:].clip(0), values, 0), vectors


def square_roots(covs: Array) -> Array:
    """L with L L' = cov for (size, size, ...) matrices, less any negative rounding in them."""
    scale, values, vectors = _spectrum(np.moveaxis(covs, (0, 1), (-2, -1)))
    roots = scale[..., None] * vectors * np.sqrt(values)[..., None, :]
    return np.ascontiguousarray(np.moveaxis(roots, (-2, -1), (0, 1)))


def cholesky(covs: Array) -> Array:
    """The lower roots of many (size, size, ...) matrices; NaN where not positive definite."""
    lower = np.zeros_like(covs)
    for j in range(len(covs)):
        column = covs[j:, j] - np.einsum("ic...,c...->i...", lower[j:, :j], lower[j, :j])
        sound = column[0] > 10 * np.finfo(covs.dtype).eps * covs[j, j]
        lower[j:, j] = column / np.sqrt(np.where(sound & (column[0] > 0), column[0], np.nan))
    return lower


def semidefinite_cholesky(covs: Array) -> Array:
    """As `cholesky`, with a column of zeros for each component that those before it determine."""
    lower, variances = np.zeros(covs.shape), np.abs(np.einsum("aa...->a...", covs))
    for j in range(len(covs)):
        column = covs[j:, j] - np.einsum("ic...,c...->i...", lower[j:, :j], lower[j, :j])
        is_random = column[0] > NO_VARIANCE * variances[j]
        is_rounding = (column**2 <= NO_VARIANCE * variances[j] * variances[j:]).all(0)
        is_determined = is_rounding & (column[0] >= -1e-9 * variances[j])
        scaled = column / np.sqrt(np.where(is_random, column[0], np.nan))
        lower[j:, j] = np.where(is_determined & ~is_random, 0, scaled)
    return lower


def lower_root(
    cov: Sequence[Sequence[Any]], inverse_root: Callable[[Any, Any], Any]
) -> list[list[Any]]:
    """As `semidefinite_cholesky`, for one matrix of terms or of traced numbers.

    `inverse_root` takes what is left of a variance and the whole of it. It gives 1 / sqrt of the
    first, or 0 if nothing is left.
    """
    size = len(cov)
    lower: list[list[Any]] = [[0.0] * size for _ in range(size)]
    for j in range(size):
        column = [
            cov[i][j] - sum(lower[i][c] * lower[j][c] for c in range(j)) for i in range(j, size)
        ]
        inverse = inverse_root(column[0], cov[j][j])
        for i in range(j, size):
            lower[i][j] = column[i - j] * inverse
    return lower


def solve_lower(lower: Array, right: Array) -> Array:
    """inv(lower) @ right, for many (size, size, ...) and (size, columns, ...) matrices.

    The row for a column of zeros, as in a `semidefinite_cholesky`, is zero.
    """
    solved, pivots = np.empty(right.shape), np.einsum("aa...->a...", lower)
    if not pivots.all():
        pivots = np.where(pivots == 0, np.inf, pivots)
    for i in range(len(lower)):
        known = np.einsum("j...,jc...->c...", lower[i, :i], solved[:i])
        solved[i] = (right[i] - known) / pivots[i]
    return solved


def inverses(matrices: Array) -> Array:
    """Of (size, size, ...) matrices; NaN where one is not positive definite."""
    with np.errstate(all="ignore"):
        identity = np.eye(len(matrices)).reshape(matrices.shape[:2] + (1,) * (matrices.ndim - 2))
        rows = solve_lower(cholesky(matrices), np.broadcast_to(identity, matrices.shape))
    return np.einsum("ia...,ib...->ab...", rows, rows)


class Frame(NamedTuple):
    """Coordinates in which a noise has `rank` independent unit components, and zeros after them."""

    basis: Matrix
    inverse: Matrix
    rank: int

    @classmethod
    def of(cls, cov: Matrix) -> "Frame":
        scale, values, vectors = _spectrum(cov)
        order = np.argsort(values == 0, kind="stable")
        values, vectors = values[order], vectors[:, order]
        lengths = np.sqrt(np.where(values > 0, values, 1))
        basis, inverse = scale[:, None] * vectors * lengths, (vectors / lengths).T / scale
        return cls(basis, np.ascontiguousarray(inverse), int(np.count_nonzero(values)))

    @classmethod
    def unit(cls, size: int) -> "Frame":
        return cls(np.eye(size), np.eye(size), size)

    @property
    def root(self) -> Matrix:
        """The (size, rank) root of the covariance."""
        return np.ascontiguousarray(self.basis[:, : self.rank])

    @property
    def full(self) -> bool:
        return self.rank == len(self.basis)
