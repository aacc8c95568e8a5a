"""What the user must hear of before trusting a result."""

import math
from collections.abc import Iterator
from itertools import product

import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.parametric import Parametric
from gpbounds.errors import InputError, warn
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.plan import Plan, honest
from gpbounds.experiment.scores import RUNAWAY
from gpbounds.experiment.sums import GROUPS
from gpbounds.experiment.tally import Tally


def _divergences(tally: Tally) -> Iterator[tuple[str, Array, int]]:
    """Each filter, its runs that are not finite by each step, and those that ran away."""
    for source, sums in tally.sums.items():
        if "broken" in sums.totals:
            yield source.who, sums.totals["broken"].sum(-1), int(sums.totals["runaway"].sum())


def check_some_finite(tally: Tally) -> None:
    for who, broken, _ in _divergences(tally):
        if broken[-1] == tally.runs:
            causes = "".join(f" {name} {fault}." for name, fault in tally.faults.items())
            raise InputError(
                f"The estimator {who} diverged to infinity or NaN in all of the first {tally.runs} "
                f"run(s), first at step {(broken > 0).argmax()}.{causes} Use fewer steps, or check "
                "the filter; a measurement that is missed is NaN."
            )


def warn_of_runs(tally: Tally) -> None:
    runs = tally.runs
    for name, fault in tally.faults.items():
        warn(f"{name} {fault}, where a filter looked. Such a particle counts as impossible.")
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


def floors(plan: Plan) -> list[str]:
    """The bounds that hold for every filter on random tracks."""
    return [name for name, bound in plan.bounds.items() if not isinstance(bound, Parametric)]


def warn_if_beaten(plan: Plan, metrics: pd.DataFrame, runs: int) -> None:
    """No filter can beat a posterior bound, unless it is told more or the bound does not apply."""
    if runs < GROUPS:
        return
    whole = metrics[metrics.k.isna()]
    for name, floor in product(honest(plan), floors(plan)):
        errors = whole[(whole.source == name) & (whole.metric == "rmse")]
        bounds = whole[(whole.source == floor) & (whole.metric == "lower_bound")]
        pairs = zip(errors.itertuples(), bounds.itertuples(), strict=False)
        for error, bound in reversed(list(pairs)):
            if error.value < 0.98 * bound.value - 5 * math.hypot(error.se, bound.se):
                cause = (
                    "Either the truth or later measurements leak into it, or the model differs "
                    "from what the bound assumes"
                    if isinstance(plan.estimators[name], UserFilter)
                    else "So that is no bound here"
                )
                warn(
                    f"{name} is well below the bound {floor} ({error.value:.3g} against "
                    f"{bound.value:.3g} for {error.component}). {cause}: is a function not smooth?"
                )
                break
