"""What the user must hear of before trusting a result."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import pandas as pd
from scipy.special import chdtri

from gpbounds.arrays import Array
from gpbounds.bounds.along_trip import squares_with_the_noises_size
from gpbounds.bounds.parametric import Parametric
from gpbounds.bounds.particle_bounds import ParticleBound
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.small_turns import WIDE_ANGLE, WIDE_TURN, bent_by_noise
from gpbounds.bounds.van_trees import VanTrees
from gpbounds.distributions.gp_draws import WHITE
from gpbounds.errors import InputError, NeesWarning, is_heard, warn
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.scores import RUNAWAY
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.experiment.tally import Tally
from gpbounds.models.components import components, covariance_rows, error_names, rotations_of
from gpbounds.models.model import Model
from gpbounds.models.smoothness import jumps
from gpbounds.results.unbiased import bias_notes

USUAL_ADVICE = "One Gaussian does not describe this problem well: try pf."
ADVICE_FOR_ROTATIONS = "Where a rotation is very uncertain, try estimator.ekf.iterations=10, or pf."
FAR_NEES, CHANCE = 2, 1e-6
TELLING = 0.05  # of a bound


def _divergences(tally: Tally) -> Iterator[tuple[str, Array, int]]:
    """Each filter, its runs that are not finite by each step, and those that ran away."""
    for source, sums in tally.sums.items():
        if "broken" in sums.totals:
            yield source.who, sums.totals["broken"].sum(-1), int(sums.totals["runaway"].sum())


def check_some_finite(tally: Tally) -> None:
    for who, broken, _ in _divergences(tally):
        if broken[-1] == tally.runs:
            causes = " ".join(f"{name} {fault}." for name, fault in tally.faults.items())
            usual = "Use fewer steps, or check the filter; a measurement that is missed is NaN."
            raise InputError(
                f"The estimator {who} diverged to infinity or NaN in all of the first {tally.runs} "
                f"run(s), first at step {(broken > 0).argmax()}. {causes or usual}"
            )


def warn_of_runs(tally: Tally) -> None:
    runs = tally.runs
    for name, fault in tally.faults.items():
        warn(
            f"{name} {fault}. That is where a filter looked: a particle there counts as "
            "impossible, and any other estimate as diverged."
        )
    for who, broken, runaway in _divergences(tally):
        if broken[-1]:
            warn(
                f"{who}: in {broken[-1]:,.0f} of {runs:,} runs it diverged to infinity or NaN, "
                f"first at step {(broken > 0).argmax()}. Its errors are of the other runs alone, "
                "and so flatter it."
            )
        if runaway:
            warn(
                f"{who}: in {runaway:,} of {runs:,} runs it diverged, and ended over {RUNAWAY} "
                "times further off than it would without measurements. Those runs are in its "
                "errors."
            )
    for (who, trouble), count in tally.troubles.items():
        if count > trouble.tolerated * runs:
            warn(f"{who}: in {count:,} of {runs:,} runs {trouble.message}")


def _posterior_bounds(plan: Study) -> list[str]:
    """The bounds that hold for every filter on random tracks."""
    return [name for name, bound in plan.bounds.items() if not isinstance(bound, Parametric)]


def warn_if_beaten(plan: Study, metrics: pd.DataFrame, runs: int) -> None:
    """No filter can beat a posterior bound, unless it is told more or the bound does not apply."""
    if isinstance(plan.model, Model) and plan.model.recorded:
        for note in bias_notes(metrics, plan.honest, runs):
            warn(note)
        return
    if runs < GROUPS:
        return
    whole = metrics[metrics.k.isna()]
    for name, floor in product(plan.honest, _posterior_bounds(plan)):
        errors = whole[(whole.source == name) & (whole.metric == "rmse")]
        bounds = whole[(whole.source == floor) & (whole.metric == "lower_bound")]
        bounds = bounds[bounds.component.isin(errors.component)]
        pairs = zip(errors.itertuples(), bounds.itertuples(), strict=False)
        for error, bound in reversed(list(pairs)):
            if error.value < 0.98 * bound.value - 5 * math.hypot(error.se, bound.se):
                cause = (
                    "Either the truth or later measurements leak into it, or the model differs "
                    "from what the bound assumes"
                    if isinstance(plan.estimators[name], UserFilter | FileEstimates)
                    else "So that is no bound here"
                )
                warn(
                    f"{name} is well below the bound {floor} ({error.value:.3g} against "
                    f"{bound.value:.3g} for {error.component}). {cause}: is a function not smooth?"
                )
                break


class _WrongNees(NamedTuple):
    factor: float  # by which it is off
    way: str  # how the errors are, beside what the filter claims
    component: str
    value: float
    due: int


def _wrong_nees(component: str, value: float, se: float, due: int, runs: int) -> _WrongNees | None:
    # As if each run were a single step, so that few runs raise no false alarm.
    low, high = chdtri(due * runs, [1 - CHANCE, CHANCE]) / runs
    rare = value - se < high and value < FAR_NEES**4 * high  # one run's luck
    if value > max(high, FAR_NEES * due) and not rare:
        return _WrongNees(value / due, "larger", component, value, due)
    # A state that a filter holds to be certain adds nothing to its NEES.
    if due == 1 and 1e-9 < value < min(low, FAR_NEES**-2):
        return _WrongNees(1 / value, "smaller", component, value, due)
    return None


def _warn_of_false_certainty(name: str, certain: pd.Series, errors: pd.Series) -> None:
    """`certain` has the states whose NEES is zero, and `errors` the RMSE of each component."""
    if wrong := [state for state in certain if errors[state] > 1e-9 * errors.max()]:
        warn(
            f"{name}: its variance of {wrong[0]} is zero or negative throughout, though its "
            f"RMSE is {errors[wrong[0]]:.3g}. So its NEES leaves that state out. Give "
            "the real covariance, or none."
        )


def warn_if_inconsistent(plan: Study, metrics: pd.DataFrame, runs: int) -> None:
    """A filter that knows its errors has a NEES of one for each state."""
    whole = metrics[metrics.k.isna()]
    members = covariance_rows(plan.model)
    usual = ADVICE_FOR_ROTATIONS if rotations_of(plan.model) else USUAL_ADVICE
    error_rows = whole[whole.metric.isin(["rmse", "rcmse"])]
    errors = error_rows.groupby(["source", "component"]).value.max()
    for name, rows in whole[whole.metric == "nees"].groupby("source", sort=False):
        if isinstance(plan.estimators[name], UserFilter | FileEstimates):
            certain = rows[
                (rows.value == 0) & rows.component.isin(error_names(plan.model))
            ].component
            _warn_of_false_certainty(name, certain, errors[name])
        wrongs = []
        for row in rows.itertuples():
            wrong = _wrong_nees(row.component, row.value, row.se, len(members[row.component]), runs)
            if wrong and (wrong.way == "larger" or errors[name, row.component]):
                wrongs.append(wrong)
        if wrongs:
            worst = max(wrongs, key=lambda wrong: wrong.factor)
            advice = getattr(plan.estimators[name], "advice", usual)
            warn(
                f"{name}: its NEES for {worst.component} is {worst.value:.3g} where it should be "
                f"{worst.due}, so its errors are far {worst.way} than it claims. {advice}",
                NeesWarning,
            )


def warn_of_telling_noise(plan: Study, metrics: pd.DataFrame) -> None:
    """A trip's bound leaves out what the size of a `Driven` noise tells of the state."""
    model = plan.model
    bounds = metrics[(metrics.metric == "lower_bound") & (metrics.source != "parametric")]
    if not (isinstance(model, Model) and model.recorded and bounds.value.any() and is_heard()):
        return
    squares = squares_with_the_noises_size(model, plan.steps)
    if squares is None:
        return
    given = bounds[bounds.k.isna()].groupby("component").value.max()
    for name, square in zip(components(model), squares[1:, :, 0].mean(0), strict=True):
        if square**0.5 < (1 - TELLING) * given[name]:
            warn(
                "The size of the Driven noise depends on the state, and the trip's bound leaves "
                f"out what that tells. A filter that uses it might reach {square**0.5:.3g} for "
                f"{name} over the whole run, where the bound is {given[name]:.3g}. No Kalman "
                "filter does."
            )
            return


def _cramer_rao_bounds(plan: Study) -> list[str]:
    kinds = PosteriorCrb, Parametric, ParticleBound, VanTrees
    return [name for name, bound in plan.bounds.items() if isinstance(bound, kinds)]


def void_bounds(plan: Study, metrics: pd.DataFrame) -> list[str]:
    """Warn where the Cramér-Rao bounds do not hold for the model, and return their names if so."""
    model = plan.model
    names = _cramer_rao_bounds(plan)
    if not (isinstance(model, Model) and names):
        return []
    void = f"so the Cramér-Rao bounds ({', '.join(names)}) do not hold"
    if model.gp_error != WHITE:
        warn(
            f"With model.gp_error=per_run the GP's error stays with a place, {void} for these "
            "runs. They are those of a white error, which the filters assume too."
        )
        return names
    # A bound on one track needs derivatives only there.
    model_jumps = () if model.recorded else jumps(model, plan.steps)
    for jump in model_jumps:
        if jump.is_a_turn:
            warn(f"{jump}, {void}. If that is an angle, add angles=[{jump.component}].")
        else:
            warn(
                f"{jump}. The model is not smooth, {void} here, and may be far above the best "
                "filter's error. Use bound=best, which does not rely on them."
            )
    angles = [model.states[i] for i in model.space.angles]
    rows = metrics[metrics.source.isin(names) & metrics.component.isin(angles) & (metrics.k > 0)]
    if wide := list(rows.component[rows.value > WIDE_ANGLE].unique()):
        warn(
            f"The angle {wide[0]} is uncertain by over {WIDE_ANGLE:g} rad. Errors are taken round "
            f"the circle, {void} for it. Use bound=best."
        )
    rows = metrics[metrics.source.isin(names) & metrics.component.isin(list(model.rotations))]
    too_wide = rows.component[(rows.k > 0) & (rows.value > WIDE_TURN)].unique()
    turned = [f"The rotation {name}" for name in too_wide] + bent_by_noise(model, WIDE_TURN)
    if turned:
        warn(
            f"{turned[0]} is uncertain by over {WIDE_TURN:g} rad. That is no small "
            f"turn, {void} for it. Use bound=best."
        )
    return names if model_jumps or wide or turned else []
