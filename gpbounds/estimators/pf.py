"""The bootstrap particle filter (Zhao et al. 2019, Algorithm 1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.particles import choose_parents, resample, weighted_moments
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count, check_number
from gpbounds.estimators.bootstrap import Bootstrap
from gpbounds.estimators.precision import particle_precision
from gpbounds.estimators.protocol import Estimates, Trouble
from gpbounds.functions.angles import gathered
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, Needs
from gpbounds.models.simulation import Observations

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
        settings, steps = self.settings, len(data.y)
        systematic = settings.resampling == "systematic"
        given = self.model, data, settings.particles, self.dtype, rng
        particles = Bootstrap(*given, settings.threshold if systematic else 0)
        if systematic and not (observers or self.model.transition.angles):
            particles.advance(steps)
        else:
            self._step_by_step(particles, observers)
        particles.mean[0], particles.cov[0] = data.start, self.model.prior.cov[:, :, None]
        collapsed = (particles.effective[1:] < 2).sum(0) > steps / 10
        return Estimates(particles.mean, particles.cov, {COLLAPSE: collapsed})

    def _step_by_step(
        self, particles: Bootstrap, observers: Sequence[Callable[[Step], None]]
    ) -> None:
        (runs, count), angles = particles.log_weights.shape, self.model.transition.angles
        carried = np.full((runs, count), 1 / count, np.float32)
        for k in range(1, len(particles.y) + 1):
            previous = particles.cloud.copy() if observers else particles.cloud
            particles.advance(1, watched=True)
            moved, weights, effective = particles.moved, particles.weights, particles.effective[k]
            if angles:
                together = gathered(moved[: len(self.model.states)], weights, angles)
                mean, particles.cov[k] = weighted_moments(together, weights)
                particles.mean[k] = np.where(np.isnan(particles.mean[k]), np.nan, mean)
            parents, due = particles.parents, effective < self.settings.threshold * count
            if self.settings.resampling == "multinomial":
                parents = choose_parents(weights, due, np.sort(particles.rng.uniform(runs, count)))
                resample(particles.cloud, particles.log_weights, parents, due)
            for follow in observers:
                follow(Step(k, previous, carried, moved, weights, effective, parents))
            carried, weights[due] = weights, 1 / count
