"""The least mean squared errors that any estimate has on a weighted cloud of rotations.

They must never be too high, so no search for a centre is trusted. The squared angle between q and m
is convex in s = 1 - (q . m)^2, and so lies above any of its tangents in s. With a tangent for each
particle, the mean is a quadratic form in m, whose least value is an eigenvalue. Tangents at the
average make that nearly exact, unless the cloud is wide. Then branch and bound takes over.
"""

import math
from itertools import product

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Term, Vector, dot, less, where
from gpbounds.spaces import quaternions
from gpbounds.spaces.angles import circular_moments
from gpbounds.spaces.rotations import evaluate, weighted_mean

SLACK = 0.005  # the share of a mean square by which a bound on it may fall short
# Radians. The tangents grow ever steeper towards half a turn, so further particles take this one.
FARTHEST = 2.0


def _tangent_form(centre: Vector, q: Vector) -> list[Operand]:
    """The squared angle, and its tangent: a constant and a 4 by 4 matrix, in the centre's axes."""
    d = quaternions.product(quaternions.inverse(centre), q)
    angle, sine = quaternions.angle(d), quaternions.length(d[1:])
    s, is_near = dot(d[1:], d[1:]), less(angle, FARTHEST)
    far_slope = 4 * FARTHEST / math.sin(FARTHEST)
    near_slope = where(less(0.0, sine), angle * 2.0 / (sine * Term("absolute", d[0])), 4.0)
    slope = where(is_near, near_slope, far_slope)
    far_constant = FARTHEST**2 - far_slope * math.sin(FARTHEST / 2) ** 2
    constant = where(is_near, angle * angle - slope * s, far_constant)

    def entry(i: int, j: int) -> Operand:
        others = [d[a] for a in range(4) if a != i]
        return dot(others, others) if i == j else -(d[min(i, j)] * d[max(i, j)])

    return [angle * angle, constant, *(slope * entry(i, j) for i, j in product(range(4), repeat=2))]


def _least_angle(cloud: Array, weights: Array, centre: Array) -> Array:
    reached, constant, *entries = np.nan_to_num(
        weighted_mean(_tangent_form, centre, cloud, weights)
    )
    form = np.transpose(entries).reshape(-1, 4, 4)
    # The eigenvalue itself would lose the digits of a tiny angle.
    m = np.linalg.eigh(form)[1][..., 0]
    least = np.clip(constant + np.einsum("ra,rab,rb->r", m, form, m), 0, reached)
    wide = np.flatnonzero(least < (1 - SLACK) * reached)
    if wide.size:
        from gpbounds.compiled.rotations import least_squared_angles  # Numba is slow to import.

        clouds = np.ascontiguousarray(cloud[:, wide].swapaxes(0, 1), np.float32)
        own = (weights[wide] / weights[wide].sum(1, keepdims=True, dtype=float)).astype(np.float32)
        searched = np.empty(len(wide))
        least_squared_angles(clouds, own, reached[wide], SLACK, searched)
        least[wide] = np.maximum(least[wide], searched)
    return least


def vertical_offset(centre: Vector, q: Vector) -> list[Operand]:
    """Where q has the world's z axis in the body, less where the centre has it, in level axes."""
    w, x, y, z = quaternions.product(q, quaternions.inverse(centre))
    return [2 * (x * z - w * y), 2 * (y * z + w * x), -2 * (x * x + y * y)]


def _least_tilt(cloud: Array, weights: Array, centre: Array) -> Array:
    """The squared angle between two directions is convex in its cosine, whose mean is at most the
    length of the mean direction."""
    a, b, c = weighted_mean(vertical_offset, centre, cloud, weights)
    lack = (-c * (2 + c) - a * a - b * b).clip(0, 1)  # one less that squared length
    return np.arcsin(np.sqrt(lack)) ** 2


def headings(cloud: Array, centre: Array) -> Array:
    """Return each particle's heading (runs, particles), from that of its run's centre."""
    return evaluate(quaternions.tilt_and_heading, cloud, centre[:, :, None].astype(cloud.dtype))[1]


def least_squares(cloud: Array, weights: Array, centre: Array) -> Array:
    """Return bounds (3, runs) on the mean squared angle, tilt and heading.

    The cloud is (4, runs, particles), and `centre` its average. The heading's bound is among the
    estimates with the centre's tilt, since a heading has no meaning apart from a tilt.
    """
    heading = circular_moments(np.nan_to_num(headings(cloud, centre)), weights)[1]
    return np.array(
        [_least_angle(cloud, weights, centre), _least_tilt(cloud, weights, centre), heading]
    )


def _squared_errors(estimate: Vector, q: Vector) -> list[Operand]:
    return [error * error for error in quaternions.errors(estimate, q)]


def mean_squares_about(estimate: Array, cloud: Array, weights: Array) -> Array:
    """Return an estimate's own mean squared angle, tilt and heading, (3, runs)."""
    return weighted_mean(_squared_errors, estimate, cloud, weights)
