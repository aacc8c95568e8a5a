"""y = function(x, k) + noise."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array
from gpbounds.compiled.gaussian import add_into, add_log_density
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.models.angles import WIDE, checked_angles, turns, wrapped_log_density
from gpbounds.models.conditional import Blocks, Cluster, Context, Moments, Sensitivity, bend
from gpbounds.models.covariance import Frame, as_numbers
from gpbounds.models.distribution import Distribution
from gpbounds.models.functions import Function, Linear, StateFunction
from gpbounds.models.mixture import GaussianMixture
from gpbounds.models.noise import Gaussian, Noise


class Additive(Distribution):
    """y = function(x, k) + noise, where k is the step being produced or measured.

    `x` is (states, points), and `function` returns the components of y; a matrix stands for
    `matrix @ x`. `jacobian` returns a row of slopes for each component; without it, they are found
    numerically. `angles` are the places of the components that are angles, in radians.
    """

    def __init__(
        self,
        function: StateFunction | ArrayLike,
        noise: Noise,
        jacobian: StateFunction | None = None,
        *,
        angles: Sequence[int] = (),
        _steady: bool = False,
    ) -> None:
        if not isinstance(noise, Gaussian | GaussianMixture):
            raise InputError(
                "Additive takes a function f(x, k), and a Gaussian or GaussianMixture."
            )
        if not (jacobian is None or callable(jacobian)):
            raise InputError("The jacobian must be a function of (x, k), like the function.")
        self.noise: Noise = noise
        self.size, self.jacobian = len(noise.mean), jacobian
        self.angles = checked_angles(angles, self.size)
        self.function = function if callable(function) else self._linear(function)
        self._wide_angles = {i: d for i in self.angles if WIDE * (d := self._breadth(i)) > np.pi}
        self._steady = _steady or isinstance(self.function, Linear)
        self._function = Function(self.function, (self.size,), self.angles)

    def _breadth(self, i: int) -> float:
        """The standard deviation of a Gaussian that reaches as far as component i of the noise."""
        return max(
            abs(part.mean[i] - self.noise.mean[i]) / WIDE + np.sqrt(part.cov[i, i])
            for _, part in self.noise._clusters
        )

    def _linear(self, function: ArrayLike) -> Linear:
        matrix = np.atleast_2d(as_numbers("A function that is given as a matrix", function))
        if matrix.shape[:-1] != (self.size,):
            raise InputError(
                f"The matrix has shape {matrix.shape}, and its noise needs {self.size} row(s)."
            )
        return Linear(matrix)

    def __repr__(self) -> str:
        return f"Additive({self.function!r}, {self.noise!r}, angles={list(self.angles)})"

    @property
    def _frame(self) -> Frame:
        return self.noise._frame

    def _within(self, context: Context) -> Self:
        states = len(context.states)
        if isinstance(self.function, Linear) and self.function.matrix.shape[1] != states:
            raise InputError(
                f"A matrix of shape {self.function.matrix.shape} cannot multiply {states} states."
            )
        placed = copy(self)
        placed._function = replace(self._function, **context._asdict())
        return placed

    def _prepare(self) -> dict[str, object]:
        return {}

    def _components(self, x: Array, k: int, watch: bool = True) -> Sequence[Array]:
        return self._function.components(x, k, watch)

    def _step_by_step(self) -> "Additive":
        """The same, for states whose last axis holds the steps from k on."""
        if self._steady:
            return self
        stepwise = _OverSteps(self.function, self.noise, _steady=True)
        stepwise._function = self._function
        return stepwise

    def _rows(self, x: Array, k: int) -> Iterator[Array]:
        """The components as kernels take them. The caller looks for NaN in its own pass."""
        for component in self._components(x, k, watch=False):
            whole = component if component.ndim else np.full(x.shape[1:], component)
            row = np.ascontiguousarray(whole, x.dtype).view()
            row.flags.writeable = False  # as a view of x is, so that one compiled kernel does
            yield row

    def _sample(self, x: Array, k: int, rng: Stream) -> Array:
        out = self.noise._sample(x.shape[1], x.shape[2], rng, x.dtype)
        out = np.ascontiguousarray(out)
        rows = zip(out.reshape(self.size, -1), self._rows(x, k), strict=True)
        if not min(add_into(row, values.reshape(-1)) for row, values in rows):
            self._components(x, k)
        return out

    def _residual(self, y: Array, x: Array, k: int) -> Array:
        """y - function, for y (size, runs, points or 1)."""
        residual = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, reading, component in zip(residual, y, self._components(x, k), strict=True):
            np.subtract(reading, component, out=row)
        for i in self.angles:
            bias = float(self.noise.mean[i])
            residual[i] -= turns(residual[i] - bias if bias else residual[i])
        return residual

    def _log_density(self, y: Array, x: Array, k: int) -> Array:
        precisions = self.noise._precisions if isinstance(self.noise, Gaussian) else None
        if precisions and not self._wide_angles:
            out, readings = np.zeros(x.shape[1:], x.dtype), y - self.noise.mean[:, None]
            finite = [
                add_log_density(out, readings[i], row, precisions[i], i in self.angles)
                for i, row in enumerate(self._rows(x, k))
            ]
            if not all(finite):
                self._components(x, k)
            return out
        residual = self._residual(y[:, :, None].astype(x.dtype), x, k)
        density = partial(self.noise._log_density, heard=~np.isnan(y))
        return wrapped_log_density(density, residual, self._wide_angles)

    def _shifted(self, x: Array, k: int, shifts: Array) -> Array:
        out = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, component, shift in zip(out, self._components(x, k), shifts.tolist(), strict=True):
            np.add(component, shift, out=row)
        return out

    def _moments(self, x: Array, k: int) -> Moments:
        return Moments(self._shifted(x, k, self.noise.mean), self.noise._root[:, :, None, None])

    def _sensitivity(self, x: Array, k: int) -> Sensitivity:
        if isinstance(self.function, Linear):
            return Sensitivity(self.function.matrix[:, :, None, None], None, None)
        if self.jacobian is None:
            slope, rounding = self._function.slope(x, k)
            return Sensitivity(slope, None, None, rounding)
        given = Function(self.jacobian, (self.size, len(x)))
        return Sensitivity(given.values(np.asarray(x, float), k, compact=True), None, None)

    def _clusters(self, x: Array, k: int) -> list[Cluster]:
        return [
            Cluster(weight, self._shifted(x, k, noise.mean), noise, None)
            for weight, noise in self.noise._clusters
        ]

    def _score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        pull, _ = self.noise._derivatives(self._residual(y, x, k))
        return np.einsum("i...,ia...->a...", pull, self._sensitivity(x, k).slope), -pull

    def _curvature(self, y: Array, x: Array, k: int, nudge: Array) -> Blocks:
        pull, own = self.noise._derivatives(self._residual(y, x, k))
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
    def _components(self, x: Array, k: int, watch: bool = True) -> Sequence[Array]:
        return list(
            np.stack([self._function.values(x[..., i], k + i) for i in range(x.shape[2])], 2)
        )
