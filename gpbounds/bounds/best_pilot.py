"""The pilot of `best`: it tries bounds, filters and particles on runs of its own."""

import logging
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.costs import (
    FEWEST_PARTICLES,
    WORK,
    kalman_cost,
    noise_space_cost,
    particle_cost,
    pilot_blocks,
)
from gpbounds.bounds.enclosure import (
    Recipe,
    Stretches,
    base_name,
    finite_estimates,
    mean_squares,
    reference_posterior,
    state_squares,
)
from gpbounds.bounds.hidden_truth import TWIN, ConditionalPass, PosteriorMoments
from gpbounds.bounds.particle_count import CountSearch, Growth
from gpbounds.bounds.protocol import Pilot, Prepared
from gpbounds.bounds.small_turns import SMALL_TURN
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.guided import PROPOSALS, Proposal
from gpbounds.functions import faults
from gpbounds.models.components import components, error_names, membership, part_names
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, unmet
from gpbounds.models.simulation import Tracks, simulate

log = logging.getLogger(__name__)

RUNS = 64  # in each of two blocks
BOUND_RUNS = 256  # for the bounds that need no particles, and are mostly cheap
AIM = 0.6  # of the tolerance, since few runs miss the rare ones in which a filter does badly
BEATEN = 5  # standard errors
WORTH = 0.02  # of a mean squared error, for another filter to take over at a step
NARROW_ANGLE = 0.8  # radians between the pilot's extremes, so half a turn is 18 deviations
FEW_STATES, LONG_RUN = 6, 1000  # With more states or steps, it first tries to do without particles.
REPEATS = 16
USEFUL_PARTICLES = 64  # With fewer, a long run costs far more than its particles do.
FIRST_PARTICLES = {"bootstrap": 1024, "guided": 512, "restarted": 128}
MOST_PARTICLES = 2**19
GROWTH = Growth(power=1, most=8, powers_of_two=True)  # The width falls as 1 / particles at best.


def aimed_at(model: Model) -> Array:
    """The rows of `membership` whose ranges must meet the tolerance.

    Those of a tilt or a heading come with their rotation's, as no filter aims at them alone.
    """
    return membership(model)[~np.isin(list(components(model)), part_names(model))]


def particle_blocks(model: Model, steps: int, effort: float) -> tuple[range, range]:
    """A pilot has fewer runs where even the fewest particles take much of what a run may cost."""
    cost = FEWEST_PARTICLES * particle_cost(model, steps, "bootstrap")
    return pilot_blocks(RUNS, cost, max(1, effort) * WORK / 4)


class RecipeTrial(NamedTuple):
    recipe: Recipe
    width: float  # of the widest component over the whole run, plus two standard errors


def _stream(purpose: str, runs: range) -> Stream:
    return Stream.of(0, f"pilot of best: {purpose}", runs.start)


def _stretches(names: list[str]) -> dict[str, list[list[int]]]:
    """The first and last step of each stretch of one name. The list starts at step 1."""
    stretches: dict[str, list[list[int]]] = {}
    for name, members in groupby(enumerate(names, 1), key=lambda pair: pair[1]):
        steps = [k for k, _ in members]
        stretches.setdefault(name, []).append([steps[0], steps[-1]])
    return stretches


def width_of(lower: Array, upper: Array) -> tuple[float, float]:
    """The widest component's width plus two standard errors, in two versions.

    In the first, ends that cross have no width. In the second they have a negative one, which
    ranks filters. The ends are each run's mean squares, (components, runs), and may be zero.
    """
    low, high = lower.mean(1, keepdims=True), upper.mean(1, keepdims=True)
    with np.errstate(all="ignore"):
        error = (upper / high - lower / low).std(1) / (2 * math.sqrt(lower.shape[1]))
        ratio = np.sqrt(high / low)[:, 0]
        widths = np.where(high[:, 0] > 0, ratio - 1, -np.inf)
        margins = np.where(np.isneginf(widths), 0, 2 * ratio * error)
    both = np.nan_to_num([widths.clip(0) + margins, widths + margins], nan=1e9, posinf=1e9)
    return float(both[0].max()), float(both[1].max())


def _is_beaten(floor: Array, errors: Iterable[Array]) -> bool:
    """Whether a filter is clearly below a bound at some step.

    Its information then lies in tracks too rare to be drawn, and it is nowhere to be trusted.
    """
    with np.errstate(all="ignore"):
        for squares in errors:
            mean = squares.mean(2)
            margin = np.exp(BEATEN * squares.std(2) / mean / squares.shape[2] ** 0.5)
            if (floor > 1.02 * mean * margin).any():
                return True
    return False


def _best_at_each_step(errors: Mapping[str, Array], usual: str) -> tuple[Array, Array]:
    """The filter for each step and state, which is `usual` unless another is clearly better, and
    its squared errors. Those given and returned are (steps, states, runs)."""
    names = list(errors)
    stacked = np.array(list(errors.values()))
    with np.errstate(all="ignore"):
        gains = errors[usual] - stacked
        sure = gains.mean(3) - 2 * gains.std(3) / gains.shape[3] ** 0.5
        clear = sure > WORTH * errors[usual].mean(2)
    picks = np.where(clear, stacked.mean(3), np.inf).argmin(0)
    picks = np.where(clear.any(0), picks, names.index(usual))
    return np.array(names)[picks], np.take_along_axis(stacked, picks[None, ..., None], 0)[0]


@dataclass(frozen=True, eq=False)
class RecipeSearch:
    model: Model
    steps: int
    pilot: Pilot
    bounds: Mapping[str, Prepared]
    filters: Mapping[str, Filter]
    effort: float

    def _simulated(self, runs: range, measured: bool = True) -> Tracks:
        return simulate(self.model, self.steps, len(runs), _stream("truth", runs), measured)

    @cached_property
    def _runs(self) -> tuple[range, range]:
        return particle_blocks(self.model, self.steps, self.effort)

    @cached_property
    def _floors(self) -> dict[str, Array]:
        """Each bound that can be computed, on each state from step 1: the lower of two tries."""
        floors = {}
        cost = noise_space_cost(self.model, self.steps)
        blocks = pilot_blocks(BOUND_RUNS, cost, max(1, self.effort) * WORK / 8)
        for name, bound in self.bounds.items():

            def mean_terms(runs: range, name: str = name) -> dict[str, Array]:
                tracks = self._simulated(runs, measured=name == "matched")
                terms = self.bounds[name].terms(tracks, _stream("bound", runs), {})
                return {key: term.sum(-1, keepdims=True) / len(runs) for key, term in terms.items()}

            with suppress(InputError):
                tries = self.pilot.map(mean_terms, blocks)
                both = [state_squares(self.model, bound, means)[1:, :, 0] for means in tries]
                floors[name] = np.minimum(*both)
                floors[name][self._round_the_circle] = 0
                for _, rows in self.model.space.turns:
                    floors[name][floors[name][:, rows.start] > SMALL_TURN**2, rows] = 0
        return floors

    @cached_property
    def _round_the_circle(self) -> Array:
        """Where an angle spreads so far that its error may be less than that along a line, which
        is what the bounds are for. The shape is (steps, states)."""
        space = self.model.space
        wide = np.zeros((self.steps, space.dim), bool)
        if space.angles:
            x = self._simulated(self._runs[0], measured=False).x[1:, space.angles]
            wide[:, space.angle_rows] = np.ptp(x, axis=2) > NARROW_ANGLE
        return wide

    @cached_property
    def _blocks(self) -> dict[range, tuple[Tracks, dict[str, Array]]]:
        def filtered(runs: range) -> tuple[Tracks, dict[str, Array]]:
            tracks = self._simulated(runs)
            estimates = {}
            for name, run_filter in self.filters.items():
                with suppress(InputError):  # A function raised where only this filter looks.
                    estimates[name] = finite_estimates(run_filter, tracks, _stream(name, runs))
            return tracks, estimates

        return dict(zip(self._runs, self.pilot.map(filtered, self._runs), strict=True))

    def _trial(self, particles: ConditionalPass | None) -> RecipeTrial:
        blocks = self._blocks
        count = particles.particles if particles else 0

        def posterior(runs: range) -> PosteriorMoments:
            tracks, estimates = blocks[runs]
            rng = _stream("particles", runs)
            with faults.handled_by(None):
                return reference_posterior(self.model, particles, tracks, rng, estimates, twin=True)

        parts = list(self.pilot.map(posterior, self._runs))
        variance = np.concatenate([part.variance[1:] for part in parts], axis=2)
        errors = {}
        for name in parts[0].excess:
            if all(name in part.excess for part in parts):
                excess = np.concatenate([part.excess[name][1:] for part in parts], axis=2)
                errors["pf" if name == TWIN else name] = variance + excess
        if not errors:
            raise InputError('The bound "best" needs a filter, and none runs on this model.')
        floors = {base_name(self.model, count): variance.mean(2)}
        floors |= {n: f for n, f in self._floors.items() if not _is_beaten(f, errors.values())}
        stacked, names = np.array(list(floors.values())), np.array(list(floors))
        picks = stacked.argmax(0)
        groups = aimed_at(self.model)
        lower = groups @ np.where(picks[..., None], stacked.max(0)[..., None], variance).mean(0)
        widths = {name: width_of(lower, groups @ e.mean(0)) for name, e in errors.items()}
        winner = min(widths, key=lambda name: widths[name][1])
        filters, upper = _best_at_each_step(errors, winner)
        recipe = Recipe(
            self._by_state(names[picks]),
            winner,
            particles.proposal.name if particles else None,
            count,
            better=self._by_state(filters, winner) or None,
        )
        return RecipeTrial(recipe, width_of(lower, groups @ upper.mean(0))[0])

    def _by_state(self, names: Array, but: str = "") -> Stretches:
        """Gather the names (steps, states) into stretches of steps, leaving out the name `but`."""
        by_state = zip(error_names(self.model), map(_stretches, names.T.tolist()), strict=True)
        kept = {state: {n: own[n] for n in own if n != but} for state, own in by_state}
        return {state: own for state, own in kept.items() if own}

    def _without_particles(self, tolerance: float) -> Recipe | None:
        """Where particles would be dear or weak, a bound and a Kalman filter may already meet.

        Where they would be both, the few that can be afforded are not even tried.
        """
        model = self.model
        name = next((n for n in self.filters if n in ("ekf", "iterated ekf", "kf")), None)
        allowed = self.effort * WORK
        affordable = allowed / particle_cost(model, self.steps, "bootstrap")
        dear = affordable < FIRST_PARTICLES["bootstrap"]
        weak = model.space.dim > FEW_STATES
        if not (name and (weak or (dear and self.steps > LONG_RUN)) and self._floors):
            return None
        cost = kalman_cost(model, self.steps)
        repeats = int(np.clip(allowed / cost, 1, REPEATS))
        blocks = pilot_blocks(RUNS, cost * repeats, max(1, self.effort) * WORK / 2)

        def squares(runs: range) -> Array:
            given = self._simulated(runs, measured=False), _stream(name, runs), max(1, repeats // 2)
            return mean_squares(model, self.filters[name], *given)[1:]

        with suppress(InputError):
            errors = np.concatenate(list(self.pilot.map(squares, blocks)), axis=2)
            floors = {n: f for n, f in self._floors.items() if not _is_beaten(f, [errors])}
            stacked = np.array([0 * errors[..., 0], *floors.values()])
            groups = aimed_at(model)
            lower = groups @ stacked.max(0).mean(0)[:, None]
            upper = groups @ errors.mean(0)
            met = bool((upper.mean(1, keepdims=True) <= (1 + tolerance) ** 2 * lower).all())
            if met or (dear and weak) or affordable < USEFUL_PARTICLES:
                why = f"{name} meets a bound" if met else "they would cost too much"
                log.info("Pilot of best: no particles, as %s.", why)
                picks = np.array(["zero", *floors])[stacked.argmax(0)]
                return Recipe(self._by_state(picks), name, capped=not met, repeats=repeats)
        return None

    def recipe(self, tolerance: float) -> Recipe:
        """Raises the particles of whichever proposal promises the tolerance at the least cost."""
        model, effort = self.model, self.effort
        aim = AIM * tolerance
        if not LIKELIHOOD.is_met(model):
            return self._trial(None).recipe
        if plain := self._without_particles(tolerance):
            return plain
        costs = {
            name: particle_cost(model, self.steps, name)
            for name in PROPOSALS
            if not unmet(PROPOSALS[name], model)
        }
        caps = {name: min(MOST_PARTICLES, int(effort * WORK / c)) for name, c in costs.items()}
        caps["bootstrap"] = max(caps["bootstrap"], FEWEST_PARTICLES)
        searches = {
            name: CountSearch(FIRST_PARTICLES[name], cap, aim, GROWTH)
            for name, cap in caps.items()
            if cap >= FEWEST_PARTICLES
        }
        proposals = {name: Proposal.of(name, model, self.steps) for name in searches}
        trials: list[RecipeTrial] = []
        while searches:
            name = min(searches, key=lambda n: searches[n].wish * costs[n])
            search = searches[name]
            count = search.count
            trial = self._trial(ConditionalPass(model, count, proposals[name]))
            trials.append(trial)
            search.report(trial.width)
            search.tell("best", f"{name} particles")
            if search.is_met:
                # Where it is cheap, guard against lost tracks that are too rare for the pilot.
                cheap = "pf" in trial.recipe.filters and 16 * count <= search.cap
                return trial.recipe._replace(particles=4 * count if cheap else count)
            if search.is_over:
                # Only a proposal that promises better at its own cap is still worth a try.
                least = min(other.width for other in trials)
                searches = {
                    n: other
                    for n, other in searches.items()
                    if not other.is_over and other.wish * aim / other.cap < least / 2
                }
        # More particles never do worse on average, whatever one trial has shown.
        recipe = min(trials, key=lambda trial: trial.width).recipe
        return recipe._replace(particles=caps[str(recipe.proposal)], capped=True)
