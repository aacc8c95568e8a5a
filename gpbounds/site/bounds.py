"""The posterior recursion on a surveyed site: along recorded walks, and at fixed places."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.walks import walk_variances
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.filtering.roots import measured
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.fitting.residuals import Drift
from gpbounds.site.fitting.trends import Trends
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity

DOUBLINGS = 30


def packed(rows: Array) -> Array:
    """The outer product of (..., 2, points) with itself, as (..., points, 3): xx, xy and yy."""
    x, y = rows[..., 0, :], rows[..., 1, :]
    return np.stack([x * x, x * y, y * y], axis=-1)


def _whitened(site: Site, positions: Array) -> tuple[Array, Array]:
    """Rows (nodes, 2, points) whose squares are the information in the mean and in the variance."""
    x, axes = site.states_at(positions), list(site.position)
    if isinstance(site.measurement, HeavyTailedGp):
        first, second = site.measurement.whitened(x)
        return first[:, axes, 0], second[:, axes, 0]
    if isinstance(site.measurement, GPConditional):
        _, variance, by_mean, by_variance = (a[..., 0, :] for a in site.measurement.jacobians(x))
        variance = variance[:, None]
        return by_mean[:, axes] / np.sqrt(variance), by_variance[:, axes] / variance / np.sqrt(2)
    slope = site.measurement.sensitivity(x, 1).jacobian[:, axes, 0]
    return slope / site.readings_at(x)[1], np.zeros_like(slope)


def node_information(site: Site, positions: Array) -> Array:
    """What a reading of each node tells of the position, (nodes, points, 3)."""
    by_mean, by_variance = _whitened(site, positions)
    return packed(by_mean) + packed(by_variance)


def trend_information(trends: Trends, positions: Array) -> Array:
    """As `node_information`, under the trends alone: without detail that a map has by chance."""
    slopes = np.array([trends.mean(row).gradient(positions) for row in range(len(trends.known))])
    return packed(slopes / trends.spreads[:, None, None])


class WalkMotion(NamedTuple):
    """The transition at each step of a walk, in the form that `walk_variances` takes."""

    F: Array
    Q: Array
    before: Array


def motion_from(site: Site, positions: Array, seconds: Array) -> WalkMotion:
    if isinstance(site.motion, ConstantVelocity):
        return WalkMotion(*site.motion.matrices(seconds), np.zeros((len(seconds), 3)))
    slope, precision, spread, _ = site.transition.sensitivity(site.states_at(positions), 1)
    assert precision is not None
    assert spread is not None
    Q = np.eye(2) / precision[:, 0].T[:, None]
    return WalkMotion(
        slope[:, :, 0].transpose(2, 0, 1).copy(), Q, spread[[0, 0, 1], [0, 1, 1], 0].T
    )


def _motion_along(schedule: Schedule) -> WalkMotion:
    site, path = schedule.site, schedule.path
    if not site.survey.timed:  # Each burst stands alone, somewhere in the area.
        variance = np.ptp(site.limits, axis=1).max() ** 2 / 12
        Q = np.tile(variance * np.eye(len(site.motion.states)), (path.shape[1], 1, 1))
        return WalkMotion(0 * Q, Q, np.zeros((len(Q), 3)))
    motion = motion_from(site, np.roll(path, 1, axis=1), schedule.seconds)
    motion.F[0] = 0
    motion.Q[0] = schedule.model.prior.cov
    motion.before[0] = 0
    return motion


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Walks one after another, with what each node told at each step, as it was really heard."""

    motion: WalkMotion
    position: tuple[int, int]
    path: Array  # (2, steps)
    nodes: Array  # (nodes, steps, 3)
    bursts: Array  # the steps that are bursts
    heard: Array  # (nodes, steps)

    @classmethod
    def along(cls, schedules: Sequence[Schedule]) -> "Itinerary":
        site = schedules[0].site
        path = np.hstack([schedule.path for schedule in schedules])
        parts = zip(*map(_motion_along, schedules), strict=True)
        motion = WalkMotion(*(np.ascontiguousarray(np.concatenate(part)) for part in parts))
        heard = np.isfinite(np.concatenate([schedule.readings for schedule in schedules])).T
        starts = np.cumsum([0, *(len(schedule.times) for schedule in schedules)])
        bursts = np.concatenate([s.bursts + at for s, at in zip(schedules, starts, strict=False)])
        nodes = node_information(site, path) * heard[:, :, None]
        return cls(motion, site.position, path, nodes, bursts, heard)

    def variances(self, information: Array) -> Array:
        """The bound on the squared error at each burst, given the information (steps, 3)."""
        sensor = np.ascontiguousarray(information)
        return walk_variances(*self.motion, sensor, *self.position)[self.bursts]


def _unpacked(information: Array, site: Site) -> Array:
    a, b = site.position
    size = len(site.motion.states)
    full = np.zeros((len(information), size, size))
    full[:, [a, a, b, b], [a, b, a, b]] = information[:, [0, 1, 1, 2]]
    return full


def _as_readings(information: Array, site: Site) -> Array:
    """Two rows (2, states, points) that, read with unit noise, give the information (points, 3)."""
    rows = np.zeros((2, len(site.motion.states), len(information)))
    rows[:, site.position] = square_roots(information.T[[[0, 1], [1, 2]],]).swapaxes(0, 1)
    return rows


def _informed(P: Array, information: Array) -> Array:
    """The inverse of inv(P) + information, for one matrix with a row for each of many nodes.

    `filtering.roots.measured` gives the same, but is made for many small matrices. At 100 nodes it
    takes nine times as long as LAPACK does here.
    """
    return np.linalg.solve(np.eye(len(P)) + P @ information, P)


def drifting_variances(schedule: Schedule, drift: Drift) -> Array:
    """The recursion along the walk with each node's offset as one more state, at each burst.

    An offset is a state only from its node's first reading to its last, which keeps them few.
    """
    site = schedule.site
    motion = _motion_along(schedule)
    size, axes = len(site.motion.states), list(site.position)
    slow, white = drift.variance * drift.share, drift.variance * (1 - drift.share)
    heard = np.isfinite(schedule.readings)
    followed = (heard.cumsum(0) > 0) & (heard[::-1].cumsum(0)[::-1] > 0)
    by_mean, by_variance = _whitened(site, schedule.path)
    scatter = _unpacked((packed(by_variance) * heard.T[:, :, None]).sum(0), site)
    before = _unpacked(motion.before, site)
    memories = np.exp(-schedule.seconds / drift.time)
    P = np.zeros((size, size))
    nodes = np.empty(0, int)  # whose offsets are the states after those of the motion
    variances = np.empty(len(heard))
    for k, memory in enumerate(memories):
        if before[k].any():
            P = _informed(P, np.pad(before[k], (0, len(nodes))))

        # An offset that was a state before keeps a part of its value, and a new one has none.
        earlier, nodes = nodes, np.flatnonzero(followed[k])
        carried = memory * (nodes[:, None] == earlier)
        F = np.zeros((size + len(nodes), len(P)))
        F[:size, :size] = motion.F[k]
        F[size:, size:] = carried
        P = F @ P @ F.T
        P[:size, :size] += motion.Q[k]
        P[size:, size:] += np.diag(slow * (1 - carried.sum(1) ** 2))

        # Each reading is of the position and of its node's offset.
        now = heard[k, nodes]
        H = np.eye(len(nodes), len(P), size)[now]
        H[:, axes] = by_mean[nodes[now], :, k]
        information = H.T @ H / white
        information[:size, :size] += scatter[k]
        P = _informed(P, information)
        variances[k] = P[axes, axes].sum()
    return variances[schedule.bursts]


def one_fix_variances(information: Array) -> Array:
    """The bound for one burst. It is infinite where the readings leave a direction unknown."""
    xx, xy, yy = information.T
    determinant = xx * yy - xy**2
    solvable = determinant > 1e-12 * (xx + yy) ** 2
    return np.divide(xx + yy, determinant, out=np.full_like(xx, np.inf), where=solvable)


def steady_variances(site: Site, positions: Array, information: Array) -> Array:
    """The limit of the recursion for a device that stays about each place.

    Each pass of the doubling algorithm (Anderson and Moore, Optimal Filtering, section 6.7)
    doubles the number of steps.
    """
    motion = motion_from(site, positions, np.full(len(information), site.survey.period))
    J = _unpacked(information, site)
    eye = np.eye(len(site.motion.states))
    A = motion.F.swapaxes(1, 2)
    G = J + _unpacked(motion.before, site)
    P = motion.Q
    G = G + 1e-12 * _unpacked(np.array([[1, 0, 1]]), site)  # No direction may grow without limit.
    for _ in range(DOUBLINGS):
        W = np.linalg.inv(eye + G @ P)
        At = A.swapaxes(1, 2)
        growth = At @ P @ W @ A
        if (np.abs(growth) <= 1e-17 * np.abs(P)).all():
            break
        A, G, P = A @ W @ A, G + A @ W @ G @ At, P + growth
    predicted = square_roots(np.moveaxis(P, 0, 2))
    root = measured(predicted, _as_readings(information, site), np.eye(2)[:, :, None])
    return (root[list(site.position)] ** 2).sum((0, 1))
