"""The particle filter with Gaussian proposals, which survives little or no process noise."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from gpbounds.compiled.particles import weighted_moments
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count
from gpbounds.estimators.pf import BLOCK_PARTICLES, MOST_PARTICLES
from gpbounds.estimators.protocol import Estimates, Filter
from gpbounds.estimators.smc import PROPOSALS, Particles, Proposal
from gpbounds.functions.angles import gathered
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations


@dataclass(frozen=True)
class GuidedParticleFilter:
    particles: int = 1000
    proposal: str = "restarted"
    advice: ClassVar[str] = "Its proposals suit one mode. Raise its particles, or try pf."

    def __post_init__(self) -> None:
        check_count("estimator.guided_pf.particles", self.particles, MOST_PARTICLES)
        check_choice("estimator.guided_pf.proposal", self.proposal, ["guided", "restarted"])

    @property
    def needs(self) -> Needs:
        return PROPOSALS[self.proposal]

    def block_runs(self, model: Model) -> int:
        return min(128, BLOCK_PARTICLES // self.particles)

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model, Proposal.of(self.proposal, model, steps))

    def _filter(
        self, model: Model, proposal: Proposal, data: Observations, rng: Stream
    ) -> Estimates:
        estimates = Estimates.from_prior(model, data)
        particles = Particles(model, data, self.particles, proposal.dtype, rng)
        for move in proposal.moves(model, data):
            particles.advance(move)
            if move.final:
                if not np.isfinite(particles.x).all():
                    particles.drop_invalid()
                together = gathered(particles.x, particles.weights, model.transition.angles)
                estimates.mean[move.k], estimates.cov[move.k] = weighted_moments(
                    together, particles.weights
                )
        return estimates
