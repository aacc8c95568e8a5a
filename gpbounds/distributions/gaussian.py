"""The Gaussian, as a prior or as noise."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, Matrix, as_vector
from gpbounds.compiled.gaussian import gaussian_log_density
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame, as_covariance


class Gaussian:
    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        self.cov = as_covariance("cov", cov)
        size = self.size = len(self.cov)
        self.mean = np.zeros(size) if mean is None else as_vector("mean", mean, size)

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean.tolist()}, cov={self.cov.tolist()})"

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.cov)

    @cached_property
    def root(self) -> Matrix:
        return np.ascontiguousarray(self.frame.root)

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        return rng.gaussian(self.root, self.mean, runs, points, dtype)

    @cached_property
    def precisions(self) -> list[float] | None:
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
    def complete(self) -> tuple[Matrix, float]:
        return self._marginal(np.ones(len(self.cov), bool))

    def log_density(self, values: Array, heard: Array) -> Array:
        if heard.all():
            marginals, which = [self.complete], np.zeros(heard.shape[1], np.intp)
        else:
            patterns, which = np.unique(heard.T, axis=0, return_inverse=True)
            marginals = [self._marginal(pattern) for pattern in patterns]
        whiteners, offsets = map(np.array, zip(*marginals, strict=True))
        if self.mean.any():
            values = values - self.mean[:, None, None].astype(values.dtype)
        return gaussian_log_density(values, whiteners, offsets, which.ravel())

    @property
    def clusters(self) -> "list[tuple[float, Gaussian]]":
        return [(1.0, self)]

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        precision = self.frame.inverse.T @ self.frame.inverse
        gradient = np.einsum("ab,b...->a...", precision, values - self.mean[:, None, None])
        return gradient, precision[:, :, None, None]
