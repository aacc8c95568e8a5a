"""Gaussian proposals for a particle filter, from a linearised model and the measurements alone.

A step is written in its whitened noise w: x_k = f(x_(k-1)) + L w. What the measurements say of x_k
is approximated by a potential exp(-|A x_k - b|^2 / 2). One orthogonal factorisation splits the
potential and the noise's own density into a proposal for w and a potential of f(x_(k-1)). Carried
backwards, that is the twisting of Guarniero, Johansen and Lee's auxiliary particle filter.

The model is linearised by sigma points about the approximate posterior, so no derivative is
needed. A poor linearisation costs particles, never correctness: the weights use the true model.
Matrices are (rows, columns, runs).

States are here plain numbers: their differences from an origin that each step has. It is zero but
for the rotations, which it has at the latest estimate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.covariance import solve_lower
from gpbounds.distributions.protocols import Capable
from gpbounds.distributions.steered import steered
from gpbounds.filtering.roots import triangular
from gpbounds.filtering.wide_starts import is_wide, likely_start, start_from
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations
from gpbounds.spaces.space import Space, space_of

REACH = math.sqrt(3)  # of the sigma points, which then have a Gaussian's fourth moment
RESTART_RATIO = 1.25
FIRST_ITERATIONS = 5  # of the first update, where a rotation is hardly known


class Approximation(NamedTuple):
    mean: Array  # (states, runs)
    root: Array  # (states, states, runs), lower triangular


class Affine(NamedTuple):
    """x -> matrix @ x + offset. As a potential, exp(-|that|^2 / 2)."""

    matrix: Array
    offset: Array

    def __call__(self, x: Array) -> Array:
        return np.einsum("abr,br->ar", self.matrix, x) + self.offset

    def after(self, inner: "Affine") -> "Affine":
        return Affine(_product(self.matrix, inner.matrix), self(inner.offset))


class Twist(NamedTuple):
    """The proposal of one step, in terms of the transition's mean m."""

    centre: Affine  # w = centre(m) + spread @ z, for unit normals z
    spread: Array  # lower triangular
    ahead: Affine  # the potential of m
    origin: Array  # (states, runs), from which m is taken


class Move(NamedTuple):
    """An order to the particles: go on to step k, or start afresh if k is 0."""

    k: int
    twist: Twist | None = None  # None is a draw from the prior
    final: bool = True  # whether step k then has its filtering density


def _product(left: Array, right: Array) -> Array:
    return np.einsum("abr,bcr->acr", left, right)


def _identity(size: int, runs: int) -> Array:
    return np.repeat(np.eye(size)[:, :, None], runs, axis=2)


def _twist(noise: Array, potentials: list[Affine], about: Array, origin: Array) -> Twist:
    """The proposal for x = m + noise @ w. `about` is a point near x, which keeps it accurate."""
    states, rank, runs = noise.shape
    matrix = np.concatenate([potential.matrix for potential in potentials])
    misfit = np.concatenate([potential(about) for potential in potentials])
    # A row for each of w (last first, so that the spread comes out lower triangular), m and 1.
    rows = np.concatenate([_product(matrix, noise)[:, ::-1], matrix, misfit[:, None]], axis=1)
    # A run whose linearisation has broken down goes unguided.
    rows[..., ~(np.abs(rows) < 1e60).all((0, 1))] = 0
    own = np.zeros((rank + states + 1, rank, runs))
    own[:rank] = _identity(rank, runs)
    upper = triangular(own, rows.swapaxes(0, 1)).swapaxes(0, 1)
    precision, rest = upper[:rank, :rank][::-1, ::-1], upper[:rank, rank:][::-1]
    solved = solve_lower(precision, np.concatenate([own[:rank], -rest], axis=1))
    centred = Affine(_identity(states, runs), -np.nan_to_num(about, posinf=0, neginf=0))
    return Twist(
        Affine(solved[:, rank:-1], solved[:, -1]).after(centred),
        solved[:, :rank],
        Affine(upper[rank:-1, rank:-1], upper[rank:-1, -1]).after(centred),
        origin,
    )


def _moved(mean: Array, root: Array, noise: Array, twist: Twist) -> Approximation:
    """The state under the proposal, from the mean and a root of the transition's mean."""
    steered = root + _product(noise, _product(twist.centre.matrix, root))
    return Approximation(
        mean + np.einsum("abr,br->ar", noise, twist.centre(mean)),
        triangular(steered, _product(noise, twist.spread)),
    )


class _Line(NamedTuple):
    function: Affine
    noise: Array  # a root of the noise's covariance
    bends: Array  # a root of what the line leaves out


def _origin_near(space: Space, x: Array) -> Array:
    origin = np.zeros_like(x)
    for places, _ in space.turns:
        origin[places] = x[places]
    return origin


def _linearise(
    conditional: Capable, domain: Space, belief: Approximation, origin: Array, k: int
) -> tuple[_Line, Array]:
    """Return the line, and the origin of its value. `origin` is that of the belief."""
    mean, states = belief.mean, len(belief.mean)
    # Wide enough for a difference, even where the belief is certain.
    floor = 1e-6 * np.linalg.norm(belief.root, axis=1) + 1e-9 * np.abs(mean) + 1e-12
    root = triangular(belief.root, np.eye(states)[:, :, None] * floor)
    mean = mean + floor  # off round numbers, at which a function may be 0 / 0
    offsets = REACH * np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)
    points = domain.add(origin[:, :, None], mean[:, :, None] + offsets.swapaxes(1, 2))
    images, noise = conditional.moments(np.ascontiguousarray(points), k)
    space = space_of(conditional)
    moves = space.subtract(images[..., 1:], images[..., :1]).swapaxes(1, 2)
    up, down = moves[:, :states], moves[:, states:]
    jacobian = _product((up - down) / (2 * REACH), solve_lower(root, _identity(*mean.shape)))
    own_origin = _origin_near(space, images[..., 0])
    centre = space.unwrapped.subtract(images[..., 0], own_origin)
    centre = centre + (up + down).sum(1) / (2 * REACH**2)
    line = _Line(
        Affine(jacobian, centre - np.einsum("abr,br->ar", jacobian, mean)),
        np.broadcast_to(noise[..., 0], (*noise.shape[:2], mean.shape[1])),
        (up + down) * math.sqrt(REACH**2 - 1) / (2 * REACH**2),
    )
    return line, own_origin


def _likelihood(model: Model, y: Array, belief: Approximation, origin: Array, k: int) -> Affine:
    space = model.reading_space
    line, of_reading = _linearise(model.measurement, model.space, belief, origin, k)
    heard = ~np.isnan(space.by_row(y))
    misfit = space.subtract(space.add(of_reading, line.function(belief.mean)), y)
    both = np.concatenate([line.function.matrix, misfit[:, None]], axis=1)
    # A missing reading becomes a unit noise about nothing.
    noise, bends = (np.where(heard[:, None], own, 0) for own in (line.noise, line.bends))
    root = triangular(noise, bends, np.eye(len(heard))[..., None] * ~heard)
    white = solve_lower(root, np.where(heard[:, None], both, 0))
    return Affine(white[:, :-1], white[:, -1] - np.einsum("abr,br->ar", white[:, :-1], belief.mean))


class _Step(NamedTuple):
    """The linearised model at one step."""

    motion: _Line
    likelihood: Affine
    about: Array
    origin: Array


@dataclass
class _Smoother:
    """An iterated sigma-point smoother over the steps so far."""

    model: Model
    data: Observations

    def __post_init__(self) -> None:
        runs = self.data.start.shape[1]
        self.prior = np.repeat(self.model.prior.root[:, :, None], runs, axis=2)
        self.certain = np.zeros((len(self.prior), len(self.prior), runs))
        self.space = self.model.space.unwrapped
        self.motion = steered(self.model.transition, self.data.shifts)
        self.is_wide = is_wide(self.model)
        self._start_near(likely_start(self.model, self.data) if self.is_wide else self.data.start)
        self.belief = Approximation(self.start, triangular(self.prior, self.certain))
        self.steps: list[_Step] = []

    def _start_near(self, x: Array) -> None:
        self.first_origin = self.origin = _origin_near(self.space, x)
        self.start = start_from(self.model, self.data.start, self.origin)

    def _predicted(self, k: int) -> tuple[_Line, Array]:
        """Return the motion's line, and what it makes of the root. The origin goes on to step k."""
        given = self.space, self.belief, self.origin
        motion, self.origin = _linearise(self.motion, *given, k)
        return motion, _product(motion.function.matrix, self.belief.root)

    def _recentred(self, motion: _Line, origin: Array) -> _Line:
        """Take another origin for the step that the motion leads to."""
        if not self.space.rotations:
            return motion
        shift = self.space.subtract(self.origin, origin)
        self.origin = origin
        matrix, offset = motion.function
        return motion._replace(function=Affine(matrix, offset + shift))

    def _follow_the_belief(self, motion: _Line) -> _Line:
        if not self.space.rotations:
            return motion
        mean = self.space.add(self.origin, self.belief.mean)
        origin = _origin_near(self.space, mean)
        self.belief = self.belief._replace(mean=self.space.subtract(mean, origin))
        return self._recentred(motion, origin)

    def _seen(self, k: int) -> Affine:
        return _likelihood(self.model, self.data.y[k - 1], self.belief, self.origin, k)

    def extend(self) -> Twist:
        """Filter one step on, and give the proposal that looks at its measurement alone."""
        k, before = len(self.steps) + 1, self.belief.mean
        motion, root = self._predicted(k)
        spread = triangular(root, motion.noise, motion.bends)
        self.belief = Approximation(motion.function(before), spread)
        for _ in range(FIRST_ITERATIONS if self.is_wide and k == 1 else 2):
            motion = self._follow_the_belief(motion)
            mean, seen = motion.function(before), self._seen(k)
            twist = _twist(spread, [seen], mean, self.origin)
            self.belief = _moved(mean, self.certain, spread, twist)
        self.steps.append(_Step(motion, seen, self.belief.mean, self.origin))
        return _twist(motion.noise, [seen], self.belief.mean, self.origin)

    def backward(self) -> list[Twist]:
        """The proposal of each step from 0, given all the measurements so far."""
        twists = []
        later = list[Affine]()
        for motion, likelihood, about, origin in reversed(self.steps):
            twists.append(_twist(motion.noise, [likelihood, *later], about, origin))
            later = [twists[-1].ahead.after(motion.function)]
        return [_twist(self.prior, later, self.start, self.first_origin), *reversed(twists)]

    def relinearise(self) -> None:
        first, *twists = self.backward()
        self.belief = _moved(self.start, self.certain, self.prior, first)
        self.origin = self.first_origin
        if self.is_wide:
            mean = self.space.add(self.origin, self.belief.mean)
            self._start_near(mean)
            self.belief = self.belief._replace(mean=self.space.subtract(mean, self.origin))
        for k, twist in enumerate(twists, 1):
            before = self.belief.mean
            motion, root = self._predicted(k)
            motion = self._recentred(motion, twist.origin)
            self.belief = _moved(motion.function(before), root, motion.noise, twist)
            motion = self._follow_the_belief(motion)
            self.steps[k - 1] = _Step(motion, self._seen(k), self.belief.mean, self.origin)


def guide_bytes(model: Model, steps: int) -> int:
    """Roughly the memory that the proposals of one run take."""
    return 24 * steps * len(model.states) * (4 * len(model.states) + model.measurement.size)


def restarts(steps: int) -> list[int]:
    """The steps at which whole paths are drawn anew.

    They lie ever further apart, so that all of them together cost a fixed multiple of one pass.
    """
    listed = [1]
    while math.ceil(RESTART_RATIO * listed[-1]) <= steps:
        listed.append(math.ceil(RESTART_RATIO * listed[-1]))
    return listed


def guided_moves(model: Model, data: Observations, restart_at: list[int]) -> Iterator[Move]:
    """At each step of `restart_at`, whole paths are drawn anew, given the measurements up to it.

    No move for a step uses a later measurement, so the particles remain a filter.
    """
    with np.errstate(all="ignore"), faults.handled_by(None):
        smoother = _Smoother(model, data)
    if 1 not in restart_at:
        yield Move(0, final=False)
    for k in range(1, len(data.y) + 1):
        with np.errstate(all="ignore"), faults.handled_by(None):
            moves = [Move(k, smoother.extend())]
            if k in restart_at:
                smoother.relinearise()
                moves = [Move(j, twist, j == k) for j, twist in enumerate(smoother.backward())]
        yield from moves
