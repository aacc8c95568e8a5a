"""y = function(x, k) + noise."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_numbers
from gpbounds.codegen.terms import Matrix, NoFormula, Operand, Vector, is_nan, numbers
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.information import hessian
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.names import Names, checked_names
from gpbounds.distributions.protocols import (
    CapableNoise,
    Cluster,
    Context,
    JointBlocks,
    Moments,
    Noise,
    Placeable,
    Sensitivity,
    Tangent,
    terms_of,
)
from gpbounds.errors import InputError
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import StateFunction
from gpbounds.functions.function import Function, LinearMap
from gpbounds.spaces.angles import WIDE, checked_angles, turns, wrapped_log_density
from gpbounds.spaces.space import space_of
from gpbounds.views import inner, refresh


class Additive(Placeable):
    def __init__(
        self,
        function: StateFunction | ArrayLike,
        noise: Noise,
        jacobian: StateFunction | None = None,
        *,
        angles: Sequence[int] = (),
        names: Names = None,
        steady: bool = False,
    ) -> None:
        if not isinstance(noise := inner(noise), Noise):
            raise InputError(
                "Additive takes a function f(x, k), and a Gaussian, GaussianMixture, StudentT or "
                "Uniform."
            )
        if not (jacobian is None or callable(jacobian)):
            raise InputError("The jacobian must be a function of (x, k), like the function.")
        self.noise = cast(CapableNoise, noise)
        self.size, self.jacobian = noise.size, jacobian
        self.angles: Sequence[int] = checked_angles(angles, self.size)
        self.names = checked_names(names, self.size, "the noise of this Additive")
        self.function = function if callable(function) else self._linear(function)
        self.wide_angles = self._wide_angles()
        self.steady = steady or isinstance(self.function, LinearMap)
        self.checked = Function(self.function, (self.size,), space_of(self))
        self.jacobians: Function | None = None  # the jacobian, once the number of states is known

    def _wide_angles(self) -> dict[int, float]:
        """The breadth of each angle whose noise reaches round the circle."""
        breadths = {i: self._breadth(i) for i in self.angles}
        return {i: breadth for i, breadth in breadths.items() if WIDE * breadth > np.pi}

    def _breadth(self, i: int) -> float:
        """The standard deviation of a Gaussian that reaches as far as component i of the noise."""
        if not isinstance(self.noise, GaussianMixture):
            return np.sqrt(self.noise.cov[i, i]) if hasattr(self.noise, "cov") else 0
        return max(
            abs(part.mean[i] - self.noise.mean[i]) / WIDE + np.sqrt(part.cov[i, i])
            for _, part in self.noise.clusters
        )

    def _linear(self, function: ArrayLike) -> LinearMap:
        matrix = np.atleast_2d(as_numbers("A function that is given as a matrix", function))
        if matrix.shape[:-1] != (self.size,):
            raise InputError(
                f"The matrix has shape {matrix.shape}, and its noise needs {self.size} row(s)."
            )
        return LinearMap(matrix)

    def __repr__(self) -> str:
        return f"Additive({self.function!r}, {self.noise!r}, angles={list(self.angles)})"

    @property
    def frame(self) -> Frame:
        return self.noise.frame

    def within(self, context: Context) -> Self:
        states = len(context.states)
        if isinstance(self.function, LinearMap) and self.function.matrix.shape[1] != states:
            raise InputError(
                f"A matrix of shape {self.function.matrix.shape} cannot multiply {states} states."
            )
        placed = copy(self)
        placed.wide_angles = self._wide_angles()  # The noise may have been changed.
        function = bound(self.function, "x, k", context.inputs)
        placed.checked = context.place(replace(self.checked, function=function))
        if self.jacobian is not None:
            jacobian = bound(self.jacobian, "x, k", context.inputs)
            placed.jacobians = context.place(Function(jacobian, (self.size, states)))
        return placed

    def arguments(self) -> dict[str, Any]:
        return {
            "function": self.function,
            "noise": self.noise,
            "jacobian": self.jacobian,
            "angles": self.angles,
            "names": self.names,
        }

    def refresh(self) -> None:
        refresh(self.noise)

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        given = self.function, self.jacobian
        return [code for code in given if code is not None and not isinstance(code, LinearMap)]

    @property
    def functions(self) -> list[Function]:
        return [] if isinstance(self.function, LinearMap) else [self.checked]

    def _components(self, x: Array, k: int) -> Sequence[Array]:
        return self.checked.components(x, k)

    def step_by_step(self) -> "Additive":
        """The same, for states whose last axis holds the steps from k on."""
        if self.steady:
            return self
        stepwise = _OverSteps(self.function, self.noise, steady=True)
        stepwise.checked = self.checked
        return stepwise

    @property
    def linear(self) -> bool:
        return self.checked.degree < 2

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        out = self.noise.sample(x.shape[1], x.shape[2], rng, x.dtype)
        for row, component in zip(out, self._components(x, k), strict=True):
            row += component
        return out

    def draw_terms(self, x: Vector, white: Vector) -> Vector:
        noise = terms_of(self.noise, "draw_terms", white)
        return space_of(self).add_terms(self.checked.terms(x), noise)

    def jacobian_terms(self, x: Vector) -> Matrix:
        if not self.jacobians:
            return self.checked.jacobian_terms(x)
        flat = self.jacobians.terms(x)
        return [flat[first : first + len(x)] for first in range(0, len(flat), len(x))]

    def tangent_terms(self, x: Vector) -> Tangent:
        mean = space_of(self).add_terms(self.checked.terms(x), numbers(self.noise.mean))
        return Tangent(mean, self.jacobian_terms(x), numbers(self.noise.root))

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        if self.wide_angles or not hasattr(self.noise, "mean"):
            raise NoFormula
        misses = space_of(self).subtract_terms(y, self.checked.terms(x), numbers(self.noise.mean))
        return terms_of(self.noise, "density_terms", misses, [*map(is_nan, y)])

    def _residual(self, y: Array, x: Array, k: int) -> Array:
        """y - function, for y (size, runs, points or 1)."""
        residual = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, reading, component in zip(residual, y, self._components(x, k), strict=True):
            np.subtract(reading, component, out=row)
        for i in self.angles:
            bias = float(self.noise.mean[i]) if hasattr(self.noise, "mean") else 0
            residual[i] -= turns(residual[i] - bias if bias else residual[i])
        return residual

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        residual = self._residual(y[:, :, None].astype(x.dtype), x, k)
        density = partial(self.noise.log_density, heard=~np.isnan(y))
        return wrapped_log_density(density, residual, self.wide_angles)

    def _shifted(self, x: Array, k: int, shifts: Array) -> Array:
        out = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, component, shift in zip(out, self._components(x, k), shifts.tolist(), strict=True):
            np.add(component, shift, out=row)
        return out

    def moments(self, x: Array, k: int) -> Moments:
        return Moments(self._shifted(x, k, self.noise.mean), self.noise.root[:, :, None, None])

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        if isinstance(self.function, LinearMap):
            return Sensitivity(self.function.matrix[:, :, None, None], None, None)
        if self.jacobian is None:
            jacobian, rounding = self.checked.jacobian(x, k)
            return Sensitivity(jacobian, None, None, rounding)
        given = self.jacobians or Function(self.jacobian, (self.size, len(x)))
        return Sensitivity(given.values(np.asarray(x, float), k, compact=True), None, None)

    def clusters(self, x: Array, k: int) -> list[Cluster]:
        return [
            Cluster(weight, self._shifted(x, k, noise.mean), noise, None)
            for weight, noise in self.noise.clusters
        ]

    def score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        pull, _ = self.noise.derivatives(self._residual(y, x, k))
        return np.einsum("i...,ia...->a...", pull, self.sensitivity(x, k).jacobian), -pull

    def curvature(self, y: Array, x: Array, k: int, nudge: Array) -> JointBlocks:
        pull, own = self.noise.derivatives(self._residual(y, x, k))
        jacobian = self.sensitivity(x, k).jacobian
        cross = -np.einsum("ij...,ja...->ia...", own, jacobian)
        given = -np.einsum("ia...,ib...->ab...", jacobian, cross)

        def gradient(jacobian: Array) -> Array:
            return -np.einsum("i...,ia...->a...", pull, jacobian)

        second = hessian(
            lambda at: gradient(self.sensitivity(at, k).jacobian), x, gradient(jacobian), nudge
        )
        return JointBlocks(given + second, cross, own)


class _OverSteps(Additive):
    def _components(self, x: Array, k: int) -> Sequence[Array]:
        return list(np.stack([self.checked.values(x[..., i], k + i) for i in range(x.shape[2])], 2))
