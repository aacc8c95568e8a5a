"""How much of a cloud of rotations lies within an angle, a tilt or a heading of one estimate.

The fullest ball is sought in a flat picture of the cloud. Quaternions lie on a sphere, and so do
the directions of the world's z axis in the body. Seen from above the average, any cap of that
sphere fits in a flat ball of the radius of its rim, so none holds more than the fullest such ball.
"""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.least_angle import headings, vertical_offset
from gpbounds.bounds.tails.clouds import SLACK, Cloud, normalised
from gpbounds.spaces import quaternions
from gpbounds.spaces.rotations import average, evaluate

ANGLE, TILT, HEADING = range(3)  # the rows of a rotation's errors


class RotationCloud:
    """As `Cloud`, for particles q (4, runs, particles) and one of their three errors."""

    def __init__(self, q: Array, weights: Array, error: int) -> None:
        self.weights = normalised(weights)
        self.q = np.where(self.weights > 0, q, np.eye(4)[0, :, None, None]).astype(float)
        self.error = error
        self.mean = average(self.q, self.weights)

    def best(self, radii: Array, miss: float, slack: float = SLACK) -> tuple[Array, Array]:
        search = {ANGLE: self._best_angle, TILT: self._best_tilt, HEADING: self._best_heading}
        most, turns = search[self.error](radii, miss, slack)
        return most, evaluate(quaternions.add, self.mean[:, None], turns)

    def _best_angle(self, radii: Array, miss: float, slack: float) -> tuple[Array, Array]:
        """Return the weights, and the turns from the average to the centres."""
        d = np.array(
            quaternions.product(quaternions.inverse(list(self.mean[..., None])), list(self.q))
        )
        points, weights = 2 * np.copysign(1, d[0]) * d[1:], self.weights
        halves = radii.clip(max=math.pi) / 2
        # A ball may reach past half a turn, where the picture goes on at its opposite edge.
        is_far = (np.abs(d[0]) < np.sin(halves.max())) & (weights > 0)
        if is_far.any():
            far = np.argsort(~is_far, axis=1, kind="stable")[:, : is_far.sum(1).max()]
            points = np.dstack([points, -np.take_along_axis(points, far[None], 2)])
            weights = np.hstack([weights, np.take_along_axis(weights * is_far, far, 1)])
        cloud = Cloud(points, weights, normalise=False)
        most, centres = cloud.best(2 * np.sin(halves), miss, slack)
        return most, 2 * _arcs(centres / 2 / np.cos(halves).clip(0.1)[:, None])

    def _best_tilt(self, radii: Array, miss: float, slack: float) -> tuple[Array, Array]:
        points = evaluate(vertical_offset, self.mean[..., None], self.q)[:2]
        rims = np.where(radii < math.pi / 2, np.sin(radii), 1.001)
        most, centres = Cloud(points, self.weights).best(rims, miss, slack)
        east, north = _arcs(centres / np.cos(radii).clip(0.1)[:, None])
        return most, self._in_the_body(north, -east, 0 * east)

    def _best_heading(self, radii: Array, miss: float, slack: float) -> tuple[Array, Array]:
        cloud = Cloud(headings(self.q, self.mean)[None], self.weights, is_angle=True)
        most, (centres,) = cloud.best(radii, miss, slack)
        return most, self._in_the_body(0 * centres, 0 * centres, centres)

    def _in_the_body(self, *turn: Array) -> Array:
        return np.einsum("abr,ajr->bjr", quaternions.matrix(list(self.mean)), turn)

    def within(self, centre: Array, radii: Array) -> Array:
        errors = np.abs(evaluate(quaternions.errors, centre[..., None], self.q)[self.error])
        return np.array([(self.weights * (errors <= radius)).sum(1) for radius in radii])


def _arcs(points: Array) -> Array:
    """From points of the picture, the arcs on the unit sphere that lead there from the top."""
    lengths = np.linalg.norm(points, axis=0).clip(1e-300)
    return points * np.arcsin(lengths.clip(max=1)) / lengths
