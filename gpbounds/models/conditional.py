"""What a transition and a measurement have in common: a distribution given the state."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.models.covariance import Frame

STRETCH = 256


class Moments(NamedTuple):
    mean: Array  # (size, runs, points)
    root: Array  # (size, rank, runs, points), with ones for the last two where it is constant


class Sensitivity(NamedTuple):
    """How the distribution changes with the state. Constant parts end in (1, 1), or are None."""

    slope: Array  # (size, states, runs, points): the Jacobian of the mean
    precision: Array | None  # (size, runs, points): of each component in the frame; None for ones
    spread: Array | None  # (states, states, runs, points): the trace term of Zhao et al.'s (54)


class Conditional(Protocol):
    """p(y | x) at step k, for states x of shape (states, runs, points)."""

    @property
    def size(self) -> int: ...

    @property
    def _frame(self) -> Frame:
        """Coordinates in which the Fisher information about a shift of y is diagonal."""

    @property
    def _steady(self) -> bool:
        """Whether it is known not to depend on k, so that all steps can be taken at once."""

    def _prepare(self) -> dict[str, object]:
        """Do the slow set-up, before any threads start, and return what is worth recording."""

    def _sample(self, x: Array, k: int, rng: Stream) -> Array:
        """Draws of shape (size, runs, points), in the precision of x."""

    def _log_density(self, y: Array, x: Array, k: int) -> Array:
        """(runs, points), for y (size, runs). NaN in y is a missing reading, and is skipped."""

    def _moments(self, x: Array, k: int) -> Moments: ...

    def _sensitivity(self, x: Array, k: int) -> Sensitivity: ...


def stretches(conditional: Conditional, x: Array) -> Iterator[tuple[slice, Array, int]]:
    """Split states (steps, states, runs), from step 1, into as few calls as the conditional allows.

    Gives the steps, their states as (states, runs, steps), and k.
    """
    length = STRETCH if conditional._steady else 1
    for start in range(0, len(x), length):
        steps = slice(start, start + length)
        yield steps, np.ascontiguousarray(x[steps].transpose(1, 2, 0)), start + 1


def information(conditional: Conditional, x: Array, k: int) -> Array:
    """The Fisher information about the state, (states, states, runs, points) or (..., 1, 1)."""
    slope, precision, spread = conditional._sensitivity(x, k)
    white = np.tensordot(conditional._frame.inverse, slope, 1)
    total = np.einsum(
        "ia...,ib...->ab...", white if precision is None else white * precision[:, None], white
    )
    return total if spread is None else total + spread
