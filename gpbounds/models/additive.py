"""y = function(x, k) + noise."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.compiled.gaussian import affine
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.models.conditional import Blocks, Cluster, Moments, Sensitivity, bend
from gpbounds.models.covariance import Frame
from gpbounds.models.derivatives import numerical_slope
from gpbounds.models.mixture import GaussianMixture
from gpbounds.models.noise import Gaussian, Noise

StateFunction = Callable[[Array, int], Any]


@dataclass(frozen=True, eq=False)
class Additive:
    """y = function(x, k) + noise, where k is the step being produced or measured.

    `x` is (states, points), and `function` returns the components of y. `jacobian`
    returns a row of slopes for each; without it, they are found numerically.
    """

    function: StateFunction
    noise: Noise
    jacobian: StateFunction | None = None
    _: KW_ONLY
    _steady: bool = field(default=False, repr=False)
    _scale: Array | None = field(default=None, repr=False)  # of each state; the Model sets it

    def __post_init__(self) -> None:
        if not callable(self.function) or not isinstance(self.noise, Gaussian | GaussianMixture):
            raise InputError(
                "Additive takes a function f(x, k), and a Gaussian or GaussianMixture."
            )

    @property
    def size(self) -> int:
        return len(self.noise.mean)

    @property
    def _frame(self) -> Frame:
        return self.noise._frame

    def _prepare(self) -> dict[str, object]:
        return {}

    @property
    def _name(self) -> str:
        return f"The function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def _components(self, x: Array, k: int) -> Sequence[Array]:
        # The function sees one column for each point, so that `F @ x` works.
        columns = x.reshape(len(x), -1)
        found = self.function(columns, k)
        if not isinstance(found, list | tuple) and np.ndim(found) < 2:
            found = [found]  # a single component
        shapes = [np.shape(component) for component in found]
        if len(found) != self.size or not set(shapes) <= {(), columns.shape[1:]}:
            raise InputError(
                f"{self._name} returns {len(found)} component(s) of shapes {shapes} for x of shape "
                f"{columns.shape}. Its noise needs {self.size}, each with a value for each column."
            )
        return [np.reshape(c, x.shape[1:]) if np.ndim(c) else c for c in found]

    def _step_by_step(self) -> "Additive":
        """The same, for states whose last axis holds the steps from k on."""
        return self if self._steady else _OverSteps(self.function, self.noise, _steady=True)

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
        if self.jacobian is None:
            scale, zero = (
                np.ones(len(x)) if self._scale is None else self._scale,
                np.zeros(self.size),
            )
            slope, rounding = numerical_slope(lambda at: self._shifted(at, k, zero), x, scale)
            return Sensitivity(slope, None, None, rounding)
        entries = [entry for row in self.jacobian(x.reshape(len(x), -1), k) for entry in row]
        if len(entries) != self.size * len(x):
            raise InputError(f"{self._name} needs a jacobian of {self.size} row(s) of {len(x)}.")
        constant = not any(np.ndim(entry) for entry in entries)
        slope = np.empty((len(entries), *((1, 1) if constant else x.shape[1:])))
        for row, entry in zip(slope, entries, strict=True):
            row.reshape(-1)[:] = entry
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


class _OverSteps(Additive):
    def _components(self, x: Array, k: int) -> Sequence[Array]:
        out = np.empty((self.size, *x.shape[1:]))
        for i in range(x.shape[2]):
            for row, component in zip(out, super()._components(x[:, :, i], k + i), strict=True):
                row[:, i] = component
        return list(out)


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
