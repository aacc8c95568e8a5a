"""Choosing the particles, the radii and the filters of `Shares`, on runs of its own."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri

from gpbounds.arrays import Array
from gpbounds.bounds.best_pilot import particle_blocks
from gpbounds.bounds.costs import FEWEST_PARTICLES, WORK, particle_cost
from gpbounds.bounds.enclosure import Enclosure, finite_estimates, reference_posterior
from gpbounds.bounds.hidden_truth import ConditionalPass
from gpbounds.bounds.particle_count import CountSearch, Growth
from gpbounds.bounds.protocol import Pilot, Terms
from gpbounds.bounds.tails.aims import AIMED, MEAN, Aim, aims_of, answerable, dimensions
from gpbounds.bounds.tails.shares import Shares
from gpbounds.compiled.stream import Stream
from gpbounds.filtering.guided import Proposal
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.models.needs import is_linear_gaussian
from gpbounds.models.simulation import Tracks, simulate
from gpbounds.results.asked import Asked

AIM = 0.7  # of the tolerance
FIRST_PARTICLES, MOST_PARTICLES = 1024, 2**16
# The width falls about as the particles to the power of 2/3.
GROWTH = Growth(power=1.5, most=6, margin=1.2, near_cap=0.8)
LOOK_COSTS = {1: 90, 2: 250, 3: 1500}  # of a particle, by the states, as in `particle_cost`
GAUSSIAN_PARTICLES = 100  # whose looks cost as much as one at a Gaussian
LOOK_WORK = 4e7  # for one run at effort 1
FEWEST_LOOKS, MOST_LISTED = 6, 200
SHARE_SLOPE = 0.3  # Near 95%, a radius that is 1% longer holds about 0.3% more.


def width_of(level: float | None, lower: Any, upper: Any) -> Array:
    """A range's relative width. For a share, that of the radii which it corresponds to."""
    with np.errstate(all="ignore"):
        if level is None:
            return np.abs(upper - lower) / SHARE_SLOPE
        return np.where(upper == 0, 0, np.divide(upper, lower) - 1)


@dataclass(frozen=True, eq=False)
class Tuning:
    enclosure: Enclosure
    steps: int
    asked: Asked
    effort: float
    pilot: Pilot

    @property
    def model(self) -> Model:
        return self.enclosure.model

    @cached_property
    def _aims(self) -> list[Aim]:
        return aims_of(self.model, self.asked)

    @cached_property
    def _runs(self) -> tuple[range, range]:
        return particle_blocks(self.model, self.steps, self.effort)

    @cached_property
    def _tracks(self) -> dict[range, Tracks]:
        return {
            r: simulate(self.model, self.steps, len(r), self._stream("truth", r))
            for r in self._runs
        }

    def _stream(self, purpose: str, runs: range) -> Stream:
        return Stream.of(0, f"pilot of the percentiles: {purpose}", runs.start)

    @cached_property
    def _look_cost(self) -> int:
        return sum(LOOK_COSTS[dimensions(self.model, aim.component)] for aim in self._aims)

    def _looks(self, count: int) -> tuple[list[int], int]:
        """The listed steps and the stride that so many particles leave time for."""
        cost = (count or GAUSSIAN_PARTICLES) * self._look_cost
        looks = max(FEWEST_LOOKS, int(self.effort * LOOK_WORK / cost))
        if self.asked.only and self.asked.step:
            return [min(self.asked.step, self.steps)], 0
        if self.steps <= min(looks, MOST_LISTED):
            return self.asked.listed(self.steps, self.steps), 1
        stride = math.ceil(2 * self.steps / looks)
        return self.asked.listed(self.steps, min(looks // 2, MOST_LISTED)), stride

    def _guesses(self, particles: ConditionalPass | None) -> Shares:
        """Guess the first radii from the mean squared errors, as if the errors were Gaussian."""
        tracks, rng = self._tracks[self._runs[0]], self._stream("guess", self._runs[0])
        filters = self.enclosure.filters
        estimates = {name: finite_estimates(own, tracks, rng) for name, own in filters.items()}
        posterior = reference_posterior(self.model, particles, tracks, rng, estimates, twin=True)
        # The median run, as a few that lose the track would carry the mean.
        least = np.median(posterior.variance, axis=2)
        errors = [
            np.median(posterior.variance + excess, axis=2) for excess in posterior.excess.values()
        ]
        listed, stride = self._looks(particles.particles if particles else 0)
        names = [AIMED, MEAN, *filters] if particles else ["kf"]
        aims = []
        for aim in self._aims:
            members = answerable(self.model)[aim.component]
            size = dimensions(self.model, aim.component)
            middles: list[Any] = []
            for squares in least, np.min(errors or [least], axis=0):
                own = squares[:, members].sum(1)
                own = np.append(own[listed], own[1:].mean())
                if aim.level is None:
                    middles.append([self.asked.accuracy] * len(own))
                else:
                    middles.append(np.sqrt(own * chdtri(size, 1 - aim.level) / size).tolist())
            aims.append(aim._replace(lower=middles[0], upper=middles[1], filters=names))
        return Shares(self.model, aims, listed, stride, particles, filters)

    def _means(self, shares: Shares) -> Terms:
        def sums(runs: range) -> Terms:
            with faults.handled_by(None):
                terms = shares.terms(self._tracks[runs], self._stream("particles", runs))
            return {key: term.sum(-1, keepdims=True) for key, term in terms.items()}

        parts = list(self.pilot.map(sums, self._runs))
        runs = sum(map(len, self._runs))
        return {key: np.sum([part[key] for part in parts], axis=0) / runs for key in parts[0]}

    def _centred(self, shares: Shares) -> Iterator[tuple[Aim, float]]:
        """Each aim, centred on what a trial found and with its best filter first, and its width."""
        row = -1 if shares.stride else 0
        for aim, bound, others in shares.each_filter(self._means(shares)):
            figures = np.array(others)[..., 0]
            order = np.argsort(figures[:, row] * (1 if aim.level else -1), kind="stable")
            bound = bound[:, 0]
            real = figures[order[0]]
            centred = aim._replace(filters=[aim.filters[i] for i in order])
            if aim.level:
                highest = aim.rungs(1, shares.stretch)[1]
                upper = np.where(np.isfinite(real), real, highest[:, -1])
                lower = np.where(bound > 0, bound, np.multiply(aim.lower, 0.5**shares.stretch))
                lower[-1], upper[-1] = lower[row], upper[row]
                centred = centred._replace(lower=lower.tolist(), upper=upper.tolist())
            yield centred, float(width_of(aim.level, bound[row], real[row]))

    def _with_particles(self, shares: Shares, count: int) -> Shares:
        assert shares.particles
        listed, stride = self._looks(count)

        def moved(middles: Any) -> list[float]:
            return [*np.interp(listed, shares.listed, middles[:-1]).tolist(), middles[-1]]

        aims = [aim._replace(lower=moved(aim.lower), upper=moved(aim.upper)) for aim in shares.aims]
        particles = replace(shares.particles, particles=count)
        return replace(shares, aims=aims, listed=listed, stride=stride, particles=particles)

    def _try_radii(self, shares: Shares, stretch: float) -> tuple[Shares, float]:
        """Try the radii on ladders of that stretch. Return them centred, and the widest range."""
        aims, widths = zip(*self._centred(replace(shares, stretch=stretch)), strict=True)
        sought = [w for aim, w in zip(shares.aims, widths, strict=True) if aim in shares.sought]
        return replace(shares, aims=aims), max(sought)

    def shares(self) -> Shares:
        """Raises the particles until the widest range over the whole run is narrow enough."""
        if self.pilot.chosen:
            return self._saved(self.pilot.chosen)
        if is_linear_gaussian(self.model):
            rough, _ = self._try_radii(self._guesses(None), stretch=3)
            return self._try_radii(rough, stretch=1)[0]
        recipe, goal = self.enclosure.recipe, AIM * self.enclosure.tolerance
        proposal = Proposal.of(recipe.proposal or "bootstrap", self.model, self.steps)
        cap = self.effort * min(
            1.5 * WORK / particle_cost(self.model, self.steps, proposal.name),
            2 * LOOK_WORK / (FEWEST_LOOKS * self._look_cost),
        )
        cap = int(min(max(cap, FEWEST_PARTICLES), MOST_PARTICLES))
        search = CountSearch(FIRST_PARTICLES, cap, goal, GROWTH)
        with faults.handled_by(None):
            shares = self._guesses(ConditionalPass(self.model, search.count, proposal))
        shares = self._try_radii(shares, stretch=3)[0]
        while not search.is_over:
            count = search.count
            shares = self._with_particles(shares, count)
            if search.width < 2 * goal:  # The radii will move too little to need another trial.
                break
            shares, width = self._try_radii(shares, stretch=1)
            search.report(width)
            search.tell("best's percentiles")
        aims = [aim._replace(filters=aim.filters[:1]) for aim in shares.aims]
        return self._with_used_filters(replace(shares, aims=aims, capped=count == cap))

    def _with_used_filters(self, shares: Shares) -> Shares:
        used = {name for aim in shares.aims for name in aim.filters}
        return replace(
            shares, filters={n: f for n, f in self.enclosure.filters.items() if n in used}
        )

    def _saved(self, chosen: Mapping[str, Any]) -> Shares:
        particles = None
        if chosen["proposal"]:
            proposal = Proposal.of(chosen["proposal"], self.model, self.steps)
            particles = ConditionalPass(self.model, chosen["particles"], proposal)
        shares = Shares(
            self.model,
            aims=[Aim(*aim) for aim in chosen["aims"]],
            listed=chosen["listed"],
            stride=chosen["stride"],
            particles=particles,
            filters={},
            capped=chosen["capped"],
        )
        return self._with_used_filters(shares)
