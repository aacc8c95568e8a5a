"""The target's motion in the sensor network (Liu et al. 2023, section VII-D).

The state is (px, py, vx, vy, ax, ay), and a step is a second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from gpbounds.arrays import Array, Matrix, as_numbers, as_vector
from gpbounds.distributions.covariance import square_roots
from gpbounds.errors import InputError, check_number, check_positive

DURATION = 100  # steps; after them the target goes on without manoeuvres
CANDIDATES = 16
PRIOR_STD = np.array([5.0, 5, 2, 2])  # of (px, py, vx, vy) at step 0


def _rotation(angle: float) -> Matrix:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def coordinated_turn(rate: float) -> Matrix:
    """One second at `rate` radians a second, on (px, py, vx, vy)."""
    along = np.sinc(rate / (2 * np.pi)) * _rotation(rate / 2)
    return np.block([[np.eye(2), along], [np.zeros((2, 2)), _rotation(rate)]])


@dataclass(frozen=True)
class Route:
    start: Sequence[float]
    heading: float
    speed: float

    def __post_init__(self) -> None:
        as_vector("A route's start", self.start, 2)
        check_number("A route's heading", self.heading)
        check_number("A route's speed", self.speed, least=0, most=1000)

    @property
    def first_state(self) -> Array:
        return np.array(
            [*self.start, *self.speed * _rotation(np.radians(self.heading))[:, 0], 0, 0]
        )


@dataclass(frozen=True)
class Scripted(Route):
    """A scenario of the paper: it starts at one state, and is picked to stay in the area."""

    def dynamics(self, steps: int) -> tuple[Array, Matrix]:
        """The (steps, 6, 6) transition matrices, and the covariance of the process noise."""
        raise NotImplementedError

    def _bent(self, tracks: Array) -> Array:
        return tracks

    def draw(self, steps: int, side: float, rng: np.random.Generator) -> Array:
        """Positions (steps + 1, 2): of several tracks, the first to stray least from the area."""
        moves, noise = self.dynamics(max(steps, DURATION))
        kicks = square_roots(noise) @ rng.normal(size=(len(moves), 6, CANDIDATES))
        x = np.empty((len(moves) + 1, 6, CANDIDATES))
        x[0] = self.first_state[:, None]
        for k, move in enumerate(moves):
            x[k + 1] = move @ x[k] + kicks[k]
        tracks = self._bent(x)[:, :2]
        outside = (np.abs(tracks[: DURATION + 1] - side / 2) - side / 2).clip(0).max((0, 1))
        return tracks[: steps + 1, :, outside.argmin()]


@dataclass(frozen=True)
class Turning(Scripted):
    """Nearly constant velocity, but for `turns` of [step, seconds, degrees]. 0 s is abrupt."""

    turns: Sequence[Sequence[float]]
    q: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("A route's q", self.q, least=0)
        turns = as_numbers("A route's turns", self.turns or [[0, 0, 0]])
        if turns.shape[1:] != (3,) or (turns[:, :2] < 0).any() or (turns[:, :2] % 1).any():
            raise InputError(
                "A route's turns must each be [step, seconds, degrees], in whole steps."
            )

    def dynamics(self, steps: int) -> tuple[Array, Matrix]:
        moves = np.zeros((steps, 6, 6))
        moves[:, :4, :4] = coordinated_turn(0)
        for step, seconds, degrees in self.turns:
            first = int(step)
            angle = np.radians(degrees)
            if seconds:
                moves[first : first + int(seconds), :4, :4] = coordinated_turn(angle / seconds)
            else:
                moves[first : first + 1, :4, 2:4] = np.tile(_rotation(angle), (2, 1))
        return moves, self.q * np.kron([[1 / 3, 1 / 2, 0], [1 / 2, 1, 0], [0, 0, 0]], np.eye(2))


@dataclass(frozen=True)
class Accelerating(Route):
    """Singer's acceleration model."""

    most_acceleration: float
    idle_probability: float
    correlation_time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("A route's most_acceleration", self.most_acceleration, least=0, most=1000)
        check_number("A route's idle_probability", self.idle_probability, least=0, most=1)
        check_positive("A route's correlation_time", self.correlation_time)

    @cached_property
    def one_axis(self) -> tuple[Matrix, Matrix]:
        """The transition matrix and the noise of position, velocity and acceleration."""
        variance = self.most_acceleration**2 * (1 - self.idle_probability) / 3
        rate = 1 / self.correlation_time
        drift = np.diag([1.0, 1], 1) - np.diag([0, 0, rate])
        density = np.diag([0, 0, 2 * rate * variance])
        # Van Loan's method overflows over many correlation times, so double up from a short step.
        halvings = max(0, int(np.ceil(np.log2(rate))))
        both = expm(np.block([[-drift, density], [np.zeros((3, 3)), drift.T]]) / 2**halvings)
        move, noise = both[3:, 3:].T, both[3:, 3:].T @ both[:3, 3:]
        for _ in range(halvings):
            move, noise = move @ move, move @ noise @ move.T + noise
        return move, noise


@dataclass(frozen=True)
class Singer(Accelerating, Scripted):
    """Bent by a cubic so that it ends where a straight track would."""

    def dynamics(self, steps: int) -> tuple[Array, Matrix]:
        move, noise = (np.kron(matrix, np.eye(2)) for matrix in self.one_axis)
        return np.broadcast_to(move, (steps, 6, 6)), noise

    def _bent(self, tracks: Array) -> Array:
        first = self.first_state[:, None]
        t = np.arange(len(tracks))[:, None, None] / DURATION
        miss = tracks[DURATION, :2] - first[:2] - DURATION * first[2:4]
        drift = DURATION * (tracks[DURATION, 2:4] - first[2:4])
        s = t.clip(0, 1)
        return tracks[:, :2] - miss * s**2 * (3 - 2 * s) - drift * (s**2 * (s - 1) + t - s)
