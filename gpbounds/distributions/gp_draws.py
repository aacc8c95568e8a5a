"""Runs in which a GP's error stays with the place (Zhao et al. 2019, eqs. 22, 25 and 32).

Each run has one function from the posterior. It is needed only along the track, where its values
and the noise are jointly Gaussian, so the draws are exact.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import cast

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.gp.regression import GP, distances, factorise

WHITE, PER_RUN = GP_ERRORS = "white", "per_run"
MOST_STEPS = 2000
NUMBERS = 2**23  # that a chunk of runs may keep of its past


def _alike(part: GPConditional) -> Iterator[tuple[GP, slice]]:
    """Outputs in a row that have the same covariances."""
    gps, first = cast(list[GP], part.gps), 0
    for _, group in groupby(gps, lambda gp: (gp.kernel, gp.noise, gp.scatter, gp.inputs.tobytes())):
        end = first + len(list(group))
        yield gps[first], slice(first, end)
        first = end


def readings(part: GPConditional, x: Array, rng: Stream) -> Array:
    """The measurements (steps, size, runs) along the tracks x (steps, states, runs)."""
    steps, _, runs = x.shape
    y = np.array([part.moments(at[..., None], 1).mean[..., 0] for at in x])
    white = rng.normal(steps * part.size, runs, 1).reshape(steps, part.size, runs)
    for gp, outputs in _alike(part):
        for run in range(runs):
            track = x[:, part.inputs, run].T
            left, right = gp.explaining(track)
            cov = gp.kernel(distances(track, track)) - left @ right.T
            y[:, outputs, run] += factorise(cov, gp.noise + gp.scatter) @ white[:, outputs, run]
    return y


class _Past:
    """What some runs have seen of their functions: a Cholesky factor, built row by row."""

    def __init__(self, gp: GP, steps: int, runs: int) -> None:
        self.gp, self.inputs = gp, np.empty((runs, steps, len(gp.inputs)))
        self.rows = np.empty((runs, steps, len(gp.targets)))
        self.inverse = np.zeros((runs, steps, steps))  # of the factor

    def factor_row(self, k: int, at: Array) -> Array:
        """Row k (runs, k + 1), for the inputs `at` (inputs, runs)."""
        gp, inverse = self.gp, self.inverse[:, :k, :k]
        left, self.rows[:, k] = gp.explaining(at)
        self.inputs[:, k] = at.T
        cov = gp.kernel(np.linalg.norm(self.inputs[:, : k + 1] - at.T[:, None], axis=2))
        cov -= (self.rows[:, : k + 1] @ left[..., None])[..., 0]
        row = (inverse @ cov[:, :k, None])[..., 0]
        own = np.sqrt((cov[:, k] - (row**2).sum(1)).clip(0) + gp.noise + gp.scatter)[:, None]
        self.inverse[:, k, : k + 1] = np.hstack([-(row[:, None] @ inverse)[:, 0], own**0]) / own
        return np.hstack([row, own])


def simulate_states(part: GPConditional, x: Array, rng: Stream) -> None:
    """Fill the tracks x (steps + 1, states, runs) from x[0]."""
    steps, states, runs = x[1:].shape
    white = rng.normal(steps * states, runs, 1).reshape(steps, states, runs)
    chunk = max(1, NUMBERS // (steps * (steps + len(part.gps[0].targets))))
    for first in range(0, runs, chunk):
        own, draws = x[..., first : first + chunk], white[..., first : first + chunk]
        pasts = [(_Past(gp, steps, own.shape[2]), outputs) for gp, outputs in _alike(part)]
        for k in range(steps):
            own[k + 1] = part.moments(own[k, ..., None], k + 1).mean[..., 0]
            for past, outputs in pasts:
                row = past.factor_row(k, own[k, part.inputs])
                own[k + 1, outputs] += np.einsum("rj,jor->or", row, draws[: k + 1, outputs])
