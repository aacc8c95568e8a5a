"""y = function(x, k) + noise."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_numbers
from gpbounds.codegen.terms import Matrix, NoFormula, Operand, Vector, is_nan, numbers, product
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.information import hessian
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.names import Names, checked_names, row_names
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
    check_noise_rows,
    rotations_in,
    terms_of,
)
from gpbounds.distributions.turned import may_have_rotations, refuse_as_noise
from gpbounds.errors import InputError
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import StateFunction
from gpbounds.functions.function import Function, LinearMap
from gpbounds.functions.one_point import Calling, plain_values
from gpbounds.spaces import quaternions
from gpbounds.spaces.angles import WIDE, checked_angles, turns
from gpbounds.spaces.densities import crowding_terms, log_density_in
from gpbounds.spaces.rotations import MEASURED, Formula, Places, checked_rotations
from gpbounds.spaces.slopes import converted, converted_terms
from gpbounds.spaces.space import space_of
from gpbounds.views import inner, refresh

OF_NOISE = "the noise of this Additive"


def _count(function: StateFunction, context: Context) -> int | None:
    """Return how many numbers it gives for one state, if it gives any there."""
    with suppress(Exception), np.errstate(all="ignore"):
        return plain_values(function, Calling(), (context.probes[:, :1],), 1).size
    return None


class Additive(Placeable):
    def __init__(
        self,
        function: StateFunction | ArrayLike,
        noise: Noise,
        jacobian: StateFunction | None = None,
        *,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
        names: Names = None,
        steady: bool = False,
    ) -> None:
        refuse_as_noise(noise := inner(noise))
        if not isinstance(noise, Noise):
            raise InputError(
                "Additive takes a function f(x, k), and a Gaussian, GaussianMixture, StudentT or "
                "Uniform."
            )
        if not (jacobian is None or callable(jacobian)):
            raise InputError("The jacobian must be a function of (x, k), like the function.")
        self.noise = cast(CapableNoise, noise)
        self.size = noise.size + (len(rotations) if hasattr(rotations, "__len__") else 0)
        self.jacobian = jacobian
        # As a transition it may yet get rotations from its model, and a component more for each.
        most = max(self.size, noise.size + noise.size // 3)
        self.angles: Sequence[int] = checked_angles(angles, most)
        self.declared = checked_rotations(rotations, self.size, self.angles)
        self.rotations: tuple[Places, ...] = self.declared
        self.names = checked_names(names)
        if self.names and not may_have_rotations(len(self.names), noise.size):
            checked_names(names, noise.size, OF_NOISE)
        self.function = function if callable(function) else self._linear(function)
        self.steady = steady or isinstance(self.function, LinearMap)
        self.checked = Function(self.function, (self.size,), space_of(self))
        self.jacobians: Function | None = None  # the jacobian, once the number of states is known

    @cached_property
    def wide_rows(self) -> dict[int, float]:
        """The breadth of each angle and turn whose noise reaches round the circle."""
        space = space_of(self)
        breadths = {i: self._breadth(i) for i in space.curved_rows}
        # An angle is wrapped about the noise's mean, and a turn is not.
        for _, rows in space.turns:
            for i in range(rows.start, rows.stop):
                breadths[i] += self._farthest_mean(rows) / WIDE
        return {i: breadth for i, breadth in breadths.items() if WIDE * breadth > np.pi}

    def _farthest_mean(self, rows: slice) -> float:
        clusters = getattr(self.noise, "clusters", [(1, self.noise)])
        means = [part.mean[rows] for _, part in clusters if hasattr(part, "mean")]
        return max(map(float, map(np.linalg.norm, means)), default=0)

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
        if matrix.ndim != 2 or not may_have_rotations(len(matrix), self.noise.size):
            raise self._misfit(matrix)
        return LinearMap(matrix)

    def _misfit(self, matrix: Array) -> InputError:
        return InputError(
            f"The matrix has shape {matrix.shape}, and its noise needs {self.size} row(s)."
        )

    def __repr__(self) -> str:
        declared = f", rotations={[*map(list, self.declared)]}" if self.declared else ""
        return f"Additive({self.function!r}, {self.noise!r}, angles={list(self.angles)}{declared})"

    @property
    def frame(self) -> Frame:
        """That of the noise, as an error of the mean."""
        frame = self.noise.frame
        if not self._turns_the_mean:
            return frame
        slope = self._carried(np.eye(self.noise.size), quaternions.exp_slope)
        return frame._replace(
            basis=slope @ frame.basis, inverse=frame.inverse @ np.linalg.inv(slope)
        )

    @property
    def _turns_the_mean(self) -> bool:
        rows = space_of(self).turn_rows
        return bool(rows and hasattr(self.noise, "mean") and self.noise.mean[rows].any())

    def within(self, context: Context) -> Self:
        states = len(context.states)
        if isinstance(self.function, LinearMap) and self.function.matrix.shape[1] != states:
            raise InputError(
                f"A matrix of shape {self.function.matrix.shape} cannot multiply {states} states."
            )
        placed = copy(self)
        vars(placed).pop("wide_rows", None)  # The noise may have been changed.
        placed.rotations = rotations_in(context, self.declared)
        placed.size = self.noise.size + len(placed.rotations)
        function = bound(self.function, "x, k", context.inputs)
        if placed.rotations:
            given = states if context.moves else _count(function, context)
            check_noise_rows(context, self.noise.size, given, len(placed.rotations))
        elif context.rotations and self.size >= 3 and _count(function, context) == self.size + 1:
            raise InputError(
                f"A sensor gives {self.size + 1} numbers, and its noise has {self.size} rows. If "
                f"it measures a rotation, say which four, the scalar part first: {MEASURED}."
            )
        if isinstance(function, LinearMap) and len(function.matrix) != placed.size:
            raise placed._misfit(function.matrix)  # noqa: SLF001
        placed.angles = checked_angles(self.angles, placed.size)
        space = space_of(placed)
        placed.names = row_names(self.names, space, OF_NOISE)
        placed.checked = context.place(Function(function, (placed.size,), space))
        if self.jacobian is not None:
            jacobian = bound(self.jacobian, "x, k", context.inputs)
            shape = space.dim, context.domain.dim
            if shape != (space.size, states) and _count(jacobian, context) == space.size * states:
                shape = space.size, states
            placed.jacobians = context.place(Function(jacobian, shape))
        return placed

    def arguments(self) -> dict[str, Any]:
        return {
            "function": self.function,
            "noise": self.noise,
            "jacobian": self.jacobian,
            "angles": self.angles,
            "rotations": self.declared,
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

    def _values(self, x: Array, k: int) -> Array:
        return np.array([np.broadcast_to(row, x.shape[1:]) for row in self._components(x, k)])

    def step_by_step(self) -> "Additive":
        """The same, for states whose last axis holds the steps from k on."""
        if self.steady:
            return self
        stepwise = object.__new__(_OverSteps)
        vars(stepwise).update(vars(self), steady=True)
        return stepwise

    @property
    def linear(self) -> bool:
        return self.checked.degree < 2

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        out = self.noise.sample(x.shape[1], x.shape[2], rng, x.dtype)
        if self.rotations:
            return space_of(self).add(self._values(x, k), out)
        for row, component in zip(out, self._components(x, k), strict=True):
            row += component
        return out

    def draw_terms(self, x: Vector, white: Vector) -> Vector:
        noise = terms_of(self.noise, "draw_terms", white)
        return space_of(self).add_terms(self.checked.terms(x), noise)

    def jacobian_terms(self, x: Vector) -> Matrix:
        return self._carried_terms(self._function_jacobian_terms(x))

    def _function_jacobian_terms(self, x: Vector) -> Matrix:
        if not self.jacobians:
            return self.checked.jacobian_terms(x)
        flat, (rows, width) = self.jacobians.terms(x), self.jacobians.shape
        given = [flat[i * width : (i + 1) * width] for i in range(rows)]
        if not self._has_stored_jacobian:
            return given
        spaces = self.checked.domain, self.checked.space
        return converted_terms(*spaces, given, x, self.checked.terms(x))

    @property
    def _has_stored_jacobian(self) -> bool:
        """Whether the user's own has four rows or columns for a rotation, and not three."""
        errors = self.checked.space.dim, self.checked.domain.dim
        return self.jacobians is not None and self.jacobians.shape != errors

    def _carried_terms(self, jacobian: Matrix) -> Matrix:
        """As `_carried`."""
        if not self._turns_the_mean:
            return jacobian
        jacobian, matrix = list(jacobian), self._carried(np.eye(self.noise.size))
        for _, rows in space_of(self).turns:
            jacobian[rows] = product(numbers(matrix[rows, rows]), jacobian[rows])
        return jacobian

    def _carried(self, errors: Array, by: Formula = quaternions.into_new_axes) -> Array:
        """Return errors of the function's value as those of the mean, if the noise turns that.

        Those of the noise itself go `by` the slope of the exponential.
        """
        if not self._turns_the_mean:
            return errors
        return space_of(self).carried(errors, self.noise.mean, by)

    @property
    def _root(self) -> Array:
        """That of the noise, as an error of the mean."""
        return self._carried(self.noise.root, quaternions.exp_slope)

    def tangent_terms(self, x: Vector) -> Tangent:
        mean = space_of(self).add_terms(self.checked.terms(x), numbers(self.noise.mean))
        return Tangent(mean, self.jacobian_terms(x), numbers(self._root))

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        if self.wide_rows or not hasattr(self.noise, "mean"):
            raise NoFormula
        space = space_of(self)
        misses = space.subtract_terms(y, self.checked.terms(x), numbers(self.noise.mean))
        silent = [is_nan(y[i]) for i in space.places]
        return terms_of(self.noise, "density_terms", misses, silent) + crowding_terms(space, misses)

    def _residual(self, y: Array, x: Array, k: int) -> Array:
        """y - function, for y (size, runs, points or 1)."""
        space = space_of(self)
        if self.rotations:
            residual = space.subtract(y, self._values(x, k))
        else:
            residual = np.empty((self.size, *x.shape[1:]), x.dtype)
            for row, reading, component in zip(residual, y, self._components(x, k), strict=True):
                np.subtract(reading, component, out=row)
        for i in space.angle_rows:
            bias = float(self.noise.mean[i]) if hasattr(self.noise, "mean") else 0
            residual[i] -= turns(residual[i] - bias if bias else residual[i])
        return residual

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        residual = self._residual(y[:, :, None].astype(x.dtype), x, k)
        density = partial(self.noise.log_density, heard=~np.isnan(space_of(self).by_row(y)))
        return log_density_in(space_of(self), density, residual, self.wide_rows)

    def _shifted(self, x: Array, k: int, shifts: Array) -> Array:
        if self.rotations:
            return space_of(self).add(self._values(x, k), shifts[:, None, None].astype(x.dtype))
        out = np.empty((self.size, *x.shape[1:]), x.dtype)
        for row, component, shift in zip(out, self._components(x, k), shifts.tolist(), strict=True):
            np.add(component, shift, out=row)
        return out

    def moments(self, x: Array, k: int) -> Moments:
        return Moments(self._shifted(x, k, self.noise.mean), self._root[:, :, None, None])

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        domain, space = self.checked.domain, self.checked.space
        if isinstance(self.function, LinearMap) and not (domain.rotations or space.rotations):
            return Sensitivity(self.function.matrix[:, :, None, None], None, None)
        jacobian, rounding = self.function_jacobian(x, k)
        return Sensitivity(self._carried(jacobian), None, None, rounding)

    def function_jacobian(self, x: Array, k: int) -> tuple[Array, Array | None]:
        """Return that of the function without its noise, and a limit on its rounding if known."""
        if self.jacobian is None or isinstance(self.function, LinearMap):
            return self.checked.jacobian(x, k)
        return self._own_jacobian(x, k), None

    def _own_jacobian(self, x: Array, k: int) -> Array:
        """Return the Jacobian that the user gave, as one between errors."""
        assert self.jacobian
        given = self.jacobians or Function(self.jacobian, (self.size, len(x)))
        jacobian = given.values(np.asarray(x, float), k, compact=True)
        if not self._has_stored_jacobian:
            return jacobian
        return converted(self.checked.domain, self.checked.space, jacobian, x, self._values(x, k))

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
