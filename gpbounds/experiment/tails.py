"""The rows of percentiles and shares, of the filters and of `best`, and the warnings on them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.bounds.best import Best
from gpbounds.bounds.enclosure import Enclosure
from gpbounds.bounds.protocol import Pilot
from gpbounds.bounds.tails.aims import aims_of, answerable
from gpbounds.bounds.tails.pilot import Tuning, width_of
from gpbounds.bounds.tails.shares import Ends, Shares, exact_ends, gaussian_ends
from gpbounds.bounds.trip_range import TripRange
from gpbounds.errors import warn
from gpbounds.experiment.metrics import rows, rows_at
from gpbounds.experiment.percentiles import runs_needed
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.ranges import in_order
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS, Source, Sums, value_and_error, with_whole_run
from gpbounds.experiment.tally import Tally
from gpbounds.models.components import components
from gpbounds.models.needs import LIKELIHOOD, is_linear_gaussian
from gpbounds.results.asked import SHARE, metric_of, percentile_of
from gpbounds.results.formatting import how_wide


def filter_rows(study: Study, tally: Tally) -> Iterator[pd.DataFrame]:
    names = list(components(study.model))
    steps = range(study.steps + 1)
    for name, counts in tally.counts.items():
        for percentile in study.asked.percentiles:
            for component, own in zip(names, counts, strict=True):
                value, se = own.percentile(percentile / 100)
                yield rows_at(name, metric_of(percentile), component, steps, value, se)
    for source, sums in tally.sums.items():
        if source.kind != "within":
            continue
        means = sums.means()
        if "within" in means:
            yield rows(study.model, source.name, SHARE, with_whole_run(means["within"]))
        if "held" in means:  # Over the whole run, a track is lost if it ends so.
            yield rows(study.model, source.name, "lost", 1 - means["held"][[*steps, -1]])


def tune_shares(plan: Plan, best: Best, enclosure: Enclosure, pilot: Pilot) -> Shares | None:
    """Set up the percentiles and shares of `best`, unless they are exact or cannot be found."""
    if enclosure.exact is not None or enclosure.on_trip or not aims_of(plan.model, plan.asked):
        return None
    if not (LIKELIHOOD.is_met(plan.model) or is_linear_gaussian(plan.model)):
        warn(
            "best gives no percentile or share here: that needs measurement noise that is not "
            "singular."
        )
        return None
    return Tuning(enclosure, plan.steps, plan.asked, best.effort, pilot).shares()


def best_rows(
    plan: Plan, name: str, enclosure: Enclosure, shares: Shares | None, sums: Mapping[Source, Sums]
) -> Iterator[pd.DataFrame]:
    ranges: Iterable[Ends] = ()
    aims = aims_of(plan.model, plan.asked)
    if isinstance(enclosure, TripRange) and enclosure.cov is not None:
        ranges = gaussian_ends(plan.model, enclosure.cov, aims, plan.asked.accuracy)
    elif enclosure.exact is not None:
        ranges = exact_ends(plan.model, plan.steps, aims, plan.asked.accuracy)
    elif shares:
        ranges = shares.ends(sums[Source("shares", name)].means())
    members = answerable(plan.model)
    for aim, steps, *ends in ranges:
        with np.errstate(all="ignore"):
            figures = [value_and_error(end) for end in in_order(*ends)]
        alike = [other for other, states in members.items() if states == members[aim.component]]
        for component in alike:
            for side, figure in zip(("lower", "upper"), figures, strict=True):
                yield rows_at(name, f"{aim.metric}_{side}", component, steps, *figure)


def with_real_ends(metrics: pd.DataFrame, name: str) -> pd.DataFrame:
    """On a recorded trip, the filter of a range is scored as any other, under the range's `name`.

    Its figures take the place of one end of those of `best_rows`, but never pass the other.
    """
    tails = metrics.metric.str.fullmatch(f".*_error|{SHARE}")
    is_real = (metrics.source == name) & (tails | (metrics.metric == "lost"))
    real, metrics = metrics[is_real & tails], metrics[~is_real].reset_index(drop=True)
    own = metrics[metrics.source == name]
    places = own.groupby(["metric", "component"]).groups
    for (metric, component), figures in real.groupby(["metric", "component"]):
        end, outer = ("lower", np.minimum) if metric == SHARE else ("upper", np.maximum)
        at = places.get((f"{metric}_{end}", component))
        if at is not None:
            metrics.loc[at, "value"] = outer(metrics.value[at].to_numpy(), figures.value.to_numpy())
            metrics.loc[at, "se"] = figures.se.to_numpy()
    return metrics


def shares_record(
    name: str, shares: Shares, tolerance: float, metrics: pd.DataFrame, runs: int
) -> dict[str, Any]:
    """What run.json keeps of them, with a warning if a range is wider than was sought."""
    whole = metrics[(metrics.source == name) & metrics.k.isna()]
    values = whole.set_index(["metric", "component"]).value
    widths = {}
    for aim in shares.aims:
        ends = (values[f"{aim.metric}_{side}", aim.component] for side in ("lower", "upper"))
        if aim in shares.sought:
            widths[aim.metric, aim.component] = float(width_of(aim.level, *ends))
    wide = {key: w for key, w in widths.items() if percentile_of(key[0]) and w > tolerance}
    if wide and runs >= GROUPS:
        (metric, component), width = max(wide.items(), key=lambda item: item[1])
        key = "a higher bound.best.effort" if shares.capped else "a lower bound.best.tolerance"
        warn(
            f"{name}: the range of {metric} for {component} {how_wide(width)}, and "
            f"{tolerance * 100:g}% was sought. Both ends hold. More particles would narrow it, "
            f"which {key} brings in."
        )
    filters: dict[str, dict[str, str]] = {}
    for aim in shares.aims:
        filters.setdefault(aim.metric, {})[aim.component] = aim.filters[0]
    return {key: shares.choices[key] for key in ("particles", "proposal")} | {"upper": filters}


def warn_of_few_runs(percentiles: Sequence[float], runs: int) -> None:
    if not percentiles:
        return
    worst = max(percentiles, key=runs_needed)
    if runs < runs_needed(worst):
        warn(
            f"{runs:,} run(s) are too few for {metric_of(worst)}, which needs at least "
            f"runs={runs_needed(worst)} at each step. Its standard errors are unreliable too."
        )
