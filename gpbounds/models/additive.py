"""y = function(x, k) + noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.compiled.gaussian import affine
from gpbounds.compiled.stream import Stream
from gpbounds.models.conditional import Blocks, Cluster, Moments, Sensitivity, bend
from gpbounds.models.covariance import Frame
from gpbounds.models.noise import Noise

StateFunction = Callable[[Array, int], Any]


@dataclass(frozen=True, eq=False)
class Additive:
    """`function(x, k)` gives the components of the mean, `jacobian(x, k)` their rows of slopes."""

    function: StateFunction
    noise: Noise
    jacobian: StateFunction
    _steady: bool = field(default=False, repr=False, kw_only=True)

    @property
    def size(self) -> int:
        return len(self.noise.mean)

    @property
    def _frame(self) -> Frame:
        return self.noise._frame

    def _prepare(self) -> dict[str, object]:
        return {}

    def _components(self, x: Array, k: int) -> Sequence[Array]:
        return self.function(x, k)

    def _sample(self, x: Array, k: int, rng: Stream) -> Array:
        out = self.noise._sample(x.shape[1], x.shape[2], rng, x.dtype)
        for row, component in zip(out, self._components(x, k), strict=True):
            row += component
        return out

    def _log_density(self, y: Array, x: Array, k: int) -> Array:
        residual = np.empty((self.size, *x.shape[1:]), x.dtype)
        readings = y[:, :, None].astype(x.dtype)
        for row, reading, component in zip(residual, readings, self._components(x, k), strict=True):
            np.subtract(reading, component, out=row)
        return self.noise._log_density(residual, ~np.isnan(y))

    def _shifted(self, x: Array, k: int, shifts: Array) -> Array:
        out = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, component, shift in zip(out, self._components(x, k), shifts.tolist(), strict=True):
            np.add(component, shift, out=row)
        return out

    def _moments(self, x: Array, k: int) -> Moments:
        return Moments(self._shifted(x, k, self.noise.mean), self.noise._root[:, :, None, None])

    def _sensitivity(self, x: Array, k: int) -> Sensitivity:
        entries = [entry for row in self.jacobian(x, k) for entry in row]
        constant = not any(np.ndim(entry) for entry in entries)
        slope = np.empty((len(entries), *((1, 1) if constant else x.shape[1:])))
        for row, entry in zip(slope, entries, strict=True):
            row[...] = entry
        return Sensitivity(slope.reshape(self.size, len(x), *slope.shape[1:]), None, None)

    def _clusters(self, x: Array, k: int) -> list[Cluster]:
        return [
            Cluster(weight, self._shifted(x, k, noise.mean), noise, None)
            for weight, noise in self.noise._clusters
        ]

    def _score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        pull, _ = self.noise._derivatives(y - self._shifted(x, k, np.zeros(self.size)))
        return np.einsum("i...,ia...->a...", pull, self._sensitivity(x, k).slope), -pull

    def _curvature(self, y: Array, x: Array, k: int, nudge: Array) -> Blocks:
        pull, own = self.noise._derivatives(y - self._shifted(x, k, np.zeros(self.size)))
        slope = self._sensitivity(x, k).slope
        cross = -np.einsum("ij...,ja...->ia...", own, slope)
        given = -np.einsum("ia...,ib...->ab...", slope, cross)

        def gradient(slope: Array) -> Array:
            return -np.einsum("i...,ia...->a...", pull, slope)

        second = bend(
            lambda at: gradient(self._sensitivity(at, k).slope), x, gradient(slope), nudge
        )
        return Blocks(given + second, cross, own)


@dataclass(frozen=True, eq=False)
class Linear:
    """The function x -> matrix @ x."""

    matrix: Matrix

    def __call__(self, x: Array, k: int) -> Array:
        flat = np.ascontiguousarray(x).reshape(len(x), -1)
        return affine(self.matrix, np.zeros(len(self.matrix)), flat).reshape(-1, *x.shape[1:])

    def plus(self, noise: Noise) -> Additive:
        return Additive(self, noise, jacobian=self._jacobian, _steady=True)

    def _jacobian(self, x: Array, k: int) -> Matrix:
        return self.matrix
