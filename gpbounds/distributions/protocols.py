"""What gpbounds asks of a distribution.

A transition or a measurement is a `Conditional`, and what is added to a function is a `Noise`. Both
must sample and weigh. Each further ability is a protocol, which filters and bounds may need. A
conditional may also have `within(context)`, `prepare()`, `steady`, `user_code` and `functions`. One
that is made of others has them as `parts`, and those that count at a step as `parts_at(k)`.

One that gives rotations has their places as `rotations`. Its values then have four numbers for
each, while its noises, roots, Jacobians and information have three rows, as in `Space`.

Loops are compiled around one that gives terms, from `tangent_terms(x)`, `draw_terms(x, white)` and
`density_terms(y, x)`. These raise NoFormula if a function in it is not compiled.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Matrix, NoFormula, Vector
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame, is_positive_diagonal
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import InputError
from gpbounds.functions.form import TracedForm
from gpbounds.functions.function import Function
from gpbounds.functions.inputs import NO_INPUTS, Inputs
from gpbounds.functions.one_point import Calling
from gpbounds.spaces.rotations import DECLARED, THREE_ROWS, Places
from gpbounds.spaces.space import Space, space_of
from gpbounds.views import Adjustable, inner

PROBES = 211  # more than any size, so that an axis of points is not taken for one of components
_IS_TRUSTED = ContextVar("trusted", default=False)


@contextmanager
def untried() -> Iterator[None]:
    """Place functions without finding out how to call them. Another model will tell that."""
    token = _IS_TRUSTED.set(True)
    try:
        yield
    finally:
        _IS_TRUSTED.reset(token)


class Context(NamedTuple):
    """What a transition or a measurement learns from the model that it is put in."""

    states: Sequence[str]
    centre: Array  # the prior's mean
    scale: Array  # how finely each state is resolved, for numerical derivatives
    moves: bool  # whether it is the transition
    probes: Array  # (states, PROBES), drawn from the prior
    inputs: Inputs = NO_INPUTS
    rotations: tuple[Places, ...] = ()  # among the states

    @property
    def domain(self) -> Space:
        return Space(len(self.states), rotations=self.rotations)

    def place(self, function: Function) -> Function:
        """The function with what it needs of the model, and called in the way that it allows."""
        placed = replace(
            function,
            states=self.states,
            centre=self.centre,
            scale=self.scale,
            moves=self.moves,
            domain=self.domain,
            calling=Calling(),
            form=TracedForm(),
        )
        if not (function.shape and _IS_TRUSTED.get()):
            placed.settle(self.probes, 1)
        return placed


class Placeable(Adjustable):
    """A transition or a measurement whose arguments may be changed, also once it is in a model."""

    context: Context | None = None  # of that model

    def remade(self, arguments: dict[str, Any]) -> Any:
        fresh = type(self)(**arguments)
        return fresh if self.context is None else placed_in(self.context, fresh)


class Moments(NamedTuple):
    mean: Array  # (size, runs, points)
    root: Array  # (size, rank, runs, points), with ones for the last two where it is constant


class Sensitivity(NamedTuple):
    """How the distribution changes with the state. Constant parts end in (1, 1), or are None."""

    jacobian: Array  # (size, states, runs, points): the Jacobian of the mean
    # In the frame: (size, runs, points) if diagonal, or (size, size, runs, points); None for ones.
    precision: Array | None
    spread: Array | None  # (states, states, runs, points): the trace term of Zhao et al.'s (54)
    rounding: Array | None = None  # how far off a numerical slope may be


class Tangent(NamedTuple):
    """What `moments` and `sensitivity` give, as terms."""

    mean: Vector
    jacobian: Matrix
    root: Matrix


class Cluster(NamedTuple):
    """One Gaussian in the density: `noise` about `mean`, scaled by `deviation` if there is one."""

    weight: float
    mean: Array  # (size, runs, points)
    noise: Gaussian  # only its covariance counts; the identity where there is a deviation
    deviation: Array | None  # (size, runs, points)


class JointBlocks(NamedTuple):
    """A symmetric matrix over the given state and the output. Constant parts end in (1, 1)."""

    given: Array  # (states, states, ...)
    cross: Array  # (size, states, ...)
    own: Array  # (size, size, ...)


class Conditional(Protocol):
    """p(y | x) at step k, for states x of shape (states, runs, points)."""

    size: int
    angles: Sequence[int]  # the components whose differences count only up to whole turns

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        """Draws of shape (size, runs, points), in the precision of x."""

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        """(runs, points), for y (size, runs). NaN in y is a missing reading, and is skipped."""


@runtime_checkable
class HasMoments(Protocol):
    def moments(self, x: Array, k: int) -> Moments: ...


@runtime_checkable
class HasJacobian(Protocol):
    def sensitivity(self, x: Array, k: int) -> Sensitivity: ...


@runtime_checkable
class HasInformation(Protocol):
    """It follows from the slope, unless there is a method `information(x, k)`."""

    @property
    def frame(self) -> Frame:
        """Coordinates in which the Fisher information about a shift of y is diagonal."""


@runtime_checkable
class HasClusters(Protocol):
    def clusters(self, x: Array, k: int) -> list[Cluster]: ...


@runtime_checkable
class HasCurvature(Protocol):
    def score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        """The log density's gradients in x and in y, for y as in `curvature`."""

    def curvature(self, y: Array, x: Array, k: int, nudge: Array) -> JointBlocks:
        """Minus the Hessian of the log density, at y (size, runs, points or 1) with none missing.

        Second derivatives are differences of first ones over `nudge` (states, runs, 1).
        """


class Capable(
    Conditional, HasMoments, HasJacobian, HasInformation, HasClusters, HasCurvature, Protocol
):
    """For annotations: a conditional with whichever abilities its user has declared as needs."""


@runtime_checkable
class Noise(Protocol):
    """A distribution that does not depend on the state."""

    size: int

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        """Draws of shape (size, runs, points)."""

    def log_density(self, values: Array, heard: Array) -> Array:
        """At values (size, runs, points), of the components that are `heard` (size, runs)."""


@runtime_checkable
class NoiseMoments(Protocol):
    mean: Array
    cov: Array

    @property
    def root(self) -> Array: ...


@runtime_checkable
class NoiseInformation(Protocol):
    @property
    def frame(self) -> Frame:
        """Of the inverse of the Fisher information about a shift; singular without a density."""


@runtime_checkable
class NoiseClusters(Protocol):
    @property
    def clusters(self) -> list[tuple[float, Gaussian]]:
        """The Gaussians that it is made of, with their weights."""


@runtime_checkable
class NoiseCurvature(Protocol):
    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the log density. A constant one ends in (1, 1)."""


class CapableNoise(Noise, NoiseMoments, NoiseInformation, NoiseClusters, NoiseCurvature, Protocol):
    """For annotations, as `Capable` is."""


_OF_NOISE: dict[type, type] = {
    HasMoments: NoiseMoments,
    HasInformation: NoiseInformation,
    HasClusters: NoiseClusters,
    HasCurvature: NoiseCurvature,
}


@cache
def _members(protocol: type) -> list[str]:
    names = *dir(protocol), *getattr(protocol, "__annotations__", ())
    return [name for name in names if not name.startswith("_")]


def _follows(thing: object, protocol: type) -> bool:
    """As `isinstance`, which lists the protocol's members anew each time."""
    return all(getattr(thing, name, None) is not None for name in _members(protocol))


def can(part: Conditional, ability: type) -> bool:
    """Whether it has an ability. One with a `noise` has it only if that noise has its share."""
    noise = getattr(part, "noise", None)
    enough = noise is None or _follows(noise, _OF_NOISE.get(ability, object))
    parts = getattr(part, "parts", ())
    return enough and _follows(part, ability) and all(can(p, ability) for p in parts)


def terms_of(part: object, method: str, *given: Vector) -> Any:
    if not hasattr(part, method):
        raise NoFormula
    return getattr(part, method)(*given)


def normals_used(part: Capable) -> int:
    """The standard normals that `draw_terms` takes."""
    root = getattr(getattr(part, "noise", None), "root", None)
    return space_of(part).dim if root is None else root.shape[1]


def is_singular_at_times(part: Capable) -> bool:
    """Whether a covariance function in it is singular at some step of the run."""
    return any(getattr(each, "singular", False) for each in with_parts(part))


def has_density(part: Capable) -> bool:
    if is_singular_at_times(part):
        return False
    noise = getattr(part, "noise", None)
    if type(noise) is Gaussian and is_positive_diagonal(noise.cov) and hasattr(type(part), "frame"):
        return True  # which is the usual case, and is told much sooner in this way
    return not can(part, HasInformation) or part.frame.full


def placed_in(context: Context, given: Any) -> Capable:
    """A user's transition or measurement, checked and fitted to the model."""
    name, part = "transition" if context.moves else "measurement", inner(given)
    if not hasattr(part, "sample") or (not hasattr(part, "angles") and isinstance(part, Noise)):
        raise InputError(f"The {name} must be a distribution, such as Additive(f, noise).")
    part = part.within(context) if hasattr(part, "within") else part
    if isinstance(part, Placeable):
        part.context = context
    if context.moves and part.size != len(context.states):
        raise InputError(f"The {name} has {part.size} components for {len(context.states)} states.")
    if context.moves and space_of(part).rotations != context.rotations:
        raise InputError(
            f"A {type(part).__name__} cannot move a rotation. Use Additive, Driven, "
            "ConditionalGaussian or Custom."
        )
    if context.moves and set(part.angles) & context.domain.rotation_places:
        raise InputError("angles of the transition has a state of a rotation. Leave it out there.")
    return part


def rotations_in(context: Context, declared: Sequence[Places]) -> tuple[Places, ...]:
    """Those of what a part gives. A transition has the model's, and need not declare them."""
    if not context.moves:
        return tuple(declared)
    if declared and tuple(declared) != context.rotations:
        raise InputError(
            "The rotations of a transition are those of the states. Name them in the Model, as in "
            f"{DECLARED}, and leave them out here."
        )
    return context.rotations


def check_noise_rows(context: Context, rows: int, size: int | None, rotations: int) -> None:
    if size is not None and rows != size - rotations:
        raise InputError(
            f"The covariance of the {'transition' if context.moves else 'measurement'}'s noise has "
            f"{rows} rows, and needs {size - rotations}. {THREE_ROWS}"
        )


def with_parts(part: Capable, k: int | None = None) -> list[Capable]:
    """Itself, and what it is made of at step k, or at any step."""
    if not hasattr(part, "parts_at"):
        return [part]
    own = part.parts if k is None else part.parts_at(k)  # type: ignore[attr-defined]
    return [part, *(leaf for each in own for leaf in with_parts(each, k))]


def due_steps(whole: Capable, steps: int) -> dict[Capable, Array]:
    """Itself and each of its parts, with the steps at which that counts."""
    every = np.arange(1, steps + 1)
    if not hasattr(whole, "parts_at"):
        return {whole: every}
    parts = with_parts(whole)[1:]
    due = (
        whole.schedule(steps).T
        if hasattr(whole, "schedule")
        else np.ones((len(parts), steps), bool)
    )
    return {whole: every} | {p: every[own] for p, own in zip(parts, due, strict=True) if own.any()}


def due_readings(measurement: Capable, steps: int) -> Array:
    """Whether each component may be there, (steps, size)."""
    if not hasattr(measurement, "schedule"):
        return np.ones((steps, measurement.size), bool)
    sizes = [rows.stop - rows.start for rows in measurement.rows]  # type: ignore[attr-defined]
    return np.repeat(measurement.schedule(steps), sizes, axis=1)


def probed(part: Capable, x: Array, k: int) -> list[tuple[Function, Array]]:
    """Its own functions that are the user's, each with its input at the states x."""
    if hasattr(part, "probed"):
        return part.probed(x, k)
    return [(function, x) for function in getattr(part, "functions", [])]


def user_code_of(part: object) -> list[Callable[..., Any]]:
    """The user's functions in it and in its parts, as they were given."""
    return getattr(inner(part), "user_code", [])


def looped_functions(part: Capable) -> dict[str, Calling]:
    """By name, the functions in it that are called for one point at a time."""
    looped: dict[str, Calling] = {}
    for each in with_parts(part):
        functions = getattr(each, "functions", [])
        looped |= {f.name: f.calling for f in functions if f.calling.loops and not f.form.program}
        looped |= getattr(each, "loops", {})
    return looped


def is_linear_part(part: Conditional) -> bool:
    """Whether it is known to be a linear map of the state plus a noise, at each step."""
    return getattr(part, "linear", False) and space_of(part).is_linear


def is_steady(part: Conditional) -> bool:
    """Whether it is known not to depend on k, so that all steps can be taken at once."""
    return getattr(part, "steady", False)


def fit_record(part: Any) -> dict[str, object]:
    """Do its slow set-up, if it has any, before threads start. Returns what is worth recording."""
    records = [each.prepare() for each in with_parts(part) if hasattr(each, "prepare")]
    return {key: value for record in records for key, value in record.items()}


def deviations(part: Capable, x: Array, k: int) -> Array:
    """The least standard deviation of each row of the noise at the states x, or else zeros."""
    if not can(part, HasMoments):
        return np.zeros(space_of(part).dim)
    return np.linalg.norm(part.moments(x, k).root, axis=1).min((1, 2))
