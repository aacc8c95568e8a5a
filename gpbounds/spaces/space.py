"""The space that a state or a reading lies in: how to add, subtract and average its points.

A point has plain numbers, angles and rotations. A rotation is stored as four numbers, a unit
quaternion q. In an error it has three rows, in the same place: the turn e in q * exp(e).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Vector, wrapped
from gpbounds.spaces import quaternions
from gpbounds.spaces.angles import gathered, wrap
from gpbounds.spaces.rotations import Formula, Places, chordal_mean, evaluate


class Chart(NamedTuple):
    """A cloud as plain numbers, whose weighted mean is the error to add to the `origin`."""

    origin: Array  # (size, runs)
    points: Array  # (dim, runs, points)


class Turn(NamedTuple):
    """Where one rotation is."""

    places: list[int]  # in a point: of w, x, y and z
    rows: slice  # in an error

    def of(self, point: Sequence[Any]) -> list[Any]:
        return [point[i] for i in self.places]


@dataclass(frozen=True)
class Space:
    """A point is stored as `size` numbers. An error, or a row of a covariance, has `dim`.

    Arrays have those numbers on their first axis, unless an `axis` is given.
    """

    size: int
    angles: tuple[int, ...] = ()  # the places whose differences count only up to whole turns
    rotations: tuple[Places, ...] = ()  # from the first place on

    @property
    def dim(self) -> int:
        return self.size - len(self.rotations)

    @property
    def is_linear(self) -> bool:
        return not (self.angles or self.rotations)

    @cached_property
    def turns(self) -> list[Turn]:
        firsts = [min(places) - before for before, places in enumerate(self.rotations)]
        pairs = zip(self.rotations, firsts, strict=True)
        return [Turn(list(places), slice(first, first + 3)) for places, first in pairs]

    @cached_property
    def places(self) -> list[int]:
        """The place of each row of an error. A turn's rows have those of x, y and z."""
        scalars = {places[0] for places in self.rotations}
        places = [i for i in range(self.size) if i not in scalars]
        for turn in self.turns:
            places[turn.rows] = turn.places[1:]
        return places

    @cached_property
    def angle_rows(self) -> tuple[int, ...]:
        return tuple(self.places.index(i) for i in self.angles)

    @cached_property
    def turn_rows(self) -> list[int]:
        return [i for turn in self.turns for i in range(turn.rows.start, turn.rows.stop)]

    @property
    def curved_rows(self) -> list[int]:
        """Those of the angles, and then those of the turns."""
        return [*self.angle_rows, *self.turn_rows]

    @property
    def rotation_places(self) -> set[int]:
        return {i for places in self.rotations for i in places}

    def turn_at(self, row: int) -> Turn | None:
        return next((turn for turn in self.turns if turn.rows.start <= row < turn.rows.stop), None)

    @property
    def origin(self) -> Array:
        """Zeros, and no rotation."""
        return np.isin(range(self.size), [places[0] for places in self.rotations]).astype(float)

    def by_row(self, values: Array, axis: int = 0) -> Array:
        """From a value for each place, one for each row of an error."""
        return values.take(self.places, axis) if self.rotations else values

    def magnitudes(self, x: Array, axis: int = 0) -> Array:
        """What the rounding of each row of an error is a share of."""
        sizes = np.abs(self.by_row(x, axis))
        sizes.swapaxes(0, axis)[self.turn_rows] = 1
        return sizes

    def add(self, x: Array, errors: Array, axis: int = 0) -> Array:
        if not self.rotations:
            return x + errors
        x, errors = x.swapaxes(0, axis), errors.swapaxes(0, axis)
        plain = x[self.places] + errors
        total = np.empty((self.size, *plain.shape[1:]), plain.dtype)
        total[self.places] = plain
        for places, rows in self.turns:
            total[places] = evaluate(quaternions.add, x[places], errors[rows])
        return np.ascontiguousarray(total.swapaxes(0, axis))

    def _differences(self, formula: Formula, a: Array, b: Array, axis: int) -> Array:
        a, b = a.swapaxes(0, axis), b.swapaxes(0, axis)
        errors = wrap(self.by_row(a - b), self.angle_rows)
        for places, rows in self.turns:
            errors[rows] = evaluate(formula, a[places], b[places])
        return errors.swapaxes(0, axis)

    def subtract(self, a: Array, b: Array, axis: int = 0) -> Array:
        """Return the least error that gives a when it is added to b."""
        return self._differences(quaternions.subtract, a, b, axis)

    def errors(self, estimate: Array, truth: Array, axis: int = 0) -> Array:
        """Return the errors that results are made of.

        The three rows of a rotation are here its angle, its tilt and its heading.
        """
        return self._differences(quaternions.errors, estimate, truth, axis)

    @property
    def unwrapped(self) -> "Space":
        """The same, with its angles as plain numbers."""
        return _space(self.size, (), self.rotations)

    def wrapped(self, x: Array, axis: int = 0) -> Array:
        """Take the whole turns off the angles of the points, in place."""
        wrap(x.swapaxes(0, axis), self.angles)
        return x

    def normalised(self, x: Array, axis: int = 0) -> Array:
        """Return the points with quaternions of unit length. One without length becomes NaN."""
        if not self.rotations:
            return x
        x = x.swapaxes(0, axis).copy("K")
        for places, _ in self.turns:
            x[places] = evaluate(quaternions.unit, x[places])
        return x.swapaxes(0, axis)

    def chart(self, cloud: Array, weights: Array) -> Chart:
        """For points (size, runs, points). An angle comes within half a turn of its circular mean,
        and a rotation becomes its turn from the chordal mean."""
        origin = np.zeros(cloud.shape[:2])
        points = self.by_row(gathered(cloud, weights, self.angles))
        for places, rows in self.turns:
            origin[places] = chordal_mean(cloud[places], weights)
            points[rows] = evaluate(quaternions.subtract, cloud[places], origin[places, :, None])
        return Chart(origin, points)

    def carried(self, root: Array, shift: Array, by: Formula = quaternions.into_new_axes) -> Array:
        """Return errors (dim, columns, ...) of a point as those of that point plus the shift.

        A turn keeps its axis in the world. So a heading that no sensor sees stays unseen, which it
        would not if the tilt's correction gave it another axis.
        """
        if self.rotations:
            root = root.copy("K")
        for _, rows in self.turns:
            matrices = evaluate(by, shift[rows]).reshape(3, 3, *shift.shape[1:])
            root[rows] = np.einsum("ab...,bc...->ac...", matrices, root[rows])
        return root

    def carried_cov(self, cov: Array, shift: Array) -> Array:
        """Likewise a covariance (dim, dim, ...)."""
        return self.carried(self.carried(cov, shift).swapaxes(0, 1), shift).swapaxes(0, 1)

    def add_terms(self, x: Vector, errors: Vector) -> list[Operand]:
        total = list(x)
        for i, error in zip(self.places, errors, strict=True):
            total[i] = x[i] + error
        for turn in self.turns:
            turned = quaternions.add(turn.of(x), errors[turn.rows])
            for i, entry in zip(turn.places, turned, strict=True):
                total[i] = entry
        return total

    def subtract_terms(self, a: Vector, b: Vector, about: Vector) -> list[Operand]:
        """Each angle comes within half a turn of its row of `about`."""
        errors = [a[i] - b[i] for i in self.places]
        for i in self.angle_rows:
            errors[i] = wrapped(errors[i] - about[i]) + about[i]
        for turn in self.turns:
            errors[turn.rows] = quaternions.subtract(turn.of(a), turn.of(b))
        return errors

    def normalised_terms(self, x: Vector) -> list[Operand]:
        x = list(x)
        for turn in self.turns:
            for i, entry in zip(turn.places, quaternions.unit(turn.of(x)), strict=True):
                x[i] = entry
        return x


@lru_cache(maxsize=256)
def _space(size: int, angles: tuple[int, ...], rotations: tuple[Places, ...]) -> Space:
    return Space(size, angles, rotations)


def space_of(part: Any) -> Space:
    """Return the space of what a transition or a measurement gives."""
    return _space(part.size, tuple(part.angles), tuple(getattr(part, "rotations", ())))
