"""The pilot of `best` on a recorded trip: it tries filters, from the cheapest, until one is near
the bound."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.along_trip import trip_channels
from gpbounds.bounds.best_pilot import AIM, aimed_at, width_of
from gpbounds.bounds.costs import FEWEST_PARTICLES, WORK, particle_cost, stepwise_cost
from gpbounds.bounds.enclosure import Recipe, finite_estimates
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import Pilot
from gpbounds.bounds.recursion import filter_roots, squares, verticals_along
from gpbounds.bounds.small_turns import WIDE_ANGLE, WIDE_TURN, bent_by_noise
from gpbounds.bounds.trip_range import Control, TripRange, squared_errors
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.protocol import Estimator, Filter
from gpbounds.estimators.reserve import WithReserve
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.filtering.extended import KalmanPass
from gpbounds.models.components import error_names, membership
from gpbounds.models.model import Model
from gpbounds.models.needs import has_gaussian_noise, is_linear, unmet
from gpbounds.models.simulation import simulate

log = logging.getLogger(__name__)

TRIP_BOUND = "trip bound"
LONG_RUN = 2000  # steps, past which the pilot has few runs
BLOCKS, FEW = (range(32), range(32, 64)), (range(8), range(8, 16))
USEFUL_PARTICLES, MOST_PARTICLES = 256, 4096
RESERVE = 10  # times the cost that is allowed, as it runs only where a track is lost
UNCOMPILED = 4  # times the cost of a particle, as no compiled loop takes the shifts


def _stream(purpose: str, runs: range) -> Stream:
    return Stream.of(0, f"pilot of best on the trip: {purpose}", runs.start)


def _round_the_circle(model: Model, variances: Array) -> Array:
    """Return where an angle or a rotation is too uncertain for the bound, (steps + 1, dim)."""
    wide, space = np.zeros(variances.shape, bool), model.space
    wide[:, space.angle_rows] = variances[:, space.angle_rows] > WIDE_ANGLE**2
    is_bent = bool(bent_by_noise(model, WIDE_TURN))
    for _, rows in space.turns:
        wide[:, rows] = is_bent | (variances[:, rows].sum(1, keepdims=True) > WIDE_TURN**2)
    return wide


@dataclass(frozen=True, eq=False)
class TripSearch:
    model: Model
    steps: int
    pilot: Pilot
    usual: Mapping[str, Estimator]  # the filters without particles that suit the model
    tolerance: float
    effort: float

    @cached_property
    def _bound(self) -> tuple[Array, Array | None]:
        """`TripRange.floor` and `TripRange.cov`."""
        model = self.model
        assert model.track is not None
        if unmet(PosteriorCrb().needs, model):
            return np.zeros((self.steps + 1, len(membership(model)), 1)), None
        roots = np.array(list(filter_roots(model, *trip_channels(model, self.steps))))
        vertical = verticals_along(model, model.track[: self.steps + 1, :, None])
        roots[_round_the_circle(model, (roots**2).sum((2, 3)))] = 0
        cov = roots[..., 0] @ roots[..., 0].swapaxes(1, 2)
        return squares(model, roots, vertical), cov[..., None]

    @cached_property
    def _control(self) -> Control | None:
        with suppress(InputError):  # Rounding may swamp a tiny noise.
            return Control.of(self.model, self.steps)
        return None

    @cached_property
    def _particles(self) -> int:
        cost = UNCOMPILED * particle_cost(self.model, self.steps, "bootstrap")
        return int(np.clip(self.effort * WORK / cost, FEWEST_PARTICLES, MOST_PARTICLES))

    def _filters(self) -> dict[str, Estimator]:
        filters = dict(self.usual)
        if not (unmet(ExtendedKalman.needs, self.model) or is_linear(self.model)):
            filters = {"ekf": ExtendedKalman(), "iterated ekf": ExtendedKalman(iterations=5)}
            filters |= self.usual
        if not unmet(ParticleFilter.needs, self.model):
            filters["pf"] = ParticleFilter(self._particles)
        return filters

    def _is_affordable(self, estimator: Estimator) -> bool:
        if isinstance(estimator, ParticleFilter):
            return self._particles >= USEFUL_PARTICLES
        is_dear = stepwise_cost(self.model, self.steps) > self.effort * WORK
        return isinstance(estimator, ExtendedKalman) or not is_dear

    def _prepared(self, estimator: Estimator) -> Filter:
        model, steps = self.model, self.steps
        own = estimator.prepare(model, steps)
        is_allowed = stepwise_cost(model, steps) <= RESERVE * self.effort * WORK
        if (
            isinstance(own, KalmanPass)
            and own.compiled
            and has_gaussian_noise(model)
            and is_allowed
        ):
            return WithReserve(own, UnscentedKalman().prepare(model, steps))
        return own

    def _whole_runs(self, of_steps: Array) -> Array:
        return aimed_at(self.model) @ of_steps[1:].mean(0)

    @cached_property
    def _blocks(self) -> tuple[range, ...]:
        return FEW if self.steps > LONG_RUN else BLOCKS

    @cached_property
    def _luck(self) -> Array | float:
        if not (control := self._control):
            return 0
        each = self.pilot.map(
            lambda runs: self._whole_runs(control(_stream("truth", runs), len(runs))), self._blocks
        )
        return np.hstack(list(each))

    def _errors(self, estimator: Estimator) -> Array:
        """Return each run's mean squared errors, (components, runs)."""
        run_filter = self._prepared(estimator)

        def of_block(runs: range) -> Array:
            tracks = simulate(self.model, self.steps, len(runs), _stream("truth", runs))
            means = finite_estimates(run_filter, tracks, _stream("filter", runs))
            return self._whole_runs(squared_errors(self.model, means, tracks.x))

        return np.hstack(list(self.pilot.map(of_block, self._blocks)))

    def _trials(self) -> Iterator[tuple[float, str, bool]]:
        """Yield each filter's width, its name, and whether the control variate helps it."""
        floor = self._whole_runs(self._bound[0][:, : self.model.space.dim])
        for number, (name, estimator) in enumerate(self._filters().items()):
            if number and not self._is_affordable(estimator):
                continue
            with suppress(InputError):  # A function raised where only this filter looks.
                plain = self._errors(estimator)
                controlled = plain + self._luck
                with np.errstate(all="ignore"):
                    helps = bool(np.nanmean(controlled.var(1) / plain.var(1)) < 1)
                errors = controlled if helps else plain
                # Without a bound, any floor that all filters share ranks them.
                lower = floor if self._bound[1] is not None else np.ones_like(floor) * 1e-12
                width = width_of(np.broadcast_to(lower, errors.shape), errors)[0]
                if width < 10:
                    log.info("Pilot of best: %s, up to %.1f%% wide.", name, 100 * width)
                yield width, name, helps

    def _recipe(self) -> Recipe:
        trials = []
        for trial in self._trials():
            trials.append(trial)
            if trial[0] <= AIM * self.tolerance:
                break
        if not trials:
            raise InputError('The bound "best" needs a filter, and none runs on this model.')
        width, name, controlled = min(trials, key=lambda trial: trial[0])
        source = "zero" if self._bound[1] is None else TRIP_BOUND
        lower = {state: {source: [[1, self.steps]]} for state in error_names(self.model)}
        capped = width > self.tolerance and not all(
            map(self._is_affordable, self._filters().values())
        )
        recipe = Recipe(lower, name, capped=capped, controlled=controlled)
        if name == "pf":
            return recipe._replace(proposal="bootstrap", particles=self._particles)
        return recipe

    def enclosure(self) -> TripRange:
        model, chosen = self.model, self.pilot.chosen
        recipe = Recipe.saved(chosen, model) if chosen else self._recipe()
        filters = {recipe.upper: self._prepared(self._filters()[recipe.upper])}
        floor, cov = self._bound
        control = self._control if recipe.controlled else None
        return TripRange(
            model, self.tolerance, recipe, None, {}, filters, floor=floor, cov=cov, control=control
        )
