"""The bootstrap particle filter (Zhao et al. 2019, Algorithm 1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.particles import choose_parents, resample, weigh, weighted_moments
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count, check_number
from gpbounds.estimators.precision import particle_precision
from gpbounds.estimators.protocol import Estimates, Trouble
from gpbounds.functions.angles import gathered
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, Needs
from gpbounds.models.simulation import Observations, first_cloud

MOST_PARTICLES = 10_000_000
BLOCK_PARTICLES = 256_000  # enough to hide Python's overhead, and few enough for the last cache
COLLAPSE = Trouble(
    "nearly all weight fell on one particle in more than a tenth of the steps, so its errors "
    "overstate the best possible, and its NEES says little. Raise estimator.pf.particles."
)


class Step(NamedTuple):
    """One step, for the bounds that follow the filter. Its arrays hold only during the call."""

    k: int
    previous: Array  # (states, runs, particles): the cloud that each particle was moved from
    previous_weights: Array  # (runs, particles)
    particles: Array
    weights: Array
    effective: Array  # (runs,): the effective number of particles
    parents: Array  # (runs, particles): which of `particles` the next cloud is made of


@dataclass(frozen=True)
class ParticleFilter:
    particles: int = 1000
    resampling: str = "systematic"
    threshold: float = 2 / 3
    advice: ClassVar[str] = (  # for a NEES that is far off
        "Raise estimator.pf.particles. With little process noise particles collapse however many "
        "there are: try guided_pf, ekf or ukf."
    )
    needs: ClassVar[Needs] = (LIKELIHOOD,)

    def __post_init__(self) -> None:
        check_count("estimator.pf.particles", self.particles, MOST_PARTICLES)
        check_choice("estimator.pf.resampling", self.resampling, ["systematic", "multinomial"])
        check_number("estimator.pf.threshold", self.threshold, least=0, most=1)

    def block_runs(self, model: Model) -> int:
        return BLOCK_PARTICLES // self.particles

    def uniforms(self, runs: int, rng: Stream) -> Array:
        """For `choose_parents`."""
        if self.resampling == "systematic":
            return rng.uniform(runs, 1)
        return np.sort(rng.uniform(runs, self.particles))

    def prepare(self, model: Model, steps: int) -> "ParticlePass":
        return ParticlePass(self, model, particle_precision(model, steps))


@dataclass(frozen=True)
class ParticlePass:
    settings: ParticleFilter
    model: Model
    dtype: type[np.floating]

    def __call__(
        self, data: Observations, rng: Stream, observers: Sequence[Callable[[Step], None]] = ()
    ) -> Estimates:
        model, count, runs = self.model, self.settings.particles, data.start.shape[1]
        estimates, collapses = Estimates.from_prior(model, data), np.zeros(runs)
        cloud, states = first_cloud(model, runs, count, rng, self.dtype), len(model.states)
        cloud[:states] += (data.start - model.prior.mean[:, None])[:, :, None]
        log_weights = np.zeros((runs, count), self.dtype)
        carried = np.full((runs, count), 1 / count, np.float32)
        for k, y in enumerate(data.y, 1):
            previous, cloud = cloud, model.transition.sample(cloud, k, rng)
            x = cloud[:states]
            weights, effective = weigh(log_weights, model.measurement.log_density(y, x, k))
            together = gathered(x, weights, model.transition.angles)
            estimates.mean[k], estimates.cov[k] = weighted_moments(together, weights)
            collapses += effective < 2
            due = effective < self.settings.threshold * count
            parents = choose_parents(weights, due, self.settings.uniforms(runs, rng))
            if observers:
                for follow in observers:
                    follow(Step(k, previous, carried, cloud, weights, effective, parents))
                carried, weights[due] = weights, 1 / count
            resample(cloud, log_weights, parents, due)
        return Estimates(estimates.mean, estimates.cov, {COLLAPSE: collapses > len(data.y) / 10})
