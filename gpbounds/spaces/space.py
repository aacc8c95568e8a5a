"""The space that a state or a reading lies in: how to add, subtract and average its points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Vector, wrapped
from gpbounds.spaces.angles import gathered, wrap


class Chart(NamedTuple):
    """A cloud as plain numbers, whose weighted mean is the error to add to the `origin`."""

    origin: Array  # (size, runs)
    points: Array  # (dim, runs, points)


@dataclass(frozen=True)
class Space:
    """A point is stored as `size` numbers. An error, or a row of a covariance, has `dim`.

    Arrays have those numbers on their first axis, unless an `axis` is given.
    """

    size: int
    angles: tuple[int, ...] = ()  # the places whose differences count only up to whole turns

    @property
    def dim(self) -> int:
        return self.size

    @property
    def is_linear(self) -> bool:
        return not self.angles

    @property
    def angle_rows(self) -> tuple[int, ...]:
        """The rows of an error that are angles."""
        return self.angles

    def add(self, x: Array, errors: Array, axis: int = 0) -> Array:
        return x + errors

    def subtract(self, a: Array, b: Array, axis: int = 0) -> Array:
        """Return the least error that gives a when it is added to b."""
        return self.wrapped(a - b, axis)

    def wrapped(self, x: Array, axis: int = 0) -> Array:
        """Take the whole turns off the angles of the points, in place."""
        wrap(x.swapaxes(0, axis), self.angles)
        return x

    def errors(self, estimate: Array, truth: Array, axis: int = 0) -> Array:
        """Return the errors that results are made of."""
        return self.subtract(estimate, truth, axis)

    def chart(self, cloud: Array, weights: Array) -> Chart:
        """For points (size, runs, points). Each angle comes within half a turn of its mean."""
        return Chart(np.zeros(cloud.shape[:2]), gathered(cloud, weights, self.angles))

    def add_terms(self, x: Vector, errors: Vector) -> list[Operand]:
        return [a + b for a, b in zip(x, errors, strict=True)]

    def subtract_terms(self, a: Vector, b: Vector, about: Vector) -> list[Operand]:
        """Each angle comes within half a turn of its row of `about`."""
        errors = [left - right for left, right in zip(a, b, strict=True)]
        for i in self.angle_rows:
            errors[i] = wrapped(errors[i] - about[i]) + about[i]
        return errors


@lru_cache(maxsize=256)
def _space(size: int, angles: Sequence[int]) -> Space:
    return Space(size, tuple(angles))


def space_of(part: Any) -> Space:
    """Return the space of what a transition or a measurement gives."""
    return _space(part.size, tuple(part.angles))
