"""Readings whose mean and width come from GPs, and whose errors have long tails."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.protocols import Moments, Sensitivity


class HeavyTailedGp:
    """y = mean(x) + deviation(x) z. For the outputs `tailed`, z is from a mixture, and else normal.

    `fit_shape` runs at first use.
    """

    angles: Sequence[int] = ()
    steady = True

    def __init__(
        self, maps: GPConditional, tailed: Array, fit_shape: Callable[[], GaussianMixture]
    ) -> None:
        self.maps, self.size, self.tailed, self._fit_shape = maps, maps.size, tailed, fit_shape

    @cached_property
    def shape(self) -> GaussianMixture:
        return self._fit_shape()

    @property
    def frame(self) -> Frame:
        return self.maps.frame

    def prepare(self) -> dict[str, object]:
        shape = {
            name: getattr(self.shape, name).ravel().tolist()
            for name in ("weights", "means", "covs")
        }
        gain = float(self._informations[0] * self.shape.cov[0, 0])
        return self.maps.prepare() | {"range_errors": shape | {"information_times_variance": gain}}

    def _each(self, tailed: float, normal: float, dimensions: int) -> Array:
        return np.where(self.tailed, tailed, normal).reshape(-1, *[1] * (dimensions - 1))

    def _maps_at(self, x: Array) -> tuple[Array, Array]:
        (cluster,) = self.maps.clusters(x, 1)
        assert cluster.deviation is not None
        return cluster.mean, cluster.deviation

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        mean, deviation = self._maps_at(x)
        for row, width, tailed in zip(mean, deviation, self.tailed, strict=True):
            draw = (
                self.shape.sample(x.shape[1], x.shape[2], rng, x.dtype)
                if tailed
                else rng.normal(1, x.shape[1], x.shape[2], x.dtype)
            )
            row += width * draw[0]
        return mean

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        out = np.zeros(x.shape[1:], x.dtype)
        for row, (mean, deviation) in self.maps.of_outputs(np.isfinite(y).sum(1) > 0, x):
            heard = np.isfinite(y[row])
            z = (np.where(heard, y[row], 0).astype(x.dtype)[:, None] - mean) / deviation
            logs = self._log_shape(z) if self.tailed[row] else -z * z / 2
            out += heard[:, None] * (logs - np.log(deviation) - float(np.log(2 * np.pi) / 2))
        return out

    def _log_shape(self, z: Array) -> Array:
        parts = self.shape.weights, self.shape.means.ravel(), self.shape.covs.ravel()
        terms = [
            float(np.log(weight / np.sqrt(variance))) - (z - mean) ** 2 * (0.5 / variance)
            for weight, mean, variance in zip(*(part.tolist() for part in parts), strict=True)
        ]
        top = np.maximum.reduce(terms)
        return top + np.log(sum(np.exp(np.maximum(term - top, -40)) for term in terms))

    def mean_and_deviation(self, x: Array) -> tuple[Array, Array]:
        mean, deviation = self._maps_at(x)
        mean += deviation * self._each(self.shape.mean[0], 0, x.ndim)
        deviation *= self._each(np.sqrt(self.shape.cov[0, 0]), 1, x.ndim)
        return mean, deviation

    def moments(self, x: Array, k: int) -> Moments:
        mean, deviation = self.mean_and_deviation(x)
        return Moments(mean, np.eye(self.size, dtype=x.dtype)[:, :, None, None] * deviation)

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        _, variance, by_mean, by_variance = self.maps.jacobians(x)
        shift = self._each(self.shape.mean[0], 0, by_mean.ndim) / (2 * np.sqrt(variance[:, None]))
        precision = 1 / (variance * self._each(self.shape.cov[0, 0], 1, x.ndim))
        return Sensitivity(by_mean + shift * by_variance, precision, None)

    def normal_scores(self, y: Array, x: Array) -> Array:
        """Of y (size, ...): standard normal where the model holds."""
        mean, deviation = self._maps_at(x)
        z, shape = (y - mean) / deviation, self.shape
        white = (z[self.tailed][..., None] - shape.means.ravel()) / np.sqrt(shape.covs.ravel())
        z[self.tailed] = ndtri((ndtr(white) @ shape.weights).clip(1e-6, 1 - 1e-6))
        return z

    @cached_property
    def _informations(self) -> Array:
        """Of z's location, across, and of its log scale."""

        def products(z: Array) -> Array:
            pull = self.shape.derivatives(z)[0][0]
            stretch = z[0] * pull - 1
            return np.stack([pull * pull, pull * stretch, stretch * stretch])

        return self.shape.expectations(products)[0]

    def whitened(self, x: Array) -> tuple[Array, Array]:
        """Two rows (size, states, ...) for each output, whose squares add up to its information."""
        _, variance, by_mean, by_variance = self.maps.jacobians(x)
        shift, stretch = by_mean / np.sqrt(variance[:, None]), by_variance / (2 * variance[:, None])
        pairs = zip(self._informations, (1, 0, 2), strict=True)
        a, b, c = (self._each(own, normal, shift.ndim) for own, normal in pairs)
        return np.sqrt(a) * (shift + b / a * stretch), np.sqrt(c - b * b / a) * stretch

    def information(self, x: Array, k: int) -> Array:
        rows = np.concatenate(self.whitened(x))
        return np.einsum("ia...,ib...->ab...", rows, rows)
