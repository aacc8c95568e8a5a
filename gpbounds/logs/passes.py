"""The filters' pass over one log, and the tables of what they gave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import warn
from gpbounds.estimators.conventions import better_readings
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.protocol import Filter
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.recorded import SMOOTHERS, Mishaps, RecordedFilter, observed
from gpbounds.experiment.runs import origin_of
from gpbounds.filtering.estimates import Innovations
from gpbounds.filtering.gimbal_lock import warn_of_gimbal_lock
from gpbounds.functions import faults
from gpbounds.logs.filtered import filter_log, smooth_log
from gpbounds.logs.filters import Judge
from gpbounds.logs.fixes import find_fixes
from gpbounds.logs.likelihood import gate_of
from gpbounds.logs.log import Log
from gpbounds.logs.residuals import Residuals, residuals_of
from gpbounds.logs.tracks import Track
from gpbounds.models.components import axis_names
from gpbounds.models.model import Model
from gpbounds.models.quaternions import warn_of_quaternions
from gpbounds.models.rotations import unit_quaternions
from gpbounds.models.timing import step_seconds
from gpbounds.results.estimates import LogShape

RemakeFilter = Callable[[str, Log], Any]  # by its name, with its own model built for that log


def _seconds(model: Model, log: Log) -> Array | None:
    """Return those of the log's own clock, or else the model's, unless no time passes in them."""
    seconds = log.seconds
    if seconds is None and (from_start := step_seconds(model, len(log.y))) is not None:
        seconds = from_start[1:]
    return seconds if seconds is not None and 0 < np.ptp(seconds) < np.inf else None


def _count_gated(estimator: Any, innovations: Innovations | None) -> int | None:
    gate = gate_of(estimator)
    if not gate:
        return None
    assert innovations
    return int((np.abs(innovations.values) > gate.width * innovations.deviations).sum())


@dataclass(frozen=True, eq=False)
class LogPass:
    """The verdict rests on the filter that gives the likelihood. That is the judge itself, unless
    its gate is so narrow that it would mislead under a true model."""

    model: Model
    log: Log
    judged_filter: Filter
    judged: Track
    log_likelihood: float
    residuals: Residuals
    estimates: dict[str, Track]  # by filter, the judge first
    smoothed: Track | None
    gated: int | None  # the readings that the judge left out
    seconds: Array | None  # of the steps
    fixes: dict[int, int]  # the components that measure a drawn state, each with that state

    @classmethod
    def of(cls, model: Model, log: Log, judge: Judge, seed: int, smooth: bool) -> "LogPass":
        data, steps = observed(model, log.readings(model)), len(log.y)
        truth = log.true_states(model) if log.truth else None
        smooth = smooth and isinstance(judge.estimator, SMOOTHERS)
        warn_of_quaternions(model, steps)
        recorded = RecordedFilter.of(judge.estimator, model, steps)
        weighing = recorded.for_likelihood()
        rng, mishaps = Stream.of(seed, "filter"), Mishaps(judge.name)
        with faults.handled_by(mishaps.faults.setdefault):
            filtered = weighed = filter_log(recorded, log, truth, rng, mishaps)
            if weighing is not recorded:
                weighed = filter_log(weighing, log, truth, rng, mishaps)
            smoothed = smooth_log(filtered, log, rng, mishaps) if smooth else None
        mishaps.warn(1)
        warn_of_gimbal_lock(model, [filtered.track.mean - origin_of(model)], truth)
        if truth is not None:
            for clause in better_readings(model, truth.T, filtered.track.mean.T):
                warn(f"{log.name}: the true {clause}")
        return cls(
            model,
            log,
            judged_filter=weighing.run,
            judged=weighed.track,
            log_likelihood=weighed.log_likelihood,
            residuals=residuals_of(model, data, judge.estimator, weighed.innovations, rng),
            estimates={judge.name: filtered.track},
            smoothed=smoothed,
            gated=_count_gated(judge.estimator, filtered.innovations),
            seconds=_seconds(model, log),
            fixes=find_fixes(model, log.y, filtered.track),
        )

    @property
    def names(self) -> list[str]:
        """Those of the innovations."""
        return self.log.innovation_names(self.model)

    def add_filters(
        self, others: Mapping[str, Any], seed: int, remake: RemakeFilter | None
    ) -> None:
        """Run the filters that are only scored against the truth.

        Those with a model of their own go last, since building that may change this one.
        """
        model, log = self.model, self.log
        data = observed(model, log.readings(model))
        self.estimates.update({name: Track.empty(model, log, self.judged.truth) for name in others})
        for name in sorted(others, key=lambda name: isinstance(others[name], Mismatched)):
            other, track = others[name], self.estimates[name]
            if isinstance(other, FileEstimates):
                shape = LogShape(
                    model.states,
                    axis_names(model),
                    log.truth,
                    len(log.y),
                    log.rows_moved,
                    log.times,
                )
                mean, cov = other.of_log(shape)
                track.fill(
                    slice(None), unit_quaternions(model.space, mean, f"The file of {name}"), cov
                )
                self._warn_of_conventions(name)
                continue
            if remake and isinstance(other, Mismatched):
                other = remake(name, log)
            recorded, mishaps = RecordedFilter.of(other, model, len(log.y)), Mishaps(name)
            for stretch, estimates in recorded.in_stretches(data, Stream.of(seed, "filter")):
                mishaps.add(estimates)
                track.fill_from(stretch.rows, estimates)
            mishaps.warn(1)
            if isinstance(other, UserFilter):
                self._warn_of_conventions(name)

    def _warn_of_conventions(self, name: str) -> None:
        for clause in better_readings(self.model, self.estimates[name].mean.T, self.judged.mean.T):
            warn(f"{name}: its {clause}")
