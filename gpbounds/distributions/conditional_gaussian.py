"""y ~ N(mean(x, k), cov(x, k)): noise that depends on the state, or on the step."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import (
    Matrix,
    NoFormula,
    Operand,
    Term,
    Vector,
    block_diagonal,
    dot,
    is_nan,
    less,
    where,
)
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import (
    Frame,
    cholesky,
    inverses,
    semidefinite_cholesky,
    solve_lower,
)
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.information import hessian
from gpbounds.distributions.names import Names, checked_names, row_names
from gpbounds.distributions.protocols import (
    PROBES,
    Cluster,
    Context,
    JointBlocks,
    Moments,
    Placeable,
    Sensitivity,
    Tangent,
    check_noise_rows,
    rotations_in,
)
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import StateFunction, call, entries
from gpbounds.functions.compiling import values_at_steps
from gpbounds.functions.function import Function
from gpbounds.spaces.angles import checked_angles
from gpbounds.spaces.densities import log_density_in
from gpbounds.spaces.rotations import Places, checked_rotations
from gpbounds.spaces.space import Space, space_of

MOST_SIZE = 200
MOST_NUMBERS = 2**20  # in the covariances of the steps that are looked at together


class ConditionalGaussian(Placeable):
    size: int
    rotations: tuple[Places, ...] = ()
    mean_function: Function
    cov_function: Function
    unit: Gaussian
    white: Any  # as from `_white_noise`
    turning: bool  # whether the noise's correlations may depend on the state
    singular_steps: frozenset[int] | None = None  # of a run; None until it is made ready for one

    def __init__(
        self,
        mean: StateFunction,
        cov: StateFunction,
        *,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
        names: Names = None,
    ) -> None:
        if not (callable(mean) and callable(cov)):
            raise InputError(
                "ConditionalGaussian takes two functions of (x, k). For constant noise, use "
                "Additive(f, Gaussian(cov=...))."
            )
        self._given, self.angles, self._declared = (mean, cov), angles, rotations
        self.names = checked_names(names)

    def _shapes(self) -> tuple[int, bool] | None:
        """Return its size and whether `cov` gives variances, if they are known without a call."""
        return None

    def _white_noise(self) -> Any:
        """Return the noise of unit covariance that the root of `cov` multiplies."""
        return self.unit

    def _place_space(self, size: int, context: Context) -> Space:
        if size > MOST_SIZE:
            raise InputError(f"A ConditionalGaussian has at most {MOST_SIZE} components: {size}.")
        self.size, self.angles = size, checked_angles(self.angles, size)
        declared = checked_rotations(self._declared, size, self.angles)
        self.rotations = rotations_in(context, declared)
        space = space_of(self)
        self.names = row_names(self.names, space, "this ConditionalGaussian")
        self.unit, self.singular_steps = Gaussian(cov=np.ones(space.dim)), None
        self.white = self._white_noise()
        return space

    def within(self, context: Context) -> Self:
        placed = copy(self)
        mean, cov = (bound(code, "x, k", context.inputs) for code in self._given)
        shapes = self._shapes()
        if shapes is None:
            placed._place_by_calling(mean, cov, context)  # noqa: SLF001
            return placed
        size, is_diagonal = shapes
        space = placed._place_space(size, context)  # noqa: SLF001
        placed.mean_function = context.place(Function(mean, (size,), space))
        placed.cov_function = context.place(Function(cov, (space.dim,) * (1 if is_diagonal else 2)))
        placed.turning = not is_diagonal
        return placed

    def _place_by_calling(self, mean: StateFunction, cov: StateFunction, context: Context) -> None:
        """Only a call can tell the size, and whether `cov` returns variances or a matrix."""
        x = np.tile(context.centre[:, None], PROBES)
        means, covs = (context.place(Function(function, ())) for function in (mean, cov))
        returned = call(mean, x, 1, means.calling)
        several = isinstance(returned, list | tuple) or np.ndim(returned) > 1
        size = max(1, len(returned)) if several else 1
        space = self._place_space(size, context)
        spread = call(cov, x, 1, covs.calling) if size > 1 else None
        if self.rotations and any(entries(spread, s, PROBES) for s in [(size,), (size, size)]):
            check_noise_rows(context, size, size, len(self.rotations))
        dim = space.dim
        matrix = entries(spread, (dim, dim), PROBES) if dim > 1 else None
        self.mean_function = replace(means, shape=(size,), space=space)
        self.cov_function = replace(covs, shape=(dim, dim) if matrix else (dim,))
        self.turning = any(entry.ndim for entry in matrix or ())
        self.check_symmetry(self.as_matrix(self.cov_function.values(x[:, None, :1], 1))[..., 0, 0])

    def check_symmetry(self, cov: Array) -> None:
        scale = np.sqrt(np.abs(np.diag(cov)))
        if (np.abs(cov - cov.T) > 1e-9 * np.outer(scale, scale)).any():
            raise InputError(
                f"{self.cov_function.name} returns a matrix that is not symmetric at step 1."
            )

    @property
    def frame(self) -> Frame:
        return self.unit.frame

    @property
    def diagonal(self) -> bool:
        return len(self.cov_function.shape) == 1

    def arguments(self) -> dict[str, Any]:
        mean, cov = self._given
        return {
            "mean": mean,
            "cov": cov,
            "angles": self.angles,
            "rotations": self._declared,
            "names": self.names,
        }

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        return list(self._given)

    @property
    def functions(self) -> list[Function]:
        return [self.mean_function, self.cov_function]

    def as_matrix(self, values: Array) -> Array:
        """What `cov` or its slope gave, as (size, size, ...)."""
        if not self.diagonal:
            return values
        return np.einsum("ij,j...->ij...", np.eye(self.unit.size, dtype=values.dtype), values)

    @property
    def singular(self) -> bool:
        """Whether it lacks a density at some step of the run."""
        return bool(self.singular_steps)

    def _semidefinite_roots(self, cov: Array) -> Array:
        if self.diagonal:
            return np.sqrt(np.where(cov >= 0, cov, np.nan))
        return semidefinite_cholesky(cov.astype(float)).astype(cov.dtype, copy=False)

    def _definite_roots(self, cov: Array) -> Array:
        return np.sqrt(np.where(cov > 0, cov, np.nan)) if self.diagonal else cholesky(cov)

    def find_singular_steps(self, steps: Array, x: Array) -> None:
        """Note the steps at which it is singular for all the states x (steps, states, points)."""
        function, singular = self.cov_function, []
        length = max(1, MOST_NUMBERS // (x.shape[2] * math.prod(function.shape)))
        for first in range(0, len(steps), length):
            some = slice(first, first + length)
            values = values_at_steps(function, x[some], steps[some]).swapaxes(0, 1)
            roots = self._semidefinite_roots(values.reshape(*function.shape, *values.shape[1:]))
            pivots = roots if self.diagonal else np.einsum("aa...->a...", roots)
            singular += steps[some][(pivots == 0).any(0).all(1)].tolist()
        self.singular_steps = frozenset(singular)

    def _reported(self, root: Array, x: Array, k: int) -> Array:
        if faults.watched() and np.isnan(root).any():
            fault = "gives a covariance that is not positive definite"
            where = np.isnan(root).reshape(-1, *root.shape[-2:]).any(0)
            faults.report(self.cov_function.name, fault, where, x, k)
        return root

    def _roots(self, x: Array, k: int) -> Array:
        """Deviations, or a lower-triangular root."""
        cov = self.cov_function.values(x, k, compact=True)
        if self.singular_steps is None or k in self.singular_steps:
            return self._reported(self._semidefinite_roots(cov), x, k)
        return self._reported(self._definite_roots(cov), x, k)

    def _density_roots(self, x: Array, k: int, heard: Array) -> Array:
        """As `_roots`, but never singular. A component that is not `heard` gets a unit."""
        cov = self.cov_function.values(x, k, compact=True)
        if not self.diagonal and not heard.all():
            both = (heard[:, None] & heard)[..., None]
            cov = np.where(both, cov, np.eye(self.unit.size, dtype=x.dtype)[:, :, None, None])
        return self._reported(self._definite_roots(cov), x, k)

    def _draw_white(self, x: Array, rng: Stream) -> Array:
        return rng.normal(self.unit.size, x.shape[1], x.shape[2], x.dtype)

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        root, white = self._roots(x, k), self._draw_white(x, rng)
        noise = root * white if self.diagonal else np.einsum("ij...,j...->i...", root, white)
        return space_of(self).add(self.mean_function.values(x, k), noise)

    def _residual(self, y: Array, x: Array, k: int) -> Array:
        return space_of(self).subtract(y, self.mean_function.values(x, k))

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        space = space_of(self)
        heard = ~np.isnan(space.by_row(y))
        root = self._density_roots(x, k, heard)
        miss = self._residual(y[:, :, None].astype(x.dtype), x, k)
        curved = space.curved_rows
        spreads = {i: root[i] if self.diagonal else np.hypot.reduce(root[i]) for i in curved}
        widest = {i: float(np.nan_to_num(spread, posinf=0).max()) for i, spread in spreads.items()}
        return log_density_in(space, partial(self._of_residual, root, heard), miss, widest)

    def _of_residual(self, root: Array, heard: Array, residual: Array) -> Array:
        kept = heard[:, :, None]
        if self.diagonal:
            white, deviations = residual / root, root
        else:
            white = solve_lower(root, np.where(kept, residual, 0)[:, None])[:, 0]
            deviations = np.einsum("aa...->a...", root)
        stretch = np.where(kept, np.log(deviations), 0).sum(0)
        return self.white.log_density(white.astype(residual.dtype, copy=False), heard) - stretch

    @property
    def linear(self) -> bool:
        return self.mean_function.degree < 2 and self.cov_function.degree == 0

    def _deviation_terms(self, x: Vector) -> Vector:
        if not self.diagonal:
            raise NoFormula
        variances = self.cov_function.terms(x)
        if self.singular:
            return [Term("sqrt", variance) for variance in variances]
        return [Term("sqrt", where(less(0.0, v), v, math.nan)) for v in variances]

    def draw_terms(self, x: Vector, white: Vector) -> Vector:
        if self.rotations:
            noise = [a * z for a, z in zip(self._deviation_terms(x), white, strict=True)]
            return space_of(self).add_terms(self.mean_function.terms(x), noise)
        each = zip(self._deviation_terms(x), white, self.mean_function.terms(x), strict=True)
        return [dot([deviation], [z], mean) for deviation, z, mean in each]

    def _root_terms(self, x: Vector) -> Matrix:
        return block_diagonal([[[deviation]] for deviation in self._deviation_terms(x)])

    def tangent_terms(self, x: Vector) -> Tangent:
        root = self._root_terms(x)
        return Tangent(self.mean_function.terms(x), self.mean_function.jacobian_terms(x), root)

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        if not space_of(self).is_linear:
            raise NoFormula
        each = list(zip(y, self.mean_function.terms(x), self._deviation_terms(x), strict=True))
        white, silent = [(a - mean) / width for a, mean, width in each], [*map(is_nan, y)]
        stretch = sum(where(is_nan(a), 0.0, Term("log", width)) for a, _, width in each)
        return self.white.density_terms(white, silent) - stretch

    def moments(self, x: Array, k: int) -> Moments:
        return Moments(self.mean_function.values(x, k), self.as_matrix(self._roots(x, k)))

    def clusters(self, x: Array, k: int) -> list[Cluster]:
        mean = self.mean_function.values(x, k)
        if self.diagonal:
            return [Cluster(1.0, mean, self.unit, self._roots(x, k) + np.zeros_like(mean))]
        cov = self.cov_function.values(x.astype(float), k, compact=True)
        if cov[0, 0].size > 1:
            raise InputError(
                f"{self.cov_function.name} depends on the state from step {k}. Use pcrb."
            )
        return [Cluster(1.0, mean, Gaussian(cov=cov[..., 0, 0]), None)]

    def jacobians(self, x: Array, k: int) -> tuple[Array, Array]:
        """Of the mean, (size, states, ...), and of the covariance, (size, size, states, ...)."""
        return self.mean_function.jacobian(x, k)[0], self.as_matrix(
            self.cov_function.jacobian(x, k)[0]
        )

    def _precision(self, x: Array, k: int) -> Array:
        return inverses(self._covariance(x, k))

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        (by_mean, by_cov), precision = self.jacobians(x, k), self._precision(x, k)
        spread = _trace_term(precision, by_cov)
        if self.diagonal:
            return Sensitivity(by_mean, np.einsum("ii...->i...", precision), spread)
        return Sensitivity(by_mean, precision, spread)

    def frame_at(self, k: int) -> Frame:
        """At a singular step, that of the covariance itself, as for a constant one."""
        if k not in (self.singular_steps or ()):
            return self.frame
        assert self.context
        return Frame.of(self._covariance(self.context.probes[:, :1, None], k)[..., 0, 0])

    def _covariance(self, x: Array, k: int) -> Array:
        return self.as_matrix(self.cov_function.values(x.astype(float), k, compact=True))

    def sensitivity_in_frame(self, x: Array, k: int) -> Sensitivity:
        """As `sensitivity`, with the precision in `frame_at(k)` and a limit on the rounding."""
        if k not in (self.singular_steps or ()):
            return self.sensitivity(x, k)
        assert self.context
        usual = self._covariance(self.context.probes[:, :1, None], k)
        if not np.allclose(self._covariance(x, k), usual, rtol=1e-12, atol=0):
            raise InputError(
                f"{self.cov_function.name} is singular at step {k} and depends on the state there, "
                "so there is no Fisher information. Use the bound best, or a Driven transition."
            )
        jacobian, rounding = self.mean_function.jacobian(x, k)
        unit = np.ones(self.unit.size) if self.diagonal else np.eye(self.unit.size)
        return Sensitivity(jacobian, unit[..., None, None], None, rounding)

    def _pull(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        precision = self._precision(x, k)
        return np.einsum("ij...,j...->i...", precision, self._residual(y, x, k)), precision

    def score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        pull, precision = self._pull(y, x, k)
        return -_by_state(pull, precision, *self.jacobians(x, k)), -pull

    def curvature(self, y: Array, x: Array, k: int, nudge: Array) -> JointBlocks:
        (pull, precision), (by_mean, by_cov) = self._pull(y, x, k), self.jacobians(x, k)
        second = hessian(
            lambda at: _by_state(pull, precision, *self.jacobians(at, k)),
            x,
            _by_state(pull, precision, by_mean, by_cov),
            nudge,
        )
        both = by_mean + np.einsum("ija...,j...->ia...", by_cov, pull)
        cross = -np.einsum("ij...,ja...->ia...", precision, both)
        first = -np.einsum("ia...,ib...->ab...", both, cross) - _trace_term(precision, by_cov)
        return JointBlocks(first + second, cross, precision)


def _trace_term(precision: Array, by_cov: Array) -> Array:
    """tr(W S_a W S_b) / 2, for the precision W and the covariance's slopes S_a."""
    relative = np.einsum("ij...,jla...->ila...", precision, by_cov)
    return np.einsum("ila...,lib...->ab...", relative, relative) / 2


def _by_state(pull: Array, precision: Array, by_mean: Array, by_cov: Array) -> Array:
    """The gradient in the state of minus the log density, where `pull` is W (y - mean)."""
    misfit = (precision - pull[:, None] * pull) / 2
    return np.einsum("ij...,ija...->a...", misfit, by_cov) - np.einsum(
        "i...,ia...->a...", pull, by_mean
    )
