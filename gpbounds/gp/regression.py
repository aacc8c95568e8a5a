"""Exact Gaussian process regression with one output (Zhao et al. 2019, section II)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from gpbounds.arrays import Array, Matrix
from gpbounds.gp.kernels import Kernel
from gpbounds.gp.means import Mean

CHUNK = 256


class Prediction(NamedTuple):
    """A new noisy reading's mean and variance, and their gradients: (inputs, points) each."""

    mean: Array
    variance: Array
    mean_gradient: Array
    variance_gradient: Array


class Regressor(Protocol):
    """One exact GP, or a committee that stands in for it."""

    @property
    def inputs(self) -> Array: ...

    @property
    def targets(self) -> Array: ...

    @property
    def mean(self) -> Mean: ...

    @property
    def kernel(self) -> Kernel: ...

    @property
    def noise(self) -> float: ...

    def predict(self, x: Array, gradients: bool = False) -> Prediction: ...


def distances(left: Array, right: Array) -> Matrix:
    """Between the columns of two (inputs, points) arrays."""
    return np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(left, right, strict=True)))


def factorise(gram: Matrix, noise: float) -> Matrix:
    """The Cholesky factor of gram + noise * I, adding jitter only where repeated points need it."""
    identity = np.eye(len(gram))
    for jitter in (0, 1e-12, 1e-10, 1e-8):
        try:
            return np.linalg.cholesky(gram + (noise + jitter * gram[0, 0]) * identity)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")


@dataclass(frozen=True, eq=False)
class GP:
    """A GP given `targets` (points,) at `inputs` (inputs, points), read with variance `noise`."""

    inputs: Array
    targets: Array
    mean: Mean
    kernel: Kernel
    noise: float

    @cached_property
    def _solved(self) -> tuple[Matrix, Array]:
        """inv(L)', where L L' = K, and inv(K) (y - m)."""
        factor = factorise(self.kernel(distances(self.inputs, self.inputs)), self.noise)
        whitener = solve_triangular(factor, np.eye(len(factor)), lower=True).T
        whitener[np.abs(whitener) < 1e-100] = 0  # their products would be slow subnormals
        return whitener, whitener @ ((self.targets - self.mean(self.inputs)) @ whitener)

    def _neighbourhoods(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Chunks of the points within reach of the data, each with the training points near it."""
        reach = self.kernel.reach * self.kernel.length

        def near(points: Array, others: Array) -> Array:
            low, high = others.min(1, keepdims=True), others.max(1, keepdims=True)
            gap = np.maximum(low - points, points - high).clip(0)
            return np.flatnonzero((gap**2).sum(0) < reach**2)

        chosen = near(x, self.inputs)
        chosen = chosen[np.lexsort(np.floor(x[:, chosen] * (3 / reach)))]  # tile by tile
        for start in range(0, len(chosen), CHUNK):
            chunk = chosen[start : start + CHUNK]
            yield chunk, near(self.inputs, x[:, chunk])

    def predict(self, x: Array, gradients: bool = False) -> Prediction:
        """Equations (8a) and (10) at x (inputs, points); if asked for, (77) and (80) too."""
        whitener, weights = self._solved
        mean, explained = self.mean(x), np.zeros(x.shape[1])
        mean_gradient = self.mean.gradient(x) if gradients else np.empty((0, x.shape[1]))
        variance_gradient = np.zeros_like(mean_gradient)
        for chunk, near in self._neighbourhoods(x):
            points, inputs, rows = x[:, chunk], self.inputs[:, near], whitener[near]
            distance = distances(points, inputs)
            cross = self.kernel(distance)
            white = cross @ rows
            mean[chunk] += cross @ weights[near]
            explained[chunk] = np.einsum("ij,ij->i", white, white)
            if gradients:
                slope = self.kernel.slope(distance) * (points[:, :, None] - inputs[:, None, :])
                mean_gradient[:, chunk] += slope @ weights[near]
                variance_gradient[:, chunk] = -2 * np.einsum("dij,ij->di", slope, white @ rows.T)
        variance = (self.kernel.variance - explained).clip(0) + self.noise
        return Prediction(mean, variance, mean_gradient, variance_gradient)


def predict_all(gps: Sequence[Regressor], x: Array, gradients: bool = False) -> Prediction:
    """The predictions of independent GPs, stacked along a new first axis."""
    parts = zip(*(gp.predict(x, gradients) for gp in gps), strict=True)
    return Prediction(*map(np.stack, parts))
