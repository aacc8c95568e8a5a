"""A transition that is told each run's shifts, which keep it on a recorded trip."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Vector, product
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import Capable, Cluster, Moments, Sensitivity, Tangent
from gpbounds.spaces import quaternions
from gpbounds.spaces.space import Space, space_of


class Steered:
    """What the `transition` gives at step k, plus row k - 1 of the `shifts` (steps, dim, runs).

    The states that it is given must be of those runs.
    """

    def __init__(self, transition: Any, shifts: Array) -> None:
        self.transition, self.shifts, self.parts = transition, shifts, [transition]
        self.space = space_of(transition).unwrapped
        self.size, self.angles = transition.size, transition.angles
        self.rotations, self.names = self.space.rotations, getattr(transition, "names", None)

    def parts_at(self, k: int) -> Sequence[Capable]:
        return self.parts

    def _shifted(self, x: Array, k: int) -> Array:
        return self.space.add(x, self.shifts[k - 1, :, :, None])

    def _carried(self, errors: Array, x: Array, k: int) -> Array:
        if not self.rotations:
            return errors
        each = np.broadcast_to(errors, (*errors.shape[:2], *x.shape[1:]))
        return self.space.carried(each, self.shifts[k - 1, :, :, None])

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        moved = self.transition.sample(x, k, rng)  # It may have a row of modes below the states.
        moved[: self.size] = self._shifted(moved[: self.size], k)
        return moved

    def moved(self, x: Array, w: Array, k: int) -> Array:
        return self._shifted(self.transition.moved(x, w, k), k)

    def moments(self, x: Array, k: int) -> Moments:
        mean, root = self.transition.moments(x, k)
        return Moments(self._shifted(mean, k), self._carried(root, x, k))

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        jacobian = self.transition.sensitivity(x, k).jacobian
        return Sensitivity(self._carried(jacobian, x, k), None, None)

    def clusters(self, x: Array, k: int) -> list[Cluster]:
        clusters = self.transition.clusters(x, k)
        return [cluster._replace(mean=self._shifted(cluster.mean, k)) for cluster in clusters]


def steered(transition: Capable, shifts: Array | None) -> Capable:
    """Return the transition as a filter knows it. Drawn tracks have no shifts."""
    return transition if shifts is None else cast(Capable, Steered(transition, shifts))


def steered_terms(space: Space, moved: Tangent, shift: Vector) -> Tangent:
    """As `Steered`, for a compiled loop."""
    jacobian, root = list(moved.jacobian), list(moved.root)
    for _, rows in space.turns:
        entries = quaternions.into_new_axes(shift[rows])
        matrix = [list(entries[first : first + 3]) for first in (0, 3, 6)]
        jacobian[rows], root[rows] = product(matrix, jacobian[rows]), product(matrix, root[rows])
    return Tangent(space.add_terms(moved.mean, shift), jacobian, root)
