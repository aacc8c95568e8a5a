"""The multiple-model convolution particle filter (Liu et al. 2023, section VII-G).

Each particle simulates a reading, and a Parzen kernel compares that with the returns.
"""

from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.linear import affine
from gpbounds.compiled.clutter import kernel_log_likelihood
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_count, check_positive
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.particles import Weights
from gpbounds.network.model import Network, Returns
from gpbounds.network.routes import PRIOR_STD, coordinated_turn
from gpbounds.network.trackers import Tracker

TURN_RATES = (0, 0.55, 0.49, -0.55, -0.49)
FIRST_MODES = (0.6, 0.1, 0.1, 0.1, 0.1)
MODE_CHANGES = (
    (0.84, 0.05, 0.03, 0.05, 0.03),
    (0.05, 0.88, 0.07, 0, 0),
    (0.03, 0.07, 0.9, 0, 0),
    (0.05, 0, 0, 0.88, 0.07),
    (0.03, 0, 0, 0.07, 0.9),
)
_TURNS = np.array([coordinated_turn(rate) for rate in TURN_RATES])
_EDGES = np.cumsum(MODE_CHANGES, axis=1)[:, :-1].T


@dataclass(frozen=True)
class Convolution(Tracker):
    particles: int
    q: float

    def __post_init__(self) -> None:
        check_count("estimator.cpf.particles", self.particles, 200_000)
        check_positive("estimator.cpf.q", self.q)

    def _move(self, cloud: Array, rng: Stream) -> None:
        """Move the particles one step, in place. Their rows are (px, py, vx, vy, mode)."""
        _, runs, count = cloud.shape
        before = cloud[4].astype(int)
        uniform = rng.uniform(runs, count)
        modes = sum(uniform >= edge[before] for edge in _EDGES)
        root = np.linalg.cholesky(self.q * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2)))
        moved = affine(root, None, rng.normal(4, runs, count))
        moved[:2] += cloud[:2]
        for a in range(4):
            moved[a] += _TURNS[:, a, 2][modes] * cloud[2] + _TURNS[:, a, 3][modes] * cloud[3]
        cloud[:4], cloud[4] = moved, modes

    def track(self, network: Network, returns: Returns, rng: Stream) -> Estimates:
        (runs, length), count = returns.edges.shape, self.particles
        mean, cov = np.empty((length, 2, runs)), np.empty((length, 2, 2, runs))
        mean[0] = returns.start[:2]
        cov[0] = np.diag(PRIOR_STD[:2] ** 2)[:, :, None]
        cloud = np.empty((5, runs, count))
        weights = Weights(runs, count, float)
        cloud[:4] = returns.start[..., None] + PRIOR_STD[:, None, None] * rng.normal(4, runs, count)
        cloud[4] = np.searchsorted(np.cumsum(FIRST_MODES)[:-1], rng.uniform(runs, count))
        for k in range(1, length):
            self._move(cloud, rng)
            readings = cloud[:2] + network.noise * rng.normal(2, runs, count)
            spread = np.sqrt(readings.var(2).mean(0) + network.noise**2)
            bandwidths = spread * count ** (-1 / 6)  # Silverman's rule
            spans = np.ascontiguousarray(returns.edges[:, k - 1 : k + 1])
            likelihood = kernel_log_likelihood(
                readings, bandwidths, spans, returns.points, returns.sensors, network.odds
            )
            weighed = weights.step(cloud, likelihood, 2, rng.uniform(runs, 1))
            mean[k] = weighed.mean[0]
            cov[k] = weighed.cov[0]
            cloud = weighed.cloud
        return Estimates(mean, cov)
