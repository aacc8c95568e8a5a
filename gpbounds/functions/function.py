"""A model's function: its values and its Jacobian, from its compiled form if it has one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.codegen.linear import affine
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.terms import NoFormula, Operand, Program, dot, numbers, wrapped
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.binding import WithInputs, unbound
from gpbounds.functions.calling import StateFunction, call, entries, outline
from gpbounds.functions.contents import contents
from gpbounds.functions.derivatives import Between, numerical_jacobian
from gpbounds.functions.form import TracedForm
from gpbounds.functions.many_points import settle
from gpbounds.functions.one_point import Calling, plain_values
from gpbounds.functions.user_code import name_of
from gpbounds.spaces.angles import turns
from gpbounds.spaces.slopes import converted, converted_terms, derivative_terms
from gpbounds.spaces.space import Space

ROUNDING = 64 * float(np.finfo(float).eps)  # of an exact slope, as a share of it
UNKNOWN = Space(0)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """The function x -> matrix @ x."""

    matrix: Matrix

    def __call__(self, x: Array, k: int) -> Array:
        return affine(self.matrix, None, np.asarray(x, np.result_type(np.asarray(x), np.float32)))


@dataclass(frozen=True)
class Stacked:
    """A function of two arrays and the step, as one of the state with the other array below it."""

    code: Callable[[Array, Array, int], Any]
    states: int
    state_first: bool  # among the arguments of the code

    @property
    def __name__(self) -> str:
        return name_of(self.code)

    def __call__(self, both: Array, k: int) -> Any:
        x, other = both[: self.states], both[self.states :]
        return self.code(x, other, k) if self.state_first else self.code(other, x, k)


@dataclass(frozen=True, eq=False)
class Function:
    """A function of (x, k) with the `shape` of its value, for x of shape (states, ...).

    The quaternions in its value are brought to unit length, and its Jacobians are between errors.
    """

    function: StateFunction
    shape: tuple[int, ...]
    space: Space = UNKNOWN  # of its flat value. Without one, that is plain numbers.
    scale: Array | None = None  # of each state, for derivatives
    moves: bool = False  # Its value is the next state, in which an angle must not jump by a turn.
    states: Sequence[str] = ()  # their names, for messages
    centre: Array | None = None  # a state at which it is likely to be valid
    calling: Calling = field(default_factory=Calling)
    form: TracedForm = field(default_factory=TracedForm)
    label: str = ""  # its name in messages, if not that of the function
    domain: Space = UNKNOWN  # of x. Without one, that is plain numbers.

    def __post_init__(self) -> None:
        if self.shape:  # Else it is still to be found out.
            self.calling.size = math.prod(self.shape)
            if self.space is UNKNOWN:
                object.__setattr__(self, "space", Space(self.calling.size))

    @property
    def _unstacked(self) -> Callable[..., Any]:
        return self.function.code if isinstance(self.function, Stacked) else self.function

    @property
    def user_code(self) -> Callable[..., Any]:
        return unbound(self._unstacked)

    @property
    def binding(self) -> WithInputs | None:
        """What gives it the model's inputs, if it takes any."""
        return self._unstacked if isinstance(self._unstacked, WithInputs) else None

    @property
    def contents(self) -> object:
        """Equal for two functions that compute the same, and None if that cannot be told."""
        read = contents(self._unstacked)
        if read and isinstance(self.function, Stacked):
            return read, self.function.states, self.function.state_first
        return read

    @property
    def name(self) -> str:
        return self.label or f"The function {name_of(self.function)}"

    @property
    def degree(self) -> int:
        """0 if it is known not to depend on x, 1 if it is known to be linear in x, and else 2."""
        return 1 if isinstance(self.function, LinearMap) else self.form.degree

    @property
    def affine(self) -> tuple[Matrix, Array] | None:
        """Its matrix and offset, if it is linear and the same at every step."""
        if isinstance(self.function, LinearMap):
            return self.function.matrix, np.zeros(self.shape)
        program = self.form.trace and self.form.trace.program
        if not (program and program.steady and self.degree < 2):
            return None
        jacobians, zero = SparseJacobian.of(program), np.zeros(program.structure.inputs)
        matrix = np.zeros(jacobians.shape)
        matrix[*np.transpose(jacobians.places)] = evaluated(jacobians.program, zero, 1)
        return matrix, np.array(evaluated(program, zero, 1))

    def settle(self, x: Array, k: int, chosen: Sequence[int] | None = None) -> None:
        """Loop from now on, if it cannot take all of the states x (states, ...) at once."""
        if not isinstance(self.function, LinearMap):
            settle(self.function, self.calling, (x.reshape(len(x), -1),), k, chosen)

    def components(self, x: Array, k: int) -> list[Array]:
        """Flat, each a number or of the shape x.shape[1:]."""
        if isinstance(self.function, LinearMap):
            return list(self.space.normalised(self.function(x, k)))
        columns = x.reshape(len(x), -1)  # so that `F @ x` works
        program = self.form.program
        if program and program.reaches(k):
            values, known_finite = at_points(program, columns, k)
            components = list(values)
            for i, line in enumerate(program.structure.outputs):
                if program.structure.lines[line][0] in ("number", "literal") and values.size:
                    components[i] = values[i, 0, ...]
            if not known_finite:
                self._raise_as_written(columns[:, ~np.isfinite(values).all(0)][:, :1], k)
        else:
            components, known_finite = self.as_written(columns, k), False
        if self.space.rotations:
            unit = self.space.normalised(np.array(np.broadcast_arrays(*components), x.dtype))
            components, known_finite = [*map(np.asarray, unit)], bool(np.isfinite(unit).all())
        if not known_finite and faults.watched():
            self._watch(components, columns, k)
        if self.moves:
            for i in self.space.angles:
                components[i] = components[i] - turns(components[i] - columns[i])
        return [entry.reshape(x.shape[1:]) if entry.ndim else entry for entry in components]

    def _call(self, x: Array, k: int) -> Any:
        if self.calling.loops and self.binding:  # Look the inputs up once, not for each point.
            code = self.binding.at_step(k)
            if isinstance(self.function, Stacked):
                code = replace(self.function, code=code)
            with suppress(Exception), np.errstate(all="ignore"):
                return plain_values(code, self.calling, (x,), k)
        return call(self.function, x, k, self.calling)

    def as_written(self, x: Array, k: int) -> list[Array]:
        """The components at x (states, points), from the user's own code."""
        returned = self._call(x, k)
        components = entries(returned, self.shape, x.shape[1])
        if components is None:
            wanted = " row(s) of ".join(map(str, self.shape))
            raise InputError(
                f"{self.name} returns {outline(returned)} {faults.place(x[:, 0], k)}, the "
                f"first of {x.shape[1]} column(s). It must return {wanted} component(s), "
                "each a number or an array with a value for each column."
            )
        return components

    def _raise_as_written(self, x: Array, k: int) -> None:
        """A compiled function gives NaN where the original raises an exception of its own."""
        try:
            self.as_written(x, k)
        except InputError as error:
            if not isinstance(error.__cause__, ArithmeticError):
                raise

    def terms(self, x: Sequence[Operand]) -> list[Operand]:
        """Its components as expressions."""
        if isinstance(self.function, LinearMap):
            return self.space.normalised_terms(self._linear_terms(x))
        if not self.form.program:
            raise NoFormula
        components = self.space.normalised_terms(self.form.program(x))
        if self.moves:
            for i in self.space.angles:
                components[i] = x[i] + wrapped(components[i] - x[i])
        return components

    def _linear_terms(self, x: Sequence[Operand]) -> list[Operand]:
        assert isinstance(self.function, LinearMap)
        return [dot(row, x) for row in numbers(self.function.matrix)]

    def domain_for(self, size: int) -> Space:
        return Space(size) if self.domain is UNKNOWN else self.domain

    def exact_jacobians(self, program: Program, offset: Array | None = None) -> SparseJacobian:
        """Those of its compiled form. `SparseJacobian.of` has the meaning of the offset."""
        domain = self.domain_for(program.structure.inputs)
        return SparseJacobian.of(program, offset, partial(derivative_terms, domain, self.space))

    def jacobian_terms(self, x: Sequence[Operand]) -> list[list[Operand]]:
        if isinstance(self.function, LinearMap):
            spaces, matrix = (self.domain_for(len(x)), self.space), numbers(self.function.matrix)
            return converted_terms(*spaces, matrix, x, self._linear_terms(x))
        if not self.form.jacobians:
            raise NoFormula
        return self.form.jacobians.terms(x)

    def _spoilt_by_gaps(self, k: int) -> Array:
        """The components that a gap in its inputs leaves without a number at a typical state.

        They are no faults, since the model was refused at the start if any of them is in use.
        """
        if self.centre is None or not (self.binding and self.binding.gaps_at(k)):
            return np.zeros(math.prod(self.shape), bool)
        with faults.handled_by(None):
            return ~np.isfinite(self.values(self.centre[:, None], k)).ravel()

    def _watch(self, components: list[Array], x: Array, k: int) -> None:
        for i, entry in enumerate(components):
            if not (np.isfinite(entry).all() if entry.ndim else math.isfinite(entry)):
                if self._spoilt_by_gaps(k)[i]:
                    continue
                kind = "NaN" if np.isnan(entry).any() else "infinity"
                where = np.isnan(entry) if kind == "NaN" else np.isinf(entry)
                cause = partial(self._culprit, i, k)
                faults.report(self.name, f"gives {kind} in component {i}", where, x, k, cause)

    def _culprit(self, row: int, k: int, x: Array) -> str:
        """What makes component `row` no number at x: a gap, or a state whose change cures it."""
        if self.binding and (gaps := self.binding.gaps_at(k)):
            return f". At that step {gaps}"
        if self.scale is None or self.centre is None:
            return ""
        for others, at_one_point in (x + 1e-3 * self.scale, True), (self.centre, False):
            tried = np.where(np.eye(len(x), dtype=bool), others[:, None], x[:, None])
            try:
                with faults.handled_by(None):
                    cured = np.isfinite(self.values(tried, k).reshape(-1, len(x))[row])
            except InputError:
                return ""
            named = [f"{self.states[i]} = {x[i]:.6g}" for i in np.flatnonzero(cured).tolist()]
            if named:
                cause = f". The cause is {' with '.join(named)}"
                if at_one_point:
                    cause += (
                        ": just beside it all is well. For 0 / 0, return the limit, as "
                        "np.sinc(w / np.pi) does for sin(w) / w"
                    )
                return cause
        return ""

    def values(self, x: Array, k: int, *, compact: bool = False) -> Array:
        """(*shape, ...), in the precision of x. If `compact`, a constant has ones for the rest."""
        components = self.components(x, k)
        constant = compact and not any(entry.ndim for entry in components)
        rest = (1,) * (x.ndim - 1) if constant else x.shape[1:]
        out = np.empty((math.prod(self.shape), *rest), x.dtype)
        for row, entry in zip(out, components, strict=True):
            row[...] = entry
        return out.reshape(*self.shape, *rest)

    def jacobian(self, x: Array, k: int) -> tuple[Array, Array]:
        """The Jacobian, (*shape, states, ...) between errors, and a limit on its rounding."""
        domain = self.domain_for(len(x))
        if isinstance(self.function, LinearMap) and (domain.rotations or self.space.rotations):
            matrix = self.function.matrix.reshape(*self.function.matrix.shape, *[1] * (x.ndim - 1))
            jacobian = converted(domain, self.space, matrix, x, self.function(x, k))
            return jacobian, np.abs(jacobian) * ROUNDING
        rows = (self.space.dim,) if self.space.rotations else self.shape
        columns, shape = x.reshape(len(x), -1), (*rows, domain.dim, *x.shape[1:])
        exact = self.form.jacobians
        if exact and exact.program.reaches(k):
            jacobian, finite = exact.at(columns, k)
            rounding = np.abs(jacobian) * ROUNDING
            if finite:
                return jacobian.reshape(shape), rounding.reshape(shape)
            # Differences may still tell, as at a cone's tip.
            odd = ~np.isfinite(jacobian).all((0, 1))
            jacobian[..., odd], rounding[..., odd] = self.differences(columns[:, odd], k)
        else:
            jacobian, rounding = self.differences(columns, k)
        if faults.watched() and not np.isfinite(jacobian).all():
            where = ~np.isfinite(jacobian[~self.space.by_row(self._spoilt_by_gaps(k))]).all((0, 1))
            faults.report(self.name, "has no finite derivative", where, x, k)
        return jacobian.reshape(shape), rounding.reshape(shape)

    def differences(self, x: Array, k: int) -> tuple[Array, Array]:
        """The numerical Jacobian (components, states, points), and a limit on its rounding."""
        domain = self.domain_for(len(x))
        scale = np.ones(domain.dim) if self.scale is None else domain.by_row(self.scale)
        function = Between(
            lambda at: self.values(at, k).reshape(-1, at.shape[1]), domain, self.space
        )
        with faults.handled_by(None):
            return numerical_jacobian(function, x, scale)
