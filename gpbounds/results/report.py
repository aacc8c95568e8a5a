"""Which figure a summary, a picture, a sweep's table or a search is about."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any

import pandas as pd

from gpbounds.errors import InputError, check_choice
from gpbounds.plots.style import LINES
from gpbounds.results.asked import SHARE, metric_of, percentile_of

STEPS = "whole", "last", "worst"
PLAIN = "rmse", SHARE, "exact_rmse", "rcmse", "nees", "bias", "headroom", "lost"


def in_words(metric: str) -> str:
    percentile = percentile_of(metric)
    if percentile is None:
        words = {SHARE: "share within the accuracy", "lost": "share of lost tracks"}
        return words.get(metric, metric.replace("rmse", "RMSE"))
    if percentile == 50:
        return "median error"
    ending = "th"
    if percentile.is_integer() and not 10 < percentile < 14:
        ending = {1: "st", 2: "nd", 3: "rd"}.get(int(percentile) % 10, "th")
    return f"{percentile:.10g}{ending} percentile"


def ends_of(metric: str) -> tuple[str, str]:
    """The metrics of `best` that enclose it."""
    if metric == "rmse":
        return "lower_bound", "upper_bound"
    return f"{metric}_lower", f"{metric}_upper"


def family(metric: str) -> list[str]:
    """The metric, and the bounds that go with it."""
    return [*LINES] if metric == "rmse" else [metric, *ends_of(metric)]


@dataclass(frozen=True)
class Report:
    """None stands for the result's own choice."""

    component: str | None = None
    step: int | str | None = None
    metric: str | None = None
    source: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.step, Integral) and not isinstance(self.step, bool):
            object.__setattr__(self, "step", int(self.step))
        elif self.step not in (None, *STEPS):
            raise InputError(f"The step must be a number, whole, last or worst, not {self.step!r}.")
        if self.metric is not None and (percentile := percentile_of(str(self.metric))):
            object.__setattr__(self, "metric", metric_of(percentile))
        elif self.metric is not None:
            check_choice("metric", self.metric, [*PLAIN, "median_error", "p95_error"])

    def over(self, record: Mapping[str, Any]) -> "Report":
        """With what is left open taken from a result's record."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        chosen = replace(Report(**record.get("report", {})), **given)
        usual = record["headline"][0] if "headline" in record else next(iter(record["panels"]))
        step = chosen.step
        if step is None:
            step = "last" if record.get("outage") else "whole"
        return Report(chosen.component or usual, step, chosen.metric or "rmse", chosen.source)

    def of_requirement(self, asked: Mapping[str, Any]) -> "Report":
        """Unless it has a metric: about the highest percentile, if an accuracy is asked for too."""
        if self.metric or not (asked.get("accuracy") and asked.get("percentiles")):
            return self
        return replace(self, metric=metric_of(max(asked["percentiles"])))

    def check(self, components: Collection[str], sources: Collection[str], steps: int) -> None:
        if self.component is not None:
            check_choice("component to report", self.component, components)
        if self.source is not None:
            check_choice("source to report", self.source, sources)
        if isinstance(self.step, int) and not 0 <= self.step <= steps:
            raise InputError(f"The step to report must be from 0 to {steps:,}, not {self.step}.")

    def check_in(self, metrics: pd.DataFrame) -> None:
        sources = [name for name in metrics.source.unique() if name != "model"]
        self.check(list(metrics.component.unique()), sources, int(metrics.k.max()))
        if self.metric and not metrics.metric.isin(family(self.metric)).any():
            cure = ""
            if percentile := percentile_of(self.metric):
                cure = f" Run it with percentiles=[{percentile:g}]."
            elif self.metric == SHARE:
                cure = " Run it with an accuracy."
            raise InputError(f"This result has no {self.metric}.{cure}")

    @property
    def when(self) -> str:
        words = {"whole": "whole run", "last": "last step", "worst": "worst step"}
        return words.get(str(self.step), f"step {self.step}")

    def of_source(self, rows: pd.DataFrame) -> pd.DataFrame:
        """`best` stays beside the source that is named."""
        return rows[rows.source.isin([self.source, "best"])] if self.source else rows

    def at_step(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Of one component's rows of one run, one for each source and metric that has the step."""
        if self.step == "whole":
            return rows[rows.k.isna()]
        if self.step != "worst":
            return rows[rows.k.isin([rows.k.max() if self.step == "last" else self.step])]
        rows = rows[rows.k.notna() & (rows.k > 0) & rows.value.notna()]
        size = rows.value.abs()
        badness = size.mask(rows.metric.str.startswith(SHARE), -size)  # A low share is bad.
        return rows.loc[badness.groupby([rows.source, rows.metric], sort=False).idxmax()]

    def figures(self, metrics: pd.DataFrame) -> pd.DataFrame:
        """The rows of one run that it is about."""
        names = family(str(self.metric))
        chosen = (metrics.component == self.component) & metrics.metric.isin(names)
        return self.at_step(self.of_source(metrics[chosen]))


def unit_of(record: Mapping[str, Any], component: str | None) -> str:
    known = {**record["panels"], **record.get("units", {})}
    return str(known.get(component, ""))


def caption(report: Report, record: Mapping[str, Any]) -> str:
    """As in "RMSE of position (m), whole run"."""
    has_unit = report.metric not in (SHARE, "nees", "headroom", "lost")
    unit = unit_of(record, report.component) if has_unit else ""
    name = f"{report.component} ({unit})" if unit else report.component
    return f"{in_words(str(report.metric))} of {name}, {report.when}"
