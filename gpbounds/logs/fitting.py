"""The parameters under which some logs are most likely."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.protocols import with_parts
from gpbounds.errors import InputError, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.experiment.recorded import plan_for
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.logs.certainty import certainty, tolerance, weak
from gpbounds.logs.checking import Judge, checked, named_judge
from gpbounds.logs.filters import candidates, suited
from gpbounds.logs.gradients import Peak, climbed
from gpbounds.logs.likelihood import Build, Likelihood, unheard
from gpbounds.logs.log import Log
from gpbounds.logs.magnitudes import better_start, roughly
from gpbounds.logs.parameters import Parameters
from gpbounds.logs.surfaces import approached, noise_at, surveyed
from gpbounds.models.model import Model
from gpbounds.models.needs import unmet
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result

RESTARTS = 5
NOISE, TOO_NOISY = 0.4, 2  # standard deviations of a log likelihood from particles
MOST_PARTICLES, MOST_WORK = 50_000, 3e7  # and particles times steps, when it adds them itself


def _quieter(likelihood: Likelihood, at: Array) -> float:
    """Add particles until the noise is small, or they cost too much. Returns the noise."""
    noise, count = noise_at(likelihood, at), getattr(likelihood.estimator, "particles", 0)
    most = min(MOST_PARTICLES, MOST_WORK / sum(len(log.y) for log in likelihood.logs))
    if count and (wish := int(min(most, count * (noise / NOISE) ** 2))) > 1.5 * count:
        likelihood.estimator = replace(likelihood.estimator, particles=wish)
        return noise_at(likelihood, at)
    return noise


def _peak(likelihood: Likelihood, at: Array, near: bool) -> Peak:
    at, value = roughly(likelihood, at)
    if not np.isfinite(value):
        raise InputError(
            f"The log has no likelihood at {likelihood.parameters.text(at)}: the filter breaks "
            "down, or a reading is impossible. Start from wider noises, and see that the inputs "
            "are all numbers."
        )
    for _ in range(RESTARTS):
        if likelihood.smooth:
            peak = climbed(likelihood, at)
        else:
            at = approached(likelihood, at, 0.5 if near else 1)
            peak = surveyed(likelihood, at, _quieter(likelihood, at))
        if (better := better_start(likelihood, peak.at, weak(peak), 2 * tolerance(peak))) is None:
            return peak
        at, near = roughly(likelihood, better)[0], True
    return peak._replace(converged=False)


@dataclass(frozen=True, eq=False)
class Fitting:
    build: Build
    parameters: Parameters
    logs: Sequence[Log]
    filters: Mapping[str, Any]
    seed: int = 0
    compile: bool = True
    progress: bool = True

    def _models(self, at: Array) -> list[Model]:
        return [self.build(self.parameters.arguments(at), log) for log in self.logs]

    def _ready(self, at: Array, judge: Judge | None) -> list[Model]:
        found, filters = [], {judge.name: judge.estimator} if judge else {}
        for model, log in zip(self._models(at), self.logs, strict=True):
            steps = len(log.readings(model))
            found.append(plan_for(model, filters, steps, self.seed, self.compile).model)
        return found

    def _search(self, sure: bool) -> tuple[Likelihood, Peak, Judge]:
        """The extended filter goes first wherever it runs, since it is quick and smooth. Which
        filter suits the model can be told only once the parameters are about right."""
        judge, at = named_judge(self.filters), np.zeros(len(self.parameters.each))
        known = self._ready(at, judge)
        given = self.build, self.parameters, self.logs, known
        first = judge.estimator if judge else next(iter(candidates(known[0]).values()))
        likelihood, peak = Likelihood(*given, first, self.seed, self.progress, sure), None
        if likelihood.smooth:
            peak = _peak(likelihood, at, near=False)
        elif not unmet(ExtendedKalman.needs, known[0]):
            quick = replace(likelihood, estimator=ExtendedKalman())
            if np.isfinite((rough := roughly(quick, at))[1]):
                peak = climbed(quick, rough[0])
        if peak:
            at = peak.at
        if not judge:
            with unheard():
                model, y = self._ready(at, None)[0], self.logs[0].y[:, :, None]
                judge = Judge(*suited(model, y, self.seed))
        if not (peak and likelihood.smooth and judge.estimator == first):
            likelihood = replace(likelihood, estimator=judge.estimator, _best=(-np.inf, ""))
            starts = np.array([at, 0 * at])
            peak = _peak(likelihood, starts[likelihood(starts).argmax()], near=bool(peak))
        return likelihood, peak, judge._replace(estimator=likelihood.estimator)

    def _confirmed(self) -> tuple[Likelihood, Peak, Judge]:
        """The search skips the checks of compiled functions. Its last model goes through them."""
        likelihood, peak, judge = self._search(sure=False)
        quick, sure = (replace(likelihood, sure=way)(peak.at[None])[0] for way in (False, True))
        if math.isclose(quick, sure, rel_tol=1e-9, abs_tol=1e-6 + 5 * peak.noise):
            return likelihood, peak, judge
        return self._search(sure=True)

    def __call__(self) -> tuple[Result, dict[str, Any]]:
        """The check of the fitted model with the table `parameters`, and build's arguments."""
        recorder = Recorder("fit")
        with one_blas_thread(), np.errstate(all="ignore"):
            likelihood, peak, judge = self._confirmed()
            at, table, notes = certainty(likelihood, peak)
        if not peak.converged:
            notes.append(
                "The search did not come to rest, so these may not be the most likely values. Fit "
                "again from them, or fit fewer parameters."
            )
        if peak.noise > TOO_NOISY:
            notes.append(
                f"The log likelihood of {judge.name} varies by {peak.noise:.2g} from one try to "
                "the next, so the values and their standard errors are rough. Raise its particles."
                if hasattr(judge.estimator, "particles")
                else f"The log likelihood of {judge.name} is rough, and so are the standard errors."
            )
        models = self._models(at)
        if notes and any(isinstance(part, Custom) for part in with_parts(models[0].measurement)):
            notes.append("A Custom log_density must keep every term that depends on a parameter.")
        for note in notes:
            warn(note)
        recorder.lap("fit")
        given = models, self.logs, self.filters, self.seed, self.compile
        result, arguments = (
            checked(*given, judge=judge, recorder=recorder),
            self.parameters.arguments(at),
        )
        record = {
            **result.record,
            "parameters": {name: np.asarray(value).tolist() for name, value in arguments.items()},
            "converged": peak.converged,
            "particles": getattr(judge.estimator, "particles", None),
            "tries": likelihood.passes,
            "notes": notes,
        }
        return Result(result.metrics, record, {"parameters": table, **result.tables}), arguments
