"""The particle filter with Gaussian proposals, which survives little or no process noise."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count
from gpbounds.estimators.pf import BLOCK_PARTICLES, MOST_PARTICLES, collapses
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.guided import PROPOSALS, Proposal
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
        logs, effective = np.empty((2, *data.y.shape[::2]))
        steps = proposal.run_filters(model, data, self.particles, (rng, None))
        for k, (weighed,) in enumerate(steps, 1):
            estimates.mean[k], estimates.cov[k] = weighed.moments(model.space)
            logs[k - 1] = weighed.log_likelihood[0]
            effective[k - 1] = weighed.effective[0]
        return replace(estimates, troubles=collapses("guided_pf", effective), log_likelihood=logs)
