"""The plain fit that a repair starts from, and the extended Kalman filter that it searches with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.logs.filters import (
    ITERATIONS,
    MARGINS,
    choose_judge,
    named_judge,
    needs_iterations,
    trial_of,
    try_filter,
)
from gpbounds.logs.fitting import Fitting
from gpbounds.logs.room import ready_for
from gpbounds.results.result import Result

ITERATING = 0.02  # what iterations must add to the log likelihood, for each reading


class PlainFit(NamedTuple):
    result: Result
    arguments: dict[str, Any]
    estimator: ExtendedKalman
    rival: str | None  # a filter that predicts the log clearly better than that one


def _fitted(fitting: Fitting, estimator: ExtendedKalman) -> tuple[Result, dict[str, Any]]:
    return replace(fitting, filters={"ekf": estimator}, outage=None)()


def plain_fit(fitting: Fitting) -> PlainFit:
    """Unless the user has set up the extended filter, it is iterated if that helps."""
    judge, log, seed = named_judge(fitting.filters), fitting.logs[0], fitting.seed
    if judge and isinstance(judge.estimator, ExtendedKalman):
        estimator = ExtendedKalman(iterations=judge.estimator.iterations)
        return PlainFit(*_fitted(fitting, estimator), estimator, rival=None)
    estimator, iterated = ExtendedKalman(), ExtendedKalman(iterations=ITERATIONS)
    result, arguments = _fitted(fitting, estimator)
    model = ready_for(fitting.build(arguments, log), {}, log, seed, fitting.compile)
    y = log.readings(model)
    once, often = (try_filter(model, own, y, len(y), seed) for own in (estimator, iterated))
    if often > once + 2 + ITERATING * np.isfinite(y).sum() or needs_iterations(model, estimator, y):
        estimator, (result, arguments) = iterated, _fitted(fitting, iterated)
        model = ready_for(fitting.build(arguments, log), {}, log, seed, fitting.compile)
    other, trial = judge or choose_judge(model, y, seed), trial_of(y)
    if judge or other.name not in MARGINS:
        return PlainFit(result, arguments, estimator, rival=None)
    own, rival = (try_filter(model, f, trial, len(y), seed) for f in (estimator, other.estimator))
    is_better = rival > own + 2 + MARGINS["ukf"][1] * np.isfinite(trial).sum()
    return PlainFit(result, arguments, estimator, other.name if is_better else None)
