"""A whole repair: the plain fit, the search for terms, and the check of the repaired model."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_positive, quietly, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.filtering.extended import compiled_form
from gpbounds.logs.checking import check_logs
from gpbounds.logs.filters import Judge, named_judge
from gpbounds.logs.fitting import Fitting
from gpbounds.logs.grades import grade_of, ungraded
from gpbounds.logs.likelihood import gate_of, unheard
from gpbounds.logs.log import Log
from gpbounds.logs.passes import LogPass
from gpbounds.logs.room import ready_for
from gpbounds.logs.with_terms import extended_for
from gpbounds.models.model import Model
from gpbounds.models.needs import has_gaussian_noise, unmet
from gpbounds.repairs.candidates import Draft, Free, Term
from gpbounds.repairs.effort import Effort
from gpbounds.repairs.mending import Figures, Mended, Mending
from gpbounds.repairs.passes import Runner
from gpbounds.repairs.plain import PlainFit, plain_fit
from gpbounds.repairs.portraits import Painter
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result

USUAL_EFFORT = 3  # minutes
DIGITS = 6
NOT_FITTED = "times", "origin", "above", "below", "points", "length"
AGREEING = 1e-3  # for each reading, between the log likelihoods of the search and of the check


class Outcome(NamedTuple):
    result: Result
    arguments: dict[str, Any]
    errors: list[Term]
    estimator: str | dict[str, Any]


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def _tidy(term: Term) -> Term:
    """With the digits that a fit can tell."""
    return {k: v if k in NOT_FITTED else _rounded(v) for k, v in term.items()}


@dataclass(eq=False)
class Repairing:
    fitting: Fitting  # of the model without terms
    given: Sequence[Term] = ()  # terms that it keeps as they are
    effort: float = USUAL_EFFORT
    _latest: Mapping[str, Any] = field(default_factory=dict)  # what the search has found so far

    def __post_init__(self) -> None:
        check_positive("effort", self.effort)
        judge = named_judge(self.fitting.filters)
        if judge and gate_of(judge.estimator):
            raise InputError("repair looks for outliers by itself. Leave out the gate.")

    def model(self, terms: Sequence[Term], arguments: Mapping[str, Any], log: Log) -> Model:
        return extended_for(self.fitting.build(arguments, log), terms, log)

    def _check_model(self) -> None:
        parameters, log = self.fitting.parameters, self.fitting.logs[0]
        with unheard():
            model = self.fitting.build(parameters.arguments(parameters.origin), log)
        if unmet(ExtendedKalman.needs, model) or not has_gaussian_noise(model):
            raise InputError(
                "repair needs a model with Gaussian noises, on which the extended Kalman filter "
                "runs. Give it the plain model: it adds heavy tails where the log has them."
            )

    def _keep(self, found: Mapping[str, Any]) -> None:
        self._latest = found
        if self.fitting.checkpoint:
            self.fitting.checkpoint.save_search(found)

    def _draft(self, table: pd.DataFrame) -> tuple[Draft, Array]:
        """Return it with the plain fit's coordinates. Those without limits are in their errors."""
        parameters = self.fitting.parameters
        at = np.nan_to_num(parameters.coordinates(table.value.to_numpy()))
        errors = table.se.to_numpy() / parameters.rates(at)
        units = np.where(parameters.limited | ~np.isfinite(errors) | (errors <= 0), 1, errors)
        pairs = zip(parameters.each, units.tolist(), strict=True)
        return Draft([Free(own.name, unit, own.limited) for own, unit in pairs]), at / units

    def _mend(self, plain: PlainFit) -> Mended:
        fitting, effort, arguments = self.fitting, Effort(60 * self.effort), plain.arguments

        def ready(terms: Sequence[Term], log: Log) -> Model:
            model = self.model(terms, arguments, log)
            return ready_for(model, {}, log, fitting.seed, fitting.compile)

        def tell(news: str) -> None:
            if fitting.progress:
                print(f"[{min(1, effort.spent / effort.limit):4.0%}] {news}", file=sys.stderr)

        log, estimator = fitting.logs[0], plain.estimator
        is_compiled = bool(compiled_form(ready(self.given, log), len(log.y)))
        runner = Runner(
            fitting.build, fitting.parameters, self.given, estimator, effort, is_compiled
        )
        draft, at = self._draft(plain.result.tables["parameters"])
        is_believable, outage = plain.result.record["believable"], fitting.outage
        mending = Mending(
            runner, fitting.logs, ready, draft, at, is_believable, outage, tell, self._keep
        )
        saved = fitting.checkpoint.search if fitting.checkpoint else None
        tell(
            "Going on with the terms of a stopped repair" if saved else "Searching for error terms"
        )
        return mending(saved)

    def _judge(self, plain: PlainFit) -> Judge | None:
        """Return None if the check is to pick one. The model need no longer be fit for kf."""
        named = named_judge(self.fitting.filters)
        if named and named.name != "kf":
            return named
        return None if plain.rival else Judge("ekf", plain.estimator, "the search has used it")

    def __call__(self) -> Outcome:
        self._check_model()
        try:
            return self._repair()
        except KeyboardInterrupt as stop:
            if self._latest:
                terms = json.dumps([_tidy(term) for term in self._latest["errors"]])
                stop.add_note(f"The terms so far are errors={terms}")
            raise

    def _repair(self) -> Outcome:
        fitting, recorder = self.fitting, Recorder("repair")
        with quietly():  # What is wrong with the plain fit need not be so with the repaired model.
            first = plain_fit(replace(fitting, build=partial(self.model, self.given)))
        plain, arguments, estimator, rival = first
        if rival:
            warn(
                f"{rival} predicts this log clearly better than ekf, with which repair searches. "
                "The terms may only make up for that, and the held-out figures are those of ekf. "
                "Compare the result with that of fit."
            )
        recorder.lap("fit")
        with one_blas_thread(), unheard():
            mended = self._mend(first)
        recorder.lap("search")
        table = plain.tables["parameters"][["parameter", "start", "value"]]
        table = table.assign(plain=table.value)[["parameter", "start", "plain", "value"]]
        if mended.at is not None:
            arguments = fitting.parameters.arguments(mended.at)
            table = table.assign(value=fitting.parameters.values(mended.at))
        else:
            for note in plain.record["notes"]:
                warn(note)
        errors, passes = [*self.given, *map(_tidy, mended.terms)], list[LogPass]()
        judge = self._judge(first)
        others = {n: own for n, own in fitting.filters.items() if n not in _judging(fitting)}
        checked = check_logs(
            partial(self.model, errors, arguments),
            fitting.logs,
            others,
            fitting.seed,
            fitting.compile,
            judge=judge,
            recorder=recorder,
            remake_filter=fitting.remake_filter,
            outage=fitting.outage,
            follower=passes.append,
            fits=["readings"] if mended.at is None else ["readings", "truth"],
        )
        if judge and judge.estimator == estimator:
            _confirm(mended, passes, checked.record["readings"])
        log = fitting.logs[0]
        model_with = partial(self.model, arguments=arguments, log=log)
        painter = Painter(passes[0], log, errors, model_with, plain.tables["innovations"])
        with unheard():
            points, portraits = painter()
        name = checked.record["filter"]
        is_iterated = name == "ekf" and estimator.iterations > 1
        chosen = {"use": name, "iterations": estimator.iterations} if is_iterated else name
        record = {
            **checked.record,
            **_held_out_grade(mended.after),
            "parameters": {name: np.asarray(value).tolist() for name, value in arguments.items()},
            "errors": errors,
            "portraits": portraits,
            "estimator": chosen,
            "repair": _account(mended, len(self.given), painter.timing.source),
        }
        tables = {"parameters": table, **checked.tables} | ({"terms": points} if errors else {})
        return Outcome(Result(checked.metrics, record, tables), arguments, errors, chosen)


def _judging(fitting: Fitting) -> dict[str, Any]:
    """Return the one filter that gives the verdict, if the user has named it."""
    judge = named_judge(fitting.filters)
    return {judge.name: judge.estimator} if judge else {}


def _confirm(mended: Mended, passes: Sequence[LogPass], readings: int) -> None:
    """The search skips the checks of compiled functions, and the last model goes through them."""
    found, checked = mended.log_likelihood, sum(own.log_likelihood for own in passes)
    if found is not None and not math.isclose(found, checked, abs_tol=1 + AGREEING * readings):
        warn(
            f"The search had a log likelihood of {found:.1f} for the repaired model, and its check "
            f"has {checked:.1f}. So the held-out figures may not hold for it. Try compile=false."
        )


def _held_out_grade(figures: Figures) -> dict[str, Any]:
    if figures.truth:
        return grade_of("truth", figures.truth)
    return grade_of("gaps", figures.ahead) if figures.ahead else ungraded("few")


def _account(mended: Mended, given: int, source: str) -> dict[str, Any]:
    def stored(figures: Figures) -> dict[str, Any]:
        parts = figures._asdict().items()
        return {part: {n: [c.real, c.claimed] for n, c in own.items()} for part, own in parts}

    return {
        "before": stored(mended.before),
        "after": stored(mended.after),
        "gap": mended.gap,
        "time": "steps" if source == "steps" else "s",
        "given": given,
        "tried": mended.tried,
        "given_up": mended.given_up,
        "is_tuned": mended.is_tuned,
        "is_finished": mended.is_finished,
    }
