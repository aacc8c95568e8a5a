"""The hidden-truth bound: the variance of a particle filter that has the truth among its particles.

Someone who is shown the measurements and the particles knows more than any filter, and believes
each particle to be the truth with just its weight. So their error, the weighted variance v, is a
lower bound for any number of particles. For any filter's estimate e, likewise,

    E (e - x)^2 = E v + E sum_i w_i ((e - x_i)^2 - v),

and the last term, the filter's excess, is E (e - m)^2 for the weighted mean m.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.least_angle import least_squares, mean_squares_about
from gpbounds.bounds.protocol import Curve, Pilot, PilotedBound, Prepared, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.errors import check_choice, check_count
from gpbounds.estimators.pf import BLOCK_PARTICLES, MOST_PARTICLES
from gpbounds.estimators.protocol import BLOCK_BYTES
from gpbounds.filtering.guided import PROPOSALS, Proposal
from gpbounds.filtering.particles import Bootstrap, Weighed
from gpbounds.filtering.proposals import guide_bytes
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.models.needs import GAUSSIAN_PRIOR, Needs
from gpbounds.models.simulation import Tracks
from gpbounds.spaces.angles import circular_moments, turns
from gpbounds.spaces.quaternions import ANY_SQUARED_ANGLE
from gpbounds.spaces.rotations import average
from gpbounds.spaces.space import Space
from gpbounds.spaces.variances import variances_of

TWIN = "twin"  # the same particle filter without the truth, among the filters that are scored
PRIOR_DRAWS = 100_000
NARROW_PRIOR = 0.1  # radians, within which a Gaussian turn's covariance gives its tilt and heading


class PosteriorMoments(NamedTuple):
    """What someone believes who knows no less than a filter. Arrays are (steps + 1, rows, runs).

    A filter's mean squared error is the mean of `variance` and its `excess` together.
    """

    mean: Array  # with a row for each state
    variance: Array  # with the rows of `Space.errors`
    excess: dict[str, Array]


def _centre(weighed: Weighed, space: Space) -> Array:
    mean = weighed.mean[-1].copy()
    for i in space.angles:
        mean[i] = circular_moments(weighed.moved[i], weighed.weights)[0]
    for places, _ in space.turns:
        mean[places] = average(weighed.moved[places], weighed.weights)
    return mean


def _moments(weighed: Weighed, space: Space) -> tuple[Array, Array]:
    """The centre, and the least mean squared errors that any estimate could have."""
    mean = weighed.mean[-1].copy()
    variance = space.by_row(np.einsum("aar->ar", weighed.cov[-1])).copy()
    for i, row in zip(space.angles, space.angle_rows, strict=True):
        mean[i], variance[row] = circular_moments(weighed.moved[i], weighed.weights)
    for places, rows in space.turns:
        cloud = weighed.moved[places]
        mean[places] = average(cloud, weighed.weights)
        variance[rows] = least_squares(cloud, weighed.weights, mean[places])
    return mean, variance


def _excess(weighed: Weighed, space: Space, variance: Array, estimate: Array) -> Array:
    with np.errstate(all="ignore"):  # The filter may have diverged.
        excess = space.by_row(estimate - weighed.mean[-1]) ** 2
        for i, row in zip(space.angles, space.angle_rows, strict=True):
            misses = weighed.moved[i] - estimate[i, :, None]
            squares = np.average((misses - turns(misses)) ** 2, 1, weighed.weights)
            excess[row] = np.maximum(squares - variance[row], 0)
        for places, rows in space.turns:
            squares = mean_squares_about(estimate[places], weighed.moved[places], weighed.weights)
            excess[rows] = np.maximum(squares - variance[rows], 0)
    return excess


def prior_variances(model: Model) -> Array:
    """The least squared errors at step 0. An angle's are taken round the circle."""
    space, prior = model.space, model.prior
    variances = variances_of(space, prior.mean, prior.cov)
    weights = np.full((1, PRIOR_DRAWS), 1 / PRIOR_DRAWS)

    @cache
    def draws() -> Array:
        return prior.sample(1, PRIOR_DRAWS, Stream.of(0, "prior"), float)

    is_gaussian, n = GAUSSIAN_PRIOR.is_met(model), np.arange(1, 40)
    for i, row in zip(space.angles, space.angle_rows, strict=True):
        if not is_gaussian:
            variances[row] = circular_moments(draws()[i], weights)[1][0]
        elif variances[row] > 0.25:
            fourier = (-1.0) ** n / n**2 * np.exp(-(n**2) * variances[row] / 2)
            variances[row] = np.pi**2 / 3 + 4 * fourier.sum()
    for turn in space.turns:
        if isinstance(prior, TurnedPrior) and turn in prior.free:
            variances[turn.rows] = ANY_SQUARED_ANGLE, np.pi**2 / 2 - 2, np.pi**2 / 3
        elif not is_gaussian or variances[turn.rows.start] > NARROW_PRIOR**2:
            cloud = draws()[turn.places]
            variances[turn.rows] = least_squares(cloud, weights, average(cloud, weights))[:, 0]
    return variances


@dataclass(frozen=True, eq=False)
class ConditionalPass(Prepared):
    model: Model
    particles: int
    proposal: Proposal

    def posterior(
        self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array], twin: bool = False
    ) -> PosteriorMoments:
        names = [*estimates, TWIN] if twin else list(estimates)
        shape = len(tracks.x), self.model.space.dim, tracks.x.shape[2]
        moments = PosteriorMoments(
            np.empty_like(tracks.x),
            np.empty(shape),
            {name: np.zeros(shape) for name in names},
        )
        moments.mean[0], moments.variance[0] = tracks.observations.start, self._prior
        room = BLOCK_BYTES // guide_bytes(self.model, len(tracks.x))
        chunk = max(1, min(room, BLOCK_PARTICLES // self.particles))
        for first in range(0, tracks.x.shape[2], chunk):
            runs = slice(first, first + chunk)
            self._fill(
                moments, runs, tracks, replace(rng, first_run=rng.first_run + first), estimates
            )
        return moments

    @cached_property
    def _prior(self) -> Array:
        return prior_variances(self.model)[:, None]

    def _fill(
        self,
        out: PosteriorMoments,
        runs: slice,
        tracks: Tracks,
        rng: Stream,
        estimates: Mapping[str, Array],
    ) -> None:
        data = tracks.observations.of_runs(runs)
        space = self.model.space
        steps = len(data.y)
        whole = tracks.of_runs(runs).whole
        passes: list[tuple[Stream, Array | None]] = [(rng.branch("hidden truth"), whole)]
        if TWIN in out.excess:
            passes.append((rng.branch(TWIN), None))
        if self.proposal.name == "bootstrap" and space.is_linear:
            given = self.model, data, self.particles, self.proposal.dtype
            own, *twin = (Bootstrap(*given, s, truth=truth).advance(steps) for s, truth in passes)
            out.mean[1:, :, runs] = own.mean
            out.variance[1:, :, runs] = np.einsum("kaar->kar", own.cov)
            now = {name: means[1:, :, runs] for name, means in estimates.items()}
            if twin:
                now[TWIN] = twin[0].mean
            with np.errstate(all="ignore"):  # A filter may have diverged.
                for name, estimate in now.items():
                    out.excess[name][1:, :, runs] = (estimate - own.mean) ** 2
            return
        followed = self.proposal.run_filters(self.model, data, self.particles, *passes)
        for k, (own, *twin) in enumerate(followed, 1):
            out.mean[k, :, runs], out.variance[k, :, runs] = _moments(own, space)
            now = {name: means[k, :, runs] for name, means in estimates.items()}
            if twin:
                now[TWIN] = _centre(twin[0], space)
            for name, estimate in now.items():
                out.excess[name][k, :, runs] = _excess(
                    own, space, out.variance[k, :, runs], estimate
                )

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
