"""The parameters under which some logs are most likely."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.protocols import with_parts
from gpbounds.errors import InputError, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.experiment.recorded import Mishaps, RecordedFilter, particles_of
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.logs.certainty import assess_peak
from gpbounds.logs.checking import check_logs
from gpbounds.logs.checkpoint import BestSoFar, FitCheckpoint
from gpbounds.logs.filtered import filter_log
from gpbounds.logs.filters import Judge, candidates, choose_judge, named_judge
from gpbounds.logs.likelihood import Build, Likelihood, unheard
from gpbounds.logs.log import Log
from gpbounds.logs.parameters import Parameters
from gpbounds.logs.passes import RemakeFilter
from gpbounds.logs.peak import Peak
from gpbounds.logs.room import check_room, ready_for
from gpbounds.logs.search import find_rough_peak, find_smooth_peak
from gpbounds.logs.truth import Errors, error_figures
from gpbounds.models.model import Model
from gpbounds.models.needs import unmet
from gpbounds.models.outage import Outage
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result

TOO_NOISY = 2  # the standard deviation of a log likelihood
TOO_GATED = 0.5  # the share of the readings outside a gate


def _notes_on_search(peak: Peak, judge: Judge) -> Iterator[str]:
    if not peak.converged:
        yield (
            "The search did not come to rest, so these may not be the most likely values. Fit "
            "again from them, or fit fewer parameters."
        )
    if peak.noise > TOO_NOISY and particles_of(judge.estimator):
        yield (
            f"The log likelihood of {judge.name} varies by {peak.noise:.2g} from one try to "
            "the next, so the values and their standard errors are rough. Raise its particles."
        )
    elif peak.noise > TOO_NOISY:
        yield f"The log likelihood of {judge.name} is rough, and so are the standard errors."


@dataclass(frozen=True, eq=False)
class Fitting:
    build: Build
    parameters: Parameters
    logs: Sequence[Log]
    filters: Mapping[str, Any]
    seed: int = 0
    compile: bool = True
    progress: bool = True
    remake_filter: RemakeFilter | None = None
    checkpoint: FitCheckpoint | None = None
    outage: Outage | None = None  # for the check of the fitted model

    @cached_property
    def _reuses_model(self) -> bool:
        """Whether `build` returns one and the same model, and only changes what that reads."""
        arguments = self.parameters.arguments(self.parameters.origin)
        with unheard():
            return self.build(arguments, self.logs[0]) is self.build(arguments, self.logs[0])

    def _build_anew(self, arguments: Mapping[str, Any], log: Log) -> Model:
        reuses = self._reuses_model
        model = self.build(arguments, log)
        return replace(model) if reuses else model

    def _ready_model(self, at: Array, log: Log, judge: Judge | None) -> Model:
        model = self._build_anew(self.parameters.arguments(at), log)
        filters = {judge.name: judge.estimator} if judge else {}
        return ready_for(model, filters, log, self.seed, self.compile)

    def _search(
        self, origin: Array, best: BestSoFar, checks_each: bool
    ) -> tuple[Likelihood, Peak, Judge]:
        """The extended filter goes first wherever it runs, since it is quick and smooth. Which
        filter suits the model can be told only once the parameters are about right."""
        judge = named_judge(self.filters)
        known = [self._ready_model(self.parameters.origin, log, judge) for log in self.logs]
        first = judge.estimator if judge else next(iter(candidates(known[0]).values()))
        likelihood = Likelihood(
            self._build_anew,
            self.parameters,
            self.logs,
            known,
            first,
            self.seed,
            shows_progress=self.progress,
            checks_each=checks_each,
            follower=best.follow,
        )
        peak = None
        if likelihood.smooth:
            peak = find_smooth_peak(likelihood, origin)
        elif not unmet(ExtendedKalman.needs, known[0]):
            with suppress(InputError):  # The filter that was asked for may still have a likelihood.
                peak = find_smooth_peak(replace(likelihood, estimator=ExtendedKalman()), origin)
        at = peak.at if peak else origin
        if not judge:
            with unheard():
                model = self._ready_model(at, self.logs[0], None)
                judge = choose_judge(model, self.logs[0].readings(model), self.seed)
            check_room(model, {judge.name: judge.estimator}, self.logs[0])
        if peak and likelihood.smooth and judge.estimator == first:
            return likelihood, peak, judge
        likelihood = replace(likelihood, estimator=judge.estimator)
        starts = np.array([at, origin])
        at = starts[likelihood(starts).argmax()]
        if likelihood.smooth:
            return likelihood, find_smooth_peak(likelihood, at), judge
        likelihood, peak = find_rough_peak(likelihood, at, is_near=bool(peak))
        return likelihood, peak, judge._replace(estimator=likelihood.estimator)

    def _search_and_confirm(self, best: BestSoFar) -> tuple[Likelihood, Peak, Judge]:
        """The search skips the checks of compiled functions. Its last model goes through them."""
        saved = self.checkpoint.restore(self.parameters) if self.checkpoint else None
        origin = self.parameters.origin if saved is None else saved
        likelihood, peak, judge = self._search(origin, best, checks_each=False)
        quick = likelihood.value(peak.at)
        sure = replace(likelihood, checks_each=True).value(peak.at)
        if math.isclose(quick, sure, rel_tol=1e-9, abs_tol=1e-6 + 5 * peak.noise):
            return likelihood, peak, judge
        return self._search(self.parameters.origin, best, checks_each=True)

    def __call__(self) -> tuple[Result, dict[str, Any]]:
        """Return the fitted model's check with the table `parameters`, and build's arguments."""
        best = BestSoFar(self.parameters, self.checkpoint)
        try:
            return self._fit(best)
        except KeyboardInterrupt as stop:
            best.tell(stop)
            raise

    def _errors_at_start(self, judge: Judge) -> dict[str, list[float]]:
        """Return the real and the claimed error of each component, under the starting values."""
        errors = []
        with suppress(InputError), unheard(), one_blas_thread():
            for log in self.logs:
                if log.truth:
                    model = self._ready_model(self.parameters.origin, log, judge)
                    recorded = RecordedFilter.of(judge.estimator, model, len(log.y))
                    rng, truth = Stream.of(self.seed, "filter"), log.true_states(model)
                    filtered = filter_log(recorded, log, truth, rng, Mishaps(judge.name))
                    errors.append(Errors.of(filtered.track))
            figures = {own[:2]: own[2] for own in error_figures(model, errors)} if errors else {}
            both = {
                n: [v, figures.get(("std", n), 0)] for (m, n), v in figures.items() if m == "rmse"
            }
            return {name: own for name, own in both.items() if np.isfinite(own).all()}
        return {}

    def _fit(self, best: BestSoFar) -> tuple[Result, dict[str, Any]]:
        recorder = Recorder("fit")
        with one_blas_thread(), np.errstate(all="ignore"):
            likelihood, peak, judge = self._search_and_confirm(best)
            at, table, notes = assess_peak(likelihood, peak)
        best.save()
        notes += _notes_on_search(peak, judge)
        parts = with_parts(likelihood.known[0].measurement)
        if notes and any(isinstance(part, Custom) for part in parts):
            notes.append("A Custom log_density must keep every term that depends on a parameter.")
        for note in notes:
            warn(note)
        recorder.lap("fit")
        arguments = self.parameters.arguments(at)
        before = self._errors_at_start(judge)
        result = check_logs(
            partial(self.build, arguments),
            self.logs,
            self.filters,
            self.seed,
            self.compile,
            judge=judge,
            recorder=recorder,
            remake_filter=self.remake_filter,
            outage=self.outage,
            fits=["readings"],
        )
        if (result.record["gated"] or 0) > TOO_GATED * result.record["readings"]:
            notes.append(
                f"The gate of {judge.name} rejects most readings under the fitted model, so the "
                "values describe only the rest. Widen the gate, or fit without it."
            )
            warn(notes[-1])
        record = {
            **result.record,
            "parameters": {name: np.asarray(value).tolist() for name, value in arguments.items()},
            "converged": peak.converged,
            "particles": particles_of(judge.estimator) or None,
            "tries": likelihood.passes,
            "notes": notes,
            **({"before": before} if before else {}),
        }
        return Result(result.metrics, record, {"parameters": table, **result.tables}), arguments
