"""One block of runs: simulate it, hand the same data to every estimator and bound, return sums."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.bounds.best import Best
from gpbounds.bounds.enclosure import OWN, Enclosure
from gpbounds.bounds.particle_bounds import MakeObserver, ObserverSpec, ParticleBound
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import Pilot, PilotedBound, Prepared
from gpbounds.bounds.tails.shares import Shares
from gpbounds.bounds.trip_range import TripRange
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import fit_record
from gpbounds.errors import warn
from gpbounds.estimators.conventions import better_readings
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.budget import Budget
from gpbounds.experiment.diagnostics import void_bounds
from gpbounds.experiment.metrics import metrics_table, rows
from gpbounds.experiment.percentiles import error_lengths
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.ranges import range_record
from gpbounds.experiment.scores import kalman_sums, lost_track
from gpbounds.experiment.sums import Source, Sums, by_group, root
from gpbounds.experiment.tails import best_rows, shares_record, tune_shares
from gpbounds.experiment.tally import Outcome
from gpbounds.experiment.threads import threaded_map
from gpbounds.filtering.estimates import Estimates, Trouble
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.gimbal_lock import warn_of_gimbal_lock
from gpbounds.functions import faults
from gpbounds.models.audit import audit
from gpbounds.models.clutter_box import warn_if_outside_the_clutter
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.models.quaternions import warn_of_quaternions
from gpbounds.models.rarity import rarely_drawn
from gpbounds.models.simulation import Tracks, retrace, simulate

STRAYED = Trouble(
    "the track left the surveyed area, where the model knows little. Start inside it, and use "
    "fewer steps or, at constant velocity, a lower model.motion.sigma_w."
)
LOST = Trouble(
    "its particle filter lost the track, so the particles are too few to trust. Raise the bound's "
    "particles, or use pcrb."
)


def _count_strayed(model: Model, tracks: Tracks) -> int:
    outside = np.zeros(tracks.x.shape[2], bool)
    for state, (low, high) in model.setting.area.items():
        last = tracks.x[-1, model.states.index(state)]
        outside |= (last < low) | (last > high)
    return int(outside.sum())


def _prepare_filters(experiment: Plan, passes: Mapping[Any, ParticlePass]) -> dict[str, Filter]:
    """A filter that bounds follow is not prepared a second time."""
    model, steps = experiment.model, experiment.steps
    filters: dict[str, Filter] = {}
    for name, chosen in experiment.estimators.items():
        if isinstance(chosen, FileEstimates):
            chosen = chosen.read(model, experiment.runs, steps, experiment.seed)
        filters[name] = passes[chosen] if chosen in passes else chosen.prepare(model, steps)
    return filters


@dataclass(frozen=True)
class PreparedExperiment:
    """An experiment with its filters prepared. Call it with a range of runs."""

    experiment: Plan
    filters: Mapping[str, Filter]
    passes: Mapping[ParticleFilter, ParticlePass]  # those that bounds follow
    observer_makers: Mapping[ParticleFilter, Mapping[ObserverSpec, MakeObserver]]
    piloted: Mapping[str, Prepared]
    fits: Mapping[str, object]
    shares: Mapping[str, Shares]  # for the percentiles of `best`, where they are not exact
    budget: Budget

    @classmethod
    def of(
        cls, experiment: Plan, threads: int, choices: Mapping[str, Any] | None
    ) -> "PreparedExperiment":
        model, steps = experiment.model, experiment.steps
        warn_of_quaternions(model, steps)
        warn_if_outside_the_clutter(model, steps)
        parts = {"transition": model.transition, "measurement": model.measurement}
        fits = {name: fit for name, part in parts.items() if (fit := fit_record(part))}
        passes = {pf: pf.prepare(model, steps) for pf in experiment.observed_filters}
        filters = _prepare_filters(experiment, passes)
        observer_makers = {}
        for pf, bounds in experiment.observed_filters.items():
            specs = dict.fromkeys(bound.spec for bound in bounds.values())
            observer_makers[pf] = {spec: spec.prepare(passes[pf], steps) for spec in specs}
        piloted = {
            name: bound.prepare(model, steps, Pilot.of(threaded_map(threads), choices, name))
            for name, bound in experiment.piloted.items()
        }
        shares: dict[str, Shares] = {}
        for name, bound in experiment.piloted.items():
            enclosure = piloted[name]
            if isinstance(bound, Best) and isinstance(enclosure, Enclosure):
                pilot = Pilot.of(threaded_map(threads), choices, f"{name} shares")
                if tuned := tune_shares(experiment, bound, enclosure, pilot):
                    shares[name] = tuned
        budget = Budget.of(experiment, filters, piloted)
        return cls(experiment, filters, passes, observer_makers, piloted, fits, shares, budget)

    @property
    def choices(self) -> dict[str, Any]:
        of_bounds = {name: bound.choices for name, bound in self.piloted.items() if bound.choices}
        of_shares = {f"{name} shares": shares.choices for name, shares in self.shares.items()}
        return of_bounds | of_shares

    def findings(self, sums: Mapping[Source, Sums], metrics: pd.DataFrame) -> dict[str, Any]:
        ranges: dict[str, Any] = {}
        for name, bound in self.piloted.items():
            if isinstance(bound, Enclosure):
                own = sums.get(Source("bound", name), Sums())  # An exact range has none.
                rare = rarely_drawn(self.experiment.model, self.experiment.steps, own.runs)
                ranges[name] = range_record(name, bound, own.means(), own.runs, rare)
        for name, shares in self.shares.items():
            tolerance = ranges[name]["tolerance"]
            runs = sums[Source("shares", name)].runs
            ranges[name]["shares"] = shares_record(name, shares, tolerance, metrics, runs)
        if self.budget.linearised:
            ranges["linearised_budgets"] = self.budget.linearised
        return {"fits": self.fits, "void_bounds": void_bounds(self.experiment, metrics), **ranges}

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        plan = self.experiment
        parts = [metrics_table(plan, self.piloted, sums)]
        for name, totals in self.budget.totals.items():
            if name in plan.estimators:
                exact = root((totals @ membership(plan.model).T)[..., None])
                parts.append(rows(plan.model, name, "exact_rmse", exact))
        for name, bound in self.piloted.items():
            if isinstance(bound, Enclosure) and plan.asked.tails:
                parts += best_rows(plan, name, bound, self.shares.get(name), sums)
        return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]

    def tables(self, sums: Mapping[Source, Sums]) -> dict[str, pd.DataFrame]:
        return {"budget": self.budget.table(sums)} if self.experiment.asked.budget else {}

    def __call__(self, runs: range) -> Outcome:
        outcome = Outcome()
        with faults.handled_by(outcome.faults.setdefault):
            self._compute(runs, outcome)
        return outcome

    def _compute(self, runs: range, outcome: Outcome) -> None:
        experiment, model = self.experiment, self.experiment.model
        if experiment.uses_random_tracks and (self.filters or experiment.sampled_bounds):
            bounds = experiment.sampled_bounds.values()
            measured = bool(self.filters) or not all(isinstance(b, PosteriorCrb) for b in bounds)
            rng = self._stream("truth", runs)
            whole = bool(self.piloted)
            tracks = simulate(model, experiment.steps, len(runs), rng, measured, whole)
            if not measured and runs.start == 0:  # Mistakes in the measurement must still show.
                simulate(model, experiment.steps, min(len(runs), BATCH), rng)
            audit(model, tracks.x, runs.start // experiment.block_size)
            if runs.start == 0:
                warn_of_gimbal_lock(model, list(np.moveaxis(tracks.x[1:], -1, 0)))
            self._on_random_tracks(tracks, runs, outcome)
        if experiment.uses_walk and self.filters:
            assert model.track is not None
            walk = model.track[: experiment.steps + 1]
            tracks = retrace(model, walk, len(runs), self._stream("walk", runs))
            for name, run_filter in self.filters.items():
                estimates = run_filter(
                    tracks.observations, self._stream("filter on the walk", runs)
                )
                outcome.score(Source("on the walk", name), model, estimates, tracks.x)

    def _stream(self, purpose: str, runs: range) -> Stream:
        return Stream.of(self.experiment.seed, purpose, runs.start)

    def _on_random_tracks(self, tracks: Tracks, runs: range, outcome: Outcome) -> None:
        experiment, model = self.experiment, self.experiment.model
        outcome.troubles["model", STRAYED] = _count_strayed(model, tracks)
        shared: dict[object, Estimates] = {
            pf: self._run_observed(pf, tracks, runs, outcome) for pf in self.passes
        }
        means = {}
        for name, run_filter in self.filters.items():
            source = Source("estimator", name)
            if isinstance(run_filter, KalmanPass) and run_filter.compiled:
                all_means = bool(self.piloted) or experiment.asked.lengths
                outcome.sums[source], mean = kalman_sums(run_filter, tracks, all_means)
            else:
                estimates = shared.get(experiment.estimators[name])
                if estimates is None:
                    estimates = run_filter(tracks.observations, self._stream("filter", runs))
                outcome.score(source, model, estimates, tracks.x)
                mean = estimates.mean
                is_users = isinstance(experiment.estimators[name], UserFilter | FileEstimates)
                if is_users and runs.start == 0:
                    pair = mean[1:].swapaxes(0, 1), tracks.x[1:].swapaxes(0, 1)
                    for clause in better_readings(model, *pair):
                        warn(f"{name}: its {clause}")
            if experiment.asked.lengths:
                lengths = error_lengths(model, mean, tracks.x)
                outcome.count(name, lengths, experiment.asked, runs.start)
            if self.piloted and name in experiment.honest:
                means[name] = mean
        for name, shares in self.shares.items():
            terms = shares.terms(tracks, self._stream("shares", runs))
            outcome.sums[Source("shares", name)] = by_group(terms)
        if self.budget.filters:
            streams = self._stream("truth", runs), self._stream("filter", runs)
            outcome.sums |= dict(self.budget.sums(tracks, *streams))
        for name, bound in experiment.sampled_bounds.items():
            if isinstance(trip := self.piloted.get(name), TripRange):
                own = trip.upper_means(tracks, self._stream("bound", runs))
                if experiment.asked.tails:
                    lengths = error_lengths(model, own, tracks.x)
                    outcome.count(name, lengths, experiment.asked, runs.start)
                terms = trip.terms(tracks, self._stream("truth", runs), means | {OWN: own})
                outcome.sums[Source("bound", name)] = by_group(terms)
            elif isinstance(bound, PilotedBound):
                terms = self.piloted[name].terms(tracks, self._stream("bound", runs), means)
                outcome.sums[Source("bound", name)] = by_group(terms)
            elif isinstance(bound, PosteriorCrb):
                terms = bound.terms(model, tracks, grouped=True)
                outcome.sums[Source("bound", name)] = by_group(terms)
            elif not isinstance(bound, ParticleBound):
                outcome.sums[Source("bound", name)] = by_group(bound.terms(model, tracks))

    def _run_observed(
        self, pf: ParticleFilter, tracks: Tracks, runs: range, outcome: Outcome
    ) -> Estimates:
        """One pass of the filter for all the bounds that follow it."""
        data = tracks.observations
        observers = {
            spec: make_observer(data, self._stream("follower", runs))
            for spec, make_observer in self.observer_makers[pf].items()
        }
        estimates = self.passes[pf](data, self._stream("filter", runs), list(observers.values()))
        lost = int(lost_track(self.experiment.model, estimates, tracks.x).sum())
        for name, bound in self.experiment.observed_filters[pf].items():
            outcome.sums[Source("bound", name)] = by_group(observers[bound.spec].terms())
            outcome.troubles[name, LOST] = lost
        return estimates
