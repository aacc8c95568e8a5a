"""What a command gives."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.results.record import blamed_on
from gpbounds.results.report import Report
from gpbounds.results.summaries.log import log_summary
from gpbounds.results.summaries.run import run_summary
from gpbounds.results.summaries.solution import solution_summary
from gpbounds.results.summaries.sweep import sweep_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OWN_PICTURES = {
    "budget": "Run it with budget=True.",
    "outages": "Check it with an outage.",
    "terms": "Only a repair that has found some has that picture.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """What `run`, `check` and `load` return. Print it to see its summary.

    `metrics` is the table of results, as a pandas DataFrame. `record` is a mapping with what
    run.json holds. `tables` has any further tables, such as "budget", by the names of their files.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> result = gb.run(walk, estimators="kf", bounds="best", runs=100)
    >>> rows = result.metrics.query("source == 'best' and k == 30 and component == 'x'")
    >>> rows[["metric", "value"]].round(3).to_numpy().tolist()
    [['lower_bound', 0.786], ['upper_bound', 0.786]]
    """

    metrics: pd.DataFrame
    record: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _floor_plan: Array | None = field(default=None, repr=False)

    def summary(
        self,
        component: str | None = None,
        step: int | str | None = None,
        metric: str | None = None,
        source: str | None = None,
    ) -> str:
        """The text that the command line prints.

        For a run or a sweep, the arguments choose what it is about. `step` is a number, "whole",
        "last" or "worst".
        """
        command = self.record["command"]
        given = Report(component, step, metric, source)
        with blamed_on(getattr(self.record, "path", None)):
            report = _report(self, given)
            if command == "run":
                lines = run_summary(self.metrics, self.record, self.tables, report)
            elif command == "sweep":
                lines = sweep_summary(self.metrics, self.record, report)
            elif command == "solve":
                lines = solution_summary(self.record, self.tables["trials"], report)
            elif command in ("check", "fit", "repair"):
                lines = log_summary(self.metrics, self.record, self.tables)
            else:
                lines = [
                    self.record.get("summary") or self.metrics[self.metrics.k.isna()].to_string()
                ]
        return "\n".join(lines)

    def plot(
        self,
        component: str | None = None,
        step: int | str | None = None,
        metric: str | None = None,
        source: str | None = None,
    ) -> "Figure":
        """The picture of plot.png, as a Matplotlib figure.

        The arguments are those of `summary`. With `metric="budget"`, it is the picture of
        budget.png. Likewise "outages" is for a check, and "terms" for a repair.
        """
        wished = str(metric) if metric in OWN_PICTURES else "plot"
        if wished != "plot" and wished not in self.tables:
            raise InputError(f"This result has no {wished}. {OWN_PICTURES[wished]}")
        report = Report(component, step, metric if wished == "plot" else None, source)
        return next(figure for stem, figure in pictures_of(self, report) if stem == wished)

    def __str__(self) -> str:
        return self.summary()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


def _report(result: Result, given: Report) -> Report:
    command = result.record["command"]
    if command not in ("run", "sweep"):
        if given != Report():
            raise InputError(f"The result of a {command} has one summary and one picture.")
        return Report(**result.record.get("report", {}))
    if given != Report():
        given.check_in(result.metrics)
    return given.over(result.record)


def floor_plan_of(result: Result) -> Array | None:
    return result._floor_plan  # noqa: SLF001


def pictures_of(result: Result, given: Report | None = None) -> "Iterator[tuple[str, Figure]]":
    from gpbounds.plots.fonts import with_fonts  # Matplotlib is slow to import.
    from gpbounds.results.pictures import pictures

    with blamed_on(getattr(result.record, "path", None)):
        record = result.record
        given = given or Report()
        report = _report(result, given)
        stored = Report(**record.get("report", {}))
        alone = bool(given.component or stored.component)
        if record["command"] == "run" and not (given.metric or stored.metric):
            wish = replace(report, metric=None).of_requirement(record.get("asked") or {})
            if wish.metric and len(replace(wish, step="last").figures(result.metrics)):
                report = wish
                alone = True
        plan = floor_plan_of(result)
        drawn = pictures(result.metrics, record, result.tables, plan, report, alone)
        yield from ((stem, with_fonts(figure)) for stem, figure in drawn)
