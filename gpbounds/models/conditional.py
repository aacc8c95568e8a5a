"""What a transition and a measurement have in common: a distribution given the state."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.models.covariance import Frame
from gpbounds.models.noise import Gaussian

STRETCH = 256


class Context(NamedTuple):
    """What a transition or a measurement learns from the model that it is put in."""

    states: Sequence[str]
    centre: Array  # the prior's mean
    scale: Array  # how finely each state is resolved, for numerical derivatives
    moves: bool  # whether it is the transition


class Moments(NamedTuple):
    mean: Array  # (size, runs, points)
    root: Array  # (size, rank, runs, points), with ones for the last two where it is constant


class Sensitivity(NamedTuple):
    """How the distribution changes with the state. Constant parts end in (1, 1), or are None."""

    slope: Array  # (size, states, runs, points): the Jacobian of the mean
    # In the frame: (size, runs, points) if diagonal, or (size, size, runs, points); None for ones.
    precision: Array | None
    spread: Array | None  # (states, states, runs, points): the trace term of Zhao et al.'s (54)
    rounding: Array | None = None  # how far off a numerical slope may be


class Cluster(NamedTuple):
    """One Gaussian in the density: `noise` about `mean`, scaled by `deviation` if there is one."""

    weight: float
    mean: Array  # (size, runs, points)
    noise: Gaussian  # only its covariance counts; the identity where there is a deviation
    deviation: Array | None  # (size, runs, points)


class Blocks(NamedTuple):
    """A symmetric matrix over the given state and the output. Constant parts end in (1, 1)."""

    given: Array  # (states, states, ...)
    cross: Array  # (size, states, ...)
    own: Array  # (size, size, ...)


class Conditional(Protocol):
    """p(y | x) at step k, for states x of shape (states, runs, points)."""

    @property
    def size(self) -> int: ...

    @property
    def angles(self) -> Sequence[int]:
        """The components whose differences count only up to whole turns."""

    @property
    def _frame(self) -> Frame:
        """Coordinates in which the Fisher information about a shift of y is diagonal."""

    @property
    def _steady(self) -> bool:
        """Whether it is known not to depend on k, so that all steps can be taken at once."""

    def _within(self, context: Context) -> "Conditional": ...

    def _prepare(self) -> dict[str, object]:
        """Do the slow set-up, before any threads start, and return what is worth recording."""

    def _sample(self, x: Array, k: int, rng: Stream) -> Array:
        """Draws of shape (size, runs, points), in the precision of x."""

    def _log_density(self, y: Array, x: Array, k: int) -> Array:
        """(runs, points), for y (size, runs). NaN in y is a missing reading, and is skipped."""

    def _moments(self, x: Array, k: int) -> Moments: ...

    def _sensitivity(self, x: Array, k: int) -> Sensitivity: ...

    def _clusters(self, x: Array, k: int) -> list[Cluster]: ...

    def _score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        """The log density's gradients in x and in y, for y as in `_curvature`."""

    def _curvature(self, y: Array, x: Array, k: int, nudge: Array) -> Blocks:
        """Minus the Hessian of the log density, at y (size, runs, points or 1) with none missing.

        Second derivatives are differences of first ones over `nudge` (states, runs, 1).
        """


def stretches(conditional: Conditional, x: Array) -> Iterator[tuple[slice, Array, int]]:
    """Split states (steps, states, runs), from step 1, into as few calls as the conditional allows.

    Gives the steps, their states as (states, runs, steps), and k.
    """
    length = STRETCH if conditional._steady else 1
    for start in range(0, len(x), length):
        steps = slice(start, start + length)
        yield steps, np.ascontiguousarray(x[steps].transpose(1, 2, 0)), start + 1


def weighted(precision: Array | None, white: Array) -> Array:
    """A `Sensitivity`'s precision times a (size, states, runs, points) slope in the frame."""
    if precision is None:
        return white
    if precision.ndim == 3:
        return white * precision[:, None]
    return np.einsum("ij...,ja...->ia...", precision, white)


def _whitened(conditional: Conditional, local: Sensitivity) -> tuple[Array, Array]:
    """The slope in the frame, plain and times the precision."""
    white = np.einsum("ij,ja...->ia...", conditional._frame.inverse, local.slope)
    return white, weighted(local.precision, white)


def _about_state(conditional: Conditional, local: Sensitivity) -> Array:
    total = np.einsum("ia...,ib...->ab...", *_whitened(conditional, local))
    return total if local.spread is None else total + local.spread


def information(conditional: Conditional, x: Array, k: int) -> Array:
    """The Fisher information about the state, (states, states, runs, points) or (..., 1, 1)."""
    return _about_state(conditional, conditional._sensitivity(x, k))


def joint_information(conditional: Conditional, x: Array, k: int) -> Blocks:
    """The curvature averaged over y: (61) of Zhao et al. 2019, before the mean over x."""
    local, inverse = conditional._sensitivity(x, k), conditional._frame.inverse
    return Blocks(
        _about_state(conditional, local),
        -np.einsum("ij,ia...->ja...", inverse, _whitened(conditional, local)[1]),
        np.einsum("ia,ib...->ab...", inverse, weighted(local.precision, inverse[:, :, None, None])),
    )


def bend(gradient: Callable[[Array], Array], x: Array, at_x: Array, nudge: Array) -> Array:
    """The symmetric derivative of a (states, runs, points) gradient, by forward differences."""
    columns = []
    for a in range(len(x)):
        moved = x.copy()
        moved[a] += nudge[a]
        columns.append((gradient(moved) - at_x) / (moved[a] - x[a]))
    hessian = np.stack(columns)
    return (hessian + hessian.swapaxes(0, 1)) / 2
