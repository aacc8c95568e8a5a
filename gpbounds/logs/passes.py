"""The filters' pass over one log, and the tables of what they gave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.protocol import Filter
from gpbounds.experiment.recorded import SMOOTHERS, Mishaps, RecordedFilter, observed
from gpbounds.experiment.runs import origin_of
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.gimbal_lock import warn_of_gimbal_lock
from gpbounds.functions import faults
from gpbounds.logs.filters import Judge
from gpbounds.logs.likelihood import gate_of
from gpbounds.logs.log import Log
from gpbounds.logs.residuals import Residuals, residuals_of
from gpbounds.logs.truth import Errors
from gpbounds.models.audit import audit
from gpbounds.models.model import Model
from gpbounds.models.quaternions import warn_of_quaternions
from gpbounds.results.estimates import LogShape

Moments = tuple[Array, Array]  # (steps, states) from step 1, and the covariances
RemakeFilter = Callable[[str, Log], Any]  # by its name, with its own model built for that log


def _moments(model: Model, estimates: Estimates) -> Moments:
    return estimates.mean[1:, :, 0] + origin_of(model), estimates.cov[1:, :, :, 0]


def _refuse_divergence(estimates: Estimates, log: Log, mishaps: Mishaps) -> None:
    broken = ~np.isfinite(estimates.mean).all((1, 2))
    if broken.any():
        causes = "".join(f" {name} {fault}." for name, fault in mishaps.faults.items())
        raise InputError(
            f"{mishaps.name} diverged to infinity or NaN at step {broken.argmax():,} of "
            f"{log.name}.{causes} Are the inputs there all numbers, and can the model give "
            "such readings?"
        )


def _count_gated(estimator: Any, estimates: Estimates) -> int | None:
    gate = gate_of(estimator)
    if not gate:
        return None
    assert estimates.innovations
    values, deviations, _ = estimates.innovations
    return int((np.abs(values) > gate.width * deviations).sum())


@dataclass(frozen=True, eq=False)
class LogPass:
    """The verdict rests on the filter that gives the likelihood. That is the judge itself, unless
    its gate is so narrow that it would mislead under a true model."""

    model: Model
    log: Log
    judged_filter: Filter
    judged: Moments
    log_likelihood: float
    residuals: Residuals
    estimates: dict[str, Moments]  # by filter, the judge first
    smoothed: Moments | None
    gated: int | None  # the readings that the judge left out

    @classmethod
    def of(cls, model: Model, log: Log, judge: Judge, seed: int, smooth: bool) -> "LogPass":
        data, steps = observed(model, log.readings(model)), len(log.y)
        smooth = smooth and isinstance(judge.estimator, SMOOTHERS)
        warn_of_quaternions(model, steps)
        recorded = RecordedFilter.of(judge.estimator, model, steps, smooth)
        rng, mishaps = Stream.of(seed, "filter"), Mishaps(judge.name)
        with faults.handled_by(mishaps.faults.setdefault):
            filtered = recorded.run(data, rng)
            audit(model, filtered.mean)
            _refuse_divergence(filtered, log, mishaps)
            weighed = recorded.weigh(data, rng, filtered)
            _refuse_divergence(weighed, log, mishaps)
            smoothed = recorded.smooth(data, rng, filtered) if smooth else None
        mishaps.add(smoothed or filtered)
        mishaps.warn(1)
        warn_of_gimbal_lock(model, [filtered.mean[1:, :, 0]], log.true_states(model))
        assert weighed.log_likelihood is not None
        return cls(
            model,
            log,
            judged_filter=recorded.for_likelihood().run,
            judged=_moments(model, weighed),
            log_likelihood=float(weighed.log_likelihood.sum()),
            residuals=residuals_of(model, data, judge.estimator, weighed, rng),
            estimates={judge.name: _moments(model, filtered)},
            smoothed=_moments(model, smoothed) if smoothed else None,
            gated=_count_gated(judge.estimator, filtered),
        )

    def add_filters(
        self, others: Mapping[str, Any], seed: int, remake: RemakeFilter | None
    ) -> None:
        """Run the filters that are only scored against the truth.

        Those with a model of their own go last, since building that may change this one.
        """
        model, log = self.model, self.log
        data, moments = observed(model, log.readings(model)), {}
        for name in sorted(others, key=lambda name: isinstance(others[name], Mismatched)):
            other = others[name]
            if isinstance(other, FileEstimates):
                shape = LogShape(model.states, log.truth, len(log.y), log.rows_moved, log.times)
                moments[name] = other.of_log(shape)
                continue
            if remake and isinstance(other, Mismatched):
                other = remake(name, log)
            estimates = other.prepare(model, len(log.y))(data, Stream.of(seed, "filter"))
            mishaps = Mishaps(name)
            mishaps.add(estimates)
            mishaps.warn(1)
            moments[name] = _moments(model, estimates)
        self.estimates.update({name: moments[name] for name in others})

    def errors(self, moments: Moments) -> Errors:
        return Errors.of(self.model, *moments, self.log.true_states(self.model))

    def estimates_table(self) -> pd.DataFrame:
        truth = self.log.true_states(self.model)
        by_suffix = {"": next(iter(self.estimates.values()))}
        if self.smoothed:
            by_suffix["_smoothed"] = self.smoothed
        table: dict[str, Array] = {"k": np.arange(1, len(truth) + 1)}
        for i, state in enumerate(self.model.states):
            stem = f"state_{state}" if state in ("k", "log") else state
            for suffix, (mean, cov) in by_suffix.items():
                table[f"{stem}{suffix}"] = mean[:, i]
                table[f"{stem}{suffix}_std"] = np.sqrt(cov[:, i, i].clip(0))
            if state in self.log.truth:
                table[f"{stem}_truth"] = truth[:, i]
        return pd.DataFrame(table)

    def innovations_table(self) -> pd.DataFrame:
        rows, places = np.nonzero(np.isfinite(self.residuals.normalised))
        return pd.DataFrame(
            {
                "k": rows + 1,
                "component": np.array(self.log.names)[places],
                "innovation": self.residuals.values[rows, places],
                "std": self.residuals.deviations[rows, places],
                "normalised": self.residuals.normalised[rows, places],
            }
        )
