"""Exact Gaussian process regression with one output (Zhao et al. 2019, section II)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, cast

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from gpbounds.arrays import Array, Matrix
from gpbounds.gp.kernels import Kernel, SquaredExponential
from gpbounds.gp.means import Mean

CHUNK = 256
NOISY = 0.05  # of the kernel's variance; the inverse then loses at most five digits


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
    """The distances between the columns of two (inputs, points) arrays."""
    return np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(left, right, strict=True)))


def factorise(gram: Matrix, noise: float | Array) -> Matrix:
    """The Cholesky factor of gram + diag(noise), with jitter only where repeated points need it."""
    for jitter in (0, 1e-12, 1e-10, 1e-8):
        noisy = gram.astype(float)
        noisy.flat[:: len(gram) + 1] += noise + jitter * float(gram[0, 0])
        try:
            return np.linalg.cholesky(noisy)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")


class Posterior:
    """What a GP's posterior needs of K = gram + diag(noise), the covariance of its readings.

    With `cross` the kernel between new points and the readings, the mean is `cross @ weights`, and
    the readings take `(cross @ whitener)^2`, summed along each row, off the variance.
    """

    def __init__(self, gram: Matrix, noise: float | Array) -> None:
        self._factor = factorise(gram, noise)

    def weights(self, targets: Array) -> Array:
        """inv(K) @ targets, for targets (points,) or (points, outputs)."""
        return cho_solve((self._factor.T, False), targets, check_finite=False)

    def precision(self) -> Matrix:
        """inv(K)."""
        half = lapack.dpotri(self._factor, lower=True)[0]
        return _without_tiny_entries(np.ascontiguousarray(half + np.tril(half, -1).T))

    def whitener(self, dtype: type = float) -> Matrix:
        """inv(L)', where L L' = K."""
        inverse = solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)
        return _without_tiny_entries(inverse.T.astype(dtype, copy=False))


def _without_tiny_entries(matrix: Matrix) -> Matrix:
    """Zero, in place, the entries whose products would be slow subnormals."""
    matrix[np.abs(matrix) < (1e-12 if matrix.dtype == np.float32 else 1e-100)] = 0
    return matrix


@dataclass(frozen=True, eq=False)
class GP:
    """A GP given `targets` (points,) at `inputs` (inputs, points), read with variance `noise`."""

    inputs: Array
    targets: Array
    mean: Mean
    kernel: Kernel
    noise: float
    scatter: float = 0.0  # the variance that a new reading has besides, where targets are means

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether K may be inverted, so that a prediction needs only the block of near points."""
        return self.noise > NOISY * self.kernel.variance

    @cached_property
    def _solver(self) -> Matrix:
        """inv(K) if the readings are noisy, and else inv(L)', where L L' = K."""
        posterior = Posterior(self.kernel(distances(self.inputs, self.inputs)), self.noise)
        return posterior.precision() if self._is_noisy else posterior.whitener()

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

    def explaining(self, x: Array) -> tuple[Matrix, Matrix]:
        """Rows for the points x, whose products are what the data take off their covariance."""
        cross = self.kernel(distances(x, self.inputs))
        solved = cross @ self._solver
        return solved, cross if self._is_noisy else solved

    def is_like(self, other: object) -> bool:
        """Whether only the targets and the mean differ, so that the variances are the same."""
        if not isinstance(other, GP) or (self.kernel, self.noise) != (other.kernel, other.noise):
            return False
        return self.scatter == other.scatter and np.array_equal(self.inputs, other.inputs)

    def predict(self, x: Array, gradients: bool = False) -> Prediction:
        """Equations (8a) and (10) at x (inputs, points); if asked for, (77) and (80) too."""
        return self.predict_with([self], x, gradients)[0]

    def predict_with(self, alike: "Sequence[GP]", x: Array, gradients: bool) -> list[Prediction]:
        """Predict for several GPs that are like this one, at the cost of one."""
        rests = np.array([gp.targets - gp.mean(gp.inputs) for gp in alike])
        solver, noisy = self._solver, self._is_noisy
        weights = solver @ (rests if noisy else rests @ solver).T
        means = np.array([gp.mean(x) for gp in alike])
        explained = np.zeros(x.shape[1])
        by_means = np.array([gp.mean.gradient(x) if gradients else x[:0] for gp in alike])
        by_variance = np.zeros_like(by_means[0])
        for chunk, near in self._neighbourhoods(x):
            points = x[:, chunk]
            inputs = self.inputs[:, near]
            rows = solver[np.ix_(near, near)] if noisy else solver[near]
            distance = distances(points, inputs)
            cross = self.kernel(distance)
            solved = cross @ rows
            means[:, chunk] += (cross @ weights[near]).T
            explained[chunk] = np.einsum("ij,ij->i", solved, cross if noisy else solved)
            if gradients:
                slope = self.kernel.slope(distance) * (points[:, :, None] - inputs[:, None, :])
                by_means[:, :, chunk] += (slope @ weights[near]).transpose(2, 0, 1)
                solved = solved if noisy else solved @ rows.T
                by_variance[:, chunk] = -2 * np.einsum("dij,ij->di", slope, solved)
        variance = (self.kernel.variance - explained).clip(0) + self.noise + self.scatter
        return [
            Prediction(m, variance, g, by_variance) for m, g in zip(means, by_means, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Trend:
    """A mean function with noise, where a GP is expected."""

    inputs: Array
    targets: Array
    mean: Mean
    noise: float
    kernel: Kernel = SquaredExponential(0.0, 1.0)  # noqa: RUF009 (it is frozen)

    def predict(self, x: Array, gradients: bool = False) -> Prediction:
        slope = self.mean.gradient(x) if gradients else x[:0]
        return Prediction(self.mean(x), np.full(x.shape[1], self.noise), slope, 0 * slope)


def predict_all(gps: Sequence[Regressor], x: Array, gradients: bool = False) -> Prediction:
    """The predictions of independent GPs, stacked along a new first axis."""
    first = gps[0]
    if isinstance(first, GP) and all(map(first.is_like, gps[1:])):
        each = first.predict_with(cast(Sequence[GP], gps), x, gradients)
    else:
        each = [gp.predict(x, gradients) for gp in gps]
    return Prediction(*map(np.stack, zip(*each, strict=True)))
