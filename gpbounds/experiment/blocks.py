"""One block of runs: simulate it, hand the same data to every estimator and bound, return sums."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.protocol import Estimates, Filter
from gpbounds.experiment.plan import Experiment
from gpbounds.experiment.scores import error_terms
from gpbounds.experiment.sums import by_group
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks, retrace, simulate

MOST_RUNS = 512
PARTICLES = 128_000  # in one block: enough to hide Python's overhead, few enough for the cache
TRACK_BYTES = 2**27
STRAYED = (
    "the track left the surveyed area, where the model knows little. Fewer steps, or a lower "
    "model.motion.sigma_w at constant velocity, keep tracks inside."
)


class Source(NamedTuple):
    """Where a set of sums comes from: an "estimator", one "on the walk", or a "bound"."""

    kind: str
    name: str


@dataclass
class Outcome:
    sums: dict[Source, Terms] = field(default_factory=dict)
    troubles: Counter[tuple[str, str]] = field(default_factory=Counter)  # runs, by who and what

    def score(self, source: Source, model: Model, estimates: Estimates, truth: Array) -> None:
        self.sums[source] = by_group(error_terms(source.name, model, estimates, truth))
        who = source.name if source.kind == "estimator" else f"{source.name} on the fixed walk"
        for message, runs in estimates.troubles.items():
            self.troubles[who, message] += int(runs.sum())


def block_size(experiment: Experiment) -> int:
    """It depends on neither `runs` nor `threads`, so that the order of every sum is fixed."""
    model, size = experiment.model, MOST_RUNS
    states = len(model.states)
    per_run = 32 * experiment.steps * (states + model.measurement.size) * (states + 1)
    for estimator in experiment.estimators.values():
        if isinstance(estimator, ParticleFilter):
            size = min(size, PARTICLES // estimator.particles)
    return max(1, min(size, TRACK_BYTES // per_run))


def _strayed(model: Model, tracks: Tracks) -> int:
    outside = np.zeros(tracks.x.shape[2], bool)
    for state, (low, high) in model._setting.area.items():
        last = tracks.x[-1, model.states.index(state)]
        outside |= (last < low) | (last > high)
    return int(outside.sum())


def run_block(experiment: Experiment, filters: Mapping[str, Filter], runs: range) -> Outcome:
    model, steps, outcome = experiment.model, experiment.steps, Outcome()
    sampled = {n: bound for n, bound in experiment.bounds.items() if not bound.is_exact(model)}

    def stream(purpose: str) -> Stream:
        return Stream.of(experiment.seed, purpose, runs.start)

    if experiment.uses_random_tracks and (filters or sampled):
        tracks = simulate(model, steps, len(runs), stream("truth"))
        outcome.troubles["model", STRAYED] = _strayed(model, tracks)
        for name, run_filter in filters.items():
            estimates = run_filter(tracks.observations, stream("filter"))
            outcome.score(Source("estimator", name), model, estimates, tracks.x)
        for name, bound in sampled.items():
            outcome.sums[Source("bound", name)] = by_group(bound.terms(model, tracks))
    if experiment.uses_walk and filters:
        assert model._setting.walk is not None
        tracks = retrace(model, model._setting.walk[: steps + 1], len(runs), stream("walk"))
        for name, run_filter in filters.items():
            estimates = run_filter(tracks.observations, stream("filter on the walk"))
            outcome.score(Source("on the walk", name), model, estimates, tracks.x)
    return outcome
