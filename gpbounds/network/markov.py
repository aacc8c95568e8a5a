"""Scenarios that are Markov models: a track is one draw from the prior and the transition.

A chain picks the mode of each step, and each mode is linear. Points of the plane are complex
numbers here, so the state is (position, velocity, acceleration), and a turn is a product.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array, Matrix, as_numbers
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.mixture import checked_weights
from gpbounds.errors import InputError, check_number
from gpbounds.network.routes import PRIOR_STD, Accelerating, Route


class Modes(NamedTuple):
    moves: Array  # (modes, 3, 3)
    noise: Matrix  # of each axis
    thresholds: Array  # (modes + 1, modes): the chain's cumulative rows, then the first modes'


@dataclass(frozen=True)
class Markov(Route):
    @property
    def modes(self) -> Modes:
        raise NotImplementedError

    @property
    def prior(self) -> tuple[Array, Array]:
        """The mean, and the deviations on each axis."""
        return self.first_state.reshape(3, 2) @ [1, 1j], np.append(PRIOR_STD[::2], 0)

    def draw(self, steps: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The positions (steps + 1, 2), and the modes that led to them."""
        moves, noise, thresholds = self.modes
        mean, deviations = self.prior
        edges = thresholds[:, :-1].tolist()
        modes, normals = np.empty(steps + 1, int), np.empty((steps + 1, 3, 2))
        mode = -1  # The last row is that of the first modes.
        for k in range(steps + 1):
            modes[k] = mode = bisect_right(edges[mode], rng.random())
            normals[k] = rng.standard_normal((3, 2))
        white = normals @ [1, 1j]
        kicks = white @ square_roots(noise).T
        x = np.empty_like(white)
        x[0] = mean + deviations * white[0]
        for k in range(1, steps + 1):
            x[k] = moves[modes[k]] @ x[k - 1] + kicks[k]
        return np.column_stack([x[:, 0].real, x[:, 0].imag]), modes


@dataclass(frozen=True)
class FreeSinger(Accelerating, Markov):
    """Singer's model as it stands. It starts without acceleration."""

    @cached_property
    def modes(self) -> Modes:
        move, noise = self.one_axis
        return Modes(np.triu(move)[None].astype(complex), noise, np.ones((2, 1)))


@dataclass(frozen=True)
class RandomTurns(Markov):
    """Coordinated turns at `rates` radians a second, which a Markov chain picks."""

    rates: Sequence[float]
    chain: Sequence[Sequence[float]]
    initial: Sequence[float]
    q: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("A route's q", self.q, least=0, most=1e6)
        parts: dict[str, Any] = {"rates": self.rates, "chain": self.chain, "initial": self.initial}
        shapes = [as_numbers(f"A route's {name}", part).shape for name, part in parts.items()]
        rates, chain, initial = shapes
        if len(rates) != 1 or chain != (*rates, *rates) or initial != rates:
            raise InputError(
                "A route needs a list of rates, and for each an initial probability, and a row "
                "and a column of its chain."
            )
        self.modes  # noqa: B018 (it checks the probabilities)

    @cached_property
    def modes(self) -> Modes:
        rates = np.array(self.rates, float)
        moves = np.zeros((len(self.rates), 3, 3), complex)
        moves[:, 0, 0] = 1
        moves[:, 1, 1] = np.exp(1j * rates)
        moves[:, 0, 1] = np.sinc(rates / (2 * np.pi)) * np.exp(0.5j * rates)
        rows = [checked_weights("Each row of a route's chain", row) for row in self.chain]
        rows.append(checked_weights("A route's initial", self.initial))
        noise = self.q * np.array([[1 / 3, 1 / 2, 0], [1 / 2, 1, 0], [0, 0, 0]])
        return Modes(moves, noise, np.cumsum(rows, axis=1))
