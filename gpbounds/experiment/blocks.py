"""One block of runs: simulate it, hand the same data to every estimator and bound, return sums."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import Enclosure
from gpbounds.bounds.following import ParticleBound, Start, Watch
from gpbounds.bounds.protocol import Pilot, PilotedBound, Prepared, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.estimators.protocol import BATCH, Estimates, Filter, Trouble
from gpbounds.experiment.metrics import metrics_table
from gpbounds.experiment.plan import Experiment, honest
from gpbounds.experiment.ranges import range_record
from gpbounds.experiment.scores import error_terms, lost_track
from gpbounds.experiment.sums import Source, Sums, by_group
from gpbounds.experiment.threads import in_order
from gpbounds.models import faults
from gpbounds.models.model import Model, Named
from gpbounds.models.simulation import Tracks, retrace, simulate

BLOCK_BYTES = 2**28
STRAYED = Trouble(
    "the track left the surveyed area, where the model knows little. Start inside it, and use "
    "fewer steps or, at constant velocity, a lower model.motion.sigma_w."
)
LOST = Trouble(
    "its particle filter lost the track, so the particles are too few to trust. Raise the bound's "
    "particles, or use pcrb."
)


@dataclass
class Outcome:
    sums: dict[Source, Terms] = field(default_factory=dict)
    troubles: Counter[tuple[str, Trouble]] = field(default_factory=Counter)  # runs, by who and what
    faults: dict[str, str] = field(default_factory=dict)  # the first of each function

    def score(self, source: Source, model: Named, estimates: Estimates, truth: Array) -> None:
        self.sums[source] = by_group(error_terms(model, estimates, truth))
        for trouble, runs in estimates.troubles.items():
            self.troubles[source.who, trouble] += int(runs.sum())


def _strayed(model: Model, tracks: Tracks) -> int:
    outside = np.zeros(tracks.x.shape[2], bool)
    for state, (low, high) in model._setting.area.items():
        last = tracks.x[-1, model.states.index(state)]
        outside |= (last < low) | (last > high)
    return int(outside.sum())


def block_size(experiment: Experiment) -> int:
    """It depends on neither `runs` nor `threads`, so that the order of every sum is fixed."""
    parts: list[Any] = [*experiment.estimators.values(), *experiment.followed]
    wishes = [part.block_runs(experiment.model) for part in (*parts, *experiment.piloted.values())]
    return max(1, min(BATCH, BLOCK_BYTES // experiment.bytes_per_run, *wishes))


@dataclass(frozen=True)
class Blocks:
    """An experiment with its filters prepared. Call it with a range of runs."""

    experiment: Experiment
    filters: Mapping[str, Filter]
    passes: Mapping[ParticleFilter, ParticlePass]  # those that bounds follow
    starts: Mapping[ParticleFilter, Mapping[Watch, Start]]
    piloted: Mapping[str, Prepared]

    @classmethod
    def of(
        cls, experiment: Experiment, threads: int = 1, choices: Mapping[str, Any] | None = None
    ) -> "Blocks":
        """`choices` are those of an earlier call, for an experiment that goes on."""

        def threaded(work: Callable[[range], Any], blocks: Iterable[range]) -> list[Any]:
            return [answer for _, answer in in_order(work, blocks, threads)]

        given = experiment.model, experiment.steps
        passes, starts = {pf: pf.prepare(*given) for pf in experiment.followed}, {}
        prepared: Mapping[Any, Filter] = passes
        filters = {
            name: prepared.get(chosen) or chosen.prepare(*given)
            for name, chosen in experiment.estimators.items()
        }
        for pf, bounds in experiment.followed.items():
            watches = dict.fromkeys(bound.watch for bound in bounds.values())
            starts[pf] = {watch: watch.prepare(passes[pf], experiment.steps) for watch in watches}
        piloted = {
            name: bound.prepare(*given, Pilot(threaded, (choices or {}).get(name)))
            for name, bound in experiment.piloted.items()
        }
        return cls(experiment, filters, passes, starts, piloted)

    @property
    def choices(self) -> dict[str, Any]:
        return {name: bound.choices for name, bound in self.piloted.items() if bound.choices}

    def ranges(self, sums: Mapping[Source, Sums]) -> dict[str, Any]:
        """The record of each bound that encloses the best possible error."""
        return {
            name: range_record(name, bound, own.means(), own.runs)
            for name, bound in self.piloted.items()
            if isinstance(bound, Enclosure) and (own := sums[Source("bound", name)])
        }

    @property
    def size(self) -> int:
        return block_size(self.experiment)

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        return metrics_table(self.experiment, self.piloted, sums)

    def __call__(self, runs: range) -> Outcome:
        outcome = Outcome()
        with faults.handled_by(outcome.faults.setdefault):
            self._compute(runs, outcome)
        return outcome

    def _compute(self, runs: range, outcome: Outcome) -> None:
        experiment, model = self.experiment, self.experiment.model
        if experiment.uses_random_tracks and (self.filters or experiment.sampled_bounds):
            tracks = simulate(model, experiment.steps, len(runs), self._stream("truth", runs))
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
        outcome.troubles["model", STRAYED] = _strayed(model, tracks)
        shared: dict[object, Estimates] = {
            pf: self._follow(pf, tracks, runs, outcome) for pf in self.passes
        }
        means = {}
        for name, run_filter in self.filters.items():
            estimates = shared.get(experiment.estimators[name])
            estimates = estimates or run_filter(tracks.observations, self._stream("filter", runs))
            outcome.score(Source("estimator", name), model, estimates, tracks.x)
            if self.piloted and name in honest(experiment):
                means[name] = estimates.mean
        for name, bound in experiment.sampled_bounds.items():
            if isinstance(bound, PilotedBound):
                terms = self.piloted[name].terms(tracks, self._stream("bound", runs), means)
                outcome.sums[Source("bound", name)] = by_group(terms)
            elif not isinstance(bound, ParticleBound):
                outcome.sums[Source("bound", name)] = by_group(bound.terms(model, tracks))

    def _follow(
        self, pf: ParticleFilter, tracks: Tracks, runs: range, outcome: Outcome
    ) -> Estimates:
        """One pass of the filter for all the bounds that follow it."""
        data, bounds = tracks.observations, self.experiment.followed[pf]
        followers = {
            watch: start(data, self._stream("follower", runs))
            for watch, start in self.starts[pf].items()
        }
        estimates = self.passes[pf](data, self._stream("filter", runs), list(followers.values()))
        lost = int(lost_track(self.experiment.model, estimates, tracks.x).sum())
        for name, bound in bounds.items():
            outcome.sums[Source("bound", name)] = by_group(followers[bound.watch].terms())
            outcome.troubles[name, LOST] = lost
        return estimates
