"""Distributions that do not depend on the state: priors and additive noise."""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, Matrix
from gpbounds.compiled.gaussian import gaussian_log_density
from gpbounds.compiled.stream import Stream
from gpbounds.models.covariance import Frame, as_covariance, as_vector


class Noise(Protocol):
    mean: Array
    cov: Matrix

    @property
    def _root(self) -> Matrix:
        """A root of `cov`."""

    @property
    def _frame(self) -> Frame:
        """Of the inverse of the Fisher information about a shift; singular without a density."""

    def _sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        """Draws of shape (size, runs, points)."""

    def _log_density(self, values: Array, heard: Array) -> Array:
        """At values (size, runs, points), of the components that are `heard` (size, runs)."""

    @property
    def _clusters(self) -> "list[tuple[float, Gaussian]]":
        """The Gaussians that it is made of, with their weights."""

    def _derivatives(self, values: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the log density. A constant one ends in (1, 1)."""


class Gaussian:
    """N(mean, cov). `cov` is a matrix, the list of its diagonal, or one variance.

    It may be singular. The mean is zero unless given.
    """

    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        self.cov = as_covariance("cov", cov)
        size = len(self.cov)
        self.mean = np.zeros(size) if mean is None else as_vector("mean", mean, size)

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean.tolist()}, cov={self.cov.tolist()})"

    @cached_property
    def _frame(self) -> Frame:
        return Frame.of(self.cov)

    @cached_property
    def _root(self) -> Matrix:
        return np.ascontiguousarray(self._frame.root)

    def _sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        return rng.gaussian(self._root, self.mean, runs, points, dtype)

    @cached_property
    def _precisions(self) -> list[float] | None:
        """Of the components, if they are independent."""
        variances = np.diag(self.cov)
        independent = variances.all() and np.count_nonzero(self.cov) == len(variances)
        return (1 / variances).tolist() if independent else None

    def _marginal(self, heard: Array) -> tuple[Matrix, float]:
        """The whitener and the log of the normalising constant of the components heard."""
        whitener, part = np.zeros_like(self.cov), np.ix_(heard, heard)
        if heard.any():
            whitener[part] = Frame.of(self.cov[part]).inverse
        return whitener, np.linalg.slogdet(whitener[part] / np.sqrt(2 * np.pi)).logabsdet

    @cached_property
    def _complete(self) -> tuple[Matrix, float]:
        return self._marginal(np.ones(len(self.cov), bool))

    def _log_density(self, values: Array, heard: Array) -> Array:
        if heard.all():
            marginals, which = [self._complete], np.zeros(heard.shape[1], np.intp)
        else:
            patterns, which = np.unique(heard.T, axis=0, return_inverse=True)
            marginals = [self._marginal(pattern) for pattern in patterns]
        whiteners, offsets = map(np.array, zip(*marginals, strict=True))
        if self.mean.any():
            values = values - self.mean[:, None, None].astype(values.dtype)
        return gaussian_log_density(values, whiteners, offsets, which.ravel())

    @property
    def _clusters(self) -> "list[tuple[float, Gaussian]]":
        return [(1.0, self)]

    def _derivatives(self, values: Array) -> tuple[Array, Array]:
        precision = self._frame.inverse.T @ self._frame.inverse
        gradient = np.einsum("ab,b...->a...", precision, values - self.mean[:, None, None])
        return gradient, precision[:, :, None, None]
