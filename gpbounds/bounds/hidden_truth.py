"""The hidden-truth bound: the variance of a particle filter that has the truth among its particles.

Someone who is shown the measurements and the particles knows more than any filter, and believes
each particle to be the truth with just its weight. So their error, the weighted variance v, is a
lower bound for any number of particles. For any filter's estimate e, likewise,

    E (e - x)^2 = E v + E sum_i w_i ((e - x_i)^2 - v),

and the last term, the filter's excess, is E (e - m)^2 for the weighted mean m.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Curve, Pilot, PilotedBound, Prepared, Terms
from gpbounds.compiled.conditional import weighted_variances
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import check_choice, check_count
from gpbounds.estimators.bootstrap import Bootstrap
from gpbounds.estimators.guide import guide_bytes
from gpbounds.estimators.pf import BLOCK_PARTICLES, MOST_PARTICLES
from gpbounds.estimators.smc import PROPOSALS, Particles, Proposal
from gpbounds.functions.angles import circular_moments, turns
from gpbounds.models.model import Model, membership
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations, Tracks

TWIN = "twin"  # the same particle filter without the truth, among the filters that are scored
PRIOR_DRAWS = 100_000


class Posterior(NamedTuple):
    """What someone believes who knows no less than a filter. Arrays are (steps + 1, states, runs).

    A filter's mean squared error is the mean of `variance` and its `excess` together.
    """

    mean: Array
    variance: Array
    excess: dict[str, Array]


def _moments(particles: Particles) -> tuple[Array, Array]:
    mean, variance = weighted_variances(particles.x, particles.weights)
    if not np.isfinite(variance).all():
        particles.drop_invalid()
        mean, variance = weighted_variances(particles.x, particles.weights)
    for i in particles.model.transition.angles:
        mean[i], variance[i] = circular_moments(particles.x[i], particles.weights)
    return mean, variance


def _excess(particles: Particles, mean: Array, variance: Array, estimate: Array) -> Array:
    with np.errstate(all="ignore"):  # The filter may have diverged.
        excess = (estimate - mean) ** 2
        for i in particles.model.transition.angles:
            misses = particles.x[i] - estimate[i, :, None]
            squares = np.average((misses - turns(misses)) ** 2, 1, particles.weights)
            excess[i] = np.maximum(squares - variance[i], 0)
    return excess


def prior_variances(model: Model) -> Array:
    """The least squared errors at step 0. An angle's are taken round the circle."""
    variances, n = np.diag(model.prior.cov).copy(), np.arange(1, 40)
    for i in model.transition.angles:
        if not isinstance(model.prior, Gaussian):
            draws = model.prior.sample(1, PRIOR_DRAWS, Stream.of(0, "prior"), float)[i]
            variances[i] = circular_moments(draws, np.full(draws.shape, 1 / PRIOR_DRAWS))[1][0]
        elif variances[i] > 0.25:
            fourier = (-1.0) ** n / n**2 * np.exp(-(n**2) * variances[i] / 2)
            variances[i] = np.pi**2 / 3 + 4 * fourier.sum()
    return variances


@dataclass(frozen=True, eq=False)
class ConditionalPass(Prepared):
    model: Model
    particles: int
    proposal: Proposal

    def posterior(
        self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array], twin: bool = False
    ) -> Posterior:
        found = Posterior(
            np.empty_like(tracks.x),
            np.empty_like(tracks.x),
            {name: np.zeros_like(tracks.x) for name in [*estimates, *[TWIN] * twin]},
        )
        found.mean[0], found.variance[0] = tracks.observations.start, self._prior
        chunk = max(1, BLOCK_PARTICLES // self.particles)
        for first in range(0, tracks.x.shape[2], chunk):
            runs = slice(first, first + chunk)
            self._fill(
                found, runs, tracks, replace(rng, first_run=rng.first_run + first), estimates
            )
        return found

    @cached_property
    def _prior(self) -> Array:
        return prior_variances(self.model)[:, None]

    def _fill(
        self,
        found: Posterior,
        runs: slice,
        tracks: Tracks,
        rng: Stream,
        estimates: Mapping[str, Array],
    ) -> None:
        data = Observations(tracks.observations.start[:, runs], tracks.observations.y[..., runs])
        given = self.model, data, self.particles, self.proposal.dtype
        if self.proposal.name == "bootstrap" and not self.model.transition.angles:
            truth, steps = tracks.whole[..., runs], len(data.y)
            own = Bootstrap(*given, rng.branch("hidden truth"), truth=truth).advance(steps)
            mean = found.mean[1:, :, runs] = own.mean[1:]
            found.variance[1:, :, runs] = np.einsum("kaar->kar", own.cov[1:])
            now = {name: means[..., runs] for name, means in estimates.items()}
            if TWIN in found.excess:
                now[TWIN] = Bootstrap(*given, rng.branch(TWIN)).advance(steps).mean
            with np.errstate(all="ignore"):  # A filter may have diverged.
                for name, estimate in now.items():
                    found.excess[name][1:, :, runs] = (estimate[1:] - mean) ** 2
            return
        hidden = Particles(*given, rng.branch("hidden truth"), tracks.whole[..., runs])
        twin = Particles(*given, rng.branch(TWIN)) if TWIN in found.excess else None
        for move in self.proposal.moves(self.model, data):
            hidden.advance(move)
            if twin:
                twin.advance(move)
            if move.final:
                k, (mean, variance) = move.k, _moments(hidden)
                found.mean[k, :, runs], found.variance[k, :, runs] = mean, variance
                now = {name: means[k, :, runs] for name, means in estimates.items()}
                for name, estimate in (now | ({TWIN: _moments(twin)[0]} if twin else {})).items():
                    found.excess[name][k, :, runs] = _excess(hidden, mean, variance, estimate)

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        return {"variance": self.posterior(tracks, rng, {}).variance}

    def curves(self, means: Terms) -> list[Curve]:
        return [Curve("lower_bound", membership(self.model) @ means["variance"])]


@dataclass(frozen=True)
class HiddenTruth(PilotedBound):
    particles: int = 1000
    proposal: str = "bootstrap"

    def __post_init__(self) -> None:
        check_count("bound.hidden_truth.particles", self.particles, MOST_PARTICLES, least=2)
        check_choice("bound.hidden_truth.proposal", self.proposal, PROPOSALS)

    @property
    def needs(self) -> Needs:
        return PROPOSALS[self.proposal]

    def block_runs(self, model: Model) -> int:
        return BLOCK_PARTICLES // self.particles

    def bytes_per_run(self, model: Model, steps: int) -> int:
        return 0 if self.proposal == "bootstrap" else guide_bytes(model, steps)

    def cloud_particles(self, model: Model) -> int:
        return max(self.particles, BLOCK_PARTICLES)

    def prepare(self, model: Model, steps: int, pilot: Pilot) -> ConditionalPass:
        return ConditionalPass(model, self.particles, Proposal.of(self.proposal, model, steps))
