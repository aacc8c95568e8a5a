"""The printed summary of a run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import pandas as pd

from gpbounds.plots.style import LINES, label, with_caveat
from gpbounds.results.asked import SHARE
from gpbounds.results.formatting import aligned, figure, with_unit
from gpbounds.results.report import Report, family, in_words, unit_of
from gpbounds.results.summaries.budget import budget_lines
from gpbounds.results.summaries.ranges import advice_to_add_best, gaps, headline
from gpbounds.results.summaries.requirement import requirement_lines
from gpbounds.results.summaries.trust import trust_lines
from gpbounds.results.unbiased import ONLY_UNBIASED, bias_notes, caveats_of, is_on_trip
from gpbounds.spaces.names import PARTS

ON_THE_WALK = "parametric"

# By source and metric: the row of the whole run, and that of a step if there is one.
Curves = dict[tuple[str, str], tuple[Any, Any]]


def _counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def _nrmse_table(metrics: pd.DataFrame) -> list[str]:
    rows = metrics[(metrics.metric == "nrmse") & metrics.component.isin(["px", "py"])]
    table = [["NRMSE (%)", "px", "py"]]
    for source, pair in rows.groupby("source", sort=False):
        table.append([source, *(figure(100 * r.value, 100 * r.se) for r in pair.itertuples())])
    return ["", *aligned(table)] if len(rows) else []


def _against_the_log(
    check: Mapping[str, Any], component: str, unit: str, lead: list[str]
) -> Iterator[str]:
    """Put the real error after the lines on the best possible one."""
    explained = 1 + len(list(takewhile(lambda line: line.startswith(" "), lead[1:])))
    yield from lead[:explained]
    if real := check["rmse"].get(component):
        real = with_unit(f"{real:.4g}", unit)
        yield f"Real error of {check['filter']} on the log: {real} (RMSE of {component})"
    yield from lead[explained:]


def _label(source: str, metric: str, record: Mapping[str, Any]) -> str:
    if "_error" not in metric and SHARE not in metric:
        return label(source, metric, caveats_of(record))
    own = metric.removesuffix("_lower").removesuffix("_upper")
    name = f"share within {record['asked']['accuracy']:g}" if own == SHARE else in_words(own)
    if own == metric:
        return f"{source}, {name}"
    text = f"{source}, {name}, {metric.rpartition('_')[2]} end"
    return with_caveat(text, caveats_of(record).get(source))


def _honest_filters(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    filters = metrics.source[metrics.metric.isin(["rmse", "rcmse"])].unique()
    return list(record.get("honest", [name for name in filters if name != "matched"]))


def _curves(rows: pd.DataFrame, report: Report) -> Curves:
    """The rows that the table shows, of the whole run and of the report's step."""
    shown = rows.metric.isin(family(str(report.metric)))
    if report.metric == "rmse":
        shown |= rows.metric.isin(["coverage", "width"])
        shown |= rows.metric.str.contains(f"_error|{SHARE}")
        if ON_THE_WALK in set(rows.source):
            shown |= rows.metric == "bias"
    wholes = replace(report, step="whole").at_step(rows[shown]).itertuples()
    steps = {(row.source, row.metric): row for row in report.at_step(rows[shown]).itertuples()}
    return {(row.source, row.metric): (row, steps.get((row.source, row.metric))) for row in wholes}


def _ratios(curves: Curves, filters: list[str], record: Mapping[str, Any]) -> Iterator[list[str]]:
    """Each filter over the highest lower bound that applies to it."""
    void = record.get("void_bounds", ())
    bounds = [name for name, metric in curves if metric == "lower_bound" and name not in void]
    applying = {
        "rmse": [] if "best" in record else [name for name in bounds if name != ON_THE_WALK],
        "rcmse": [name for name in bounds if name == ON_THE_WALK],
    }
    for metric, names in applying.items():
        if not names:
            continue
        highest = max(names, key=lambda name: curves[name, "lower_bound"][0].value)
        for name in filters:
            if (name, metric) in curves:
                pairs = zip(curves[name, metric], curves[highest, "lower_bound"], strict=True)
                ratios = [
                    f"{a.value / b.value:.2f}" if a and b and b.value else "-" for a, b in pairs
                ]
                yield [f"ratio {name} / {highest}", *ratios]


def _table(rows: pd.DataFrame, record: Mapping[str, Any], report: Report) -> list[str]:
    """Over the whole run, and at one step. `rows` are those of the report's component."""
    if report.step in ("whole", "last"):
        report = replace(report, step=int(record["steps"]))
    curves = _curves(rows, report)
    unit = unit_of(record, report.component)
    name = f"{report.component} ({unit})" if unit else str(report.component)
    table = [[name, "whole run", report.when]]
    for source, metric in sorted(curves, key=lambda key: (key[1] not in LINES, key[0] != "best")):
        whole, step = curves[source, metric]
        at_step = figure(step.value, step.se) if step else "-"
        if step and report.step == "worst":
            at_step += f" (step {step.k})"
        table.append([_label(source, metric, record), figure(whole.value, whole.se), at_step])
    table.extend(_ratios(curves, _honest_filters(rows, record), record))
    return aligned(table)


def _split_table(metrics: pd.DataFrame, record: Mapping[str, Any], report: Report) -> list[str]:
    """Each rotation's error, and its parts, for the filters and bounds of the table."""
    rows = report.at_step(report.of_source(metrics[metrics.metric.isin(LINES)]))
    table = []
    for name in record.get("rotations", ()):
        own = [rows[rows.component == name + ending] for ending in PARTS]
        table.append([f"{name} (rad), {report.when}", "angle", "tilt", "heading"])
        for each in zip(*(part.itertuples() for part in own), strict=True):
            who = _label(each[0].source, each[0].metric, record)
            table.append([who, *(figure(row.value, row.se) for row in each)])
    return ["", *aligned(table)] if table and report.metric == "rmse" else []


def _heading(metrics: pd.DataFrame, record: Mapping[str, Any]) -> Iterator[str]:
    if record["title"]:
        yield record["title"]
    for line in record.get("account", ()):
        yield f"  {line}"
    size = f"{_counted(record['runs'], 'run')} of {_counted(record['steps'], 'step')}"
    yield f"{size} in {sum(record['timings'].values()):.1f} s"
    for row in metrics[metrics.metric == "divergence"].itertuples():
        yield (
            f"divergence of the {row.component.replace('_', ' ')}: {figure(row.value, row.se)} "
            "(Kullback-Leibler, from a Gaussian)"
        )


def _answers(
    metrics: pd.DataFrame, chosen: pd.DataFrame, record: Mapping[str, Any], report: Report
) -> list[str]:
    """The lines above the table. `chosen` has the rows of the report's component and step."""
    lines: list[str] = []
    if report.metric == "rmse" and "best" in record:
        lines += headline(chosen, record, report)
    lines += requirement_lines(metrics, record, report)
    check = record.get("check")
    if check and not (record.get("outage") or check.get("changed")):  # Else it is of another case.
        component = str(report.component)
        return list(_against_the_log(check, component, unit_of(record, component), lines))
    return lines


def _notes(
    metrics: pd.DataFrame, chosen: pd.DataFrame, record: Mapping[str, Any], report: Report
) -> Iterator[str]:
    """The lines below the table. `chosen` has the rows of the report's component and step."""
    filters = _honest_filters(metrics, record)
    if report.metric == "rmse" and "best" in record:
        if report.step != "worst":
            yield from gaps(chosen, is_on_trip(record))
    elif is_on_trip(record):
        if (metrics.metric == "lower_bound").any():
            yield f"  {ONLY_UNBIASED}"
    elif report.metric == "rmse" and "nrmse" not in set(metrics.metric):  # as the network has
        yield from advice_to_add_best(chosen, filters)
    if is_on_trip(record):
        yield from (f"  {note}" for note in bias_notes(metrics, filters, record["runs"]))
    estimating = set(metrics.source[(metrics.component == report.component) & metrics.k.notna()])
    for name in filters:
        if name not in estimating:
            yield f"  {name} does not estimate all of {report.component}."
    for row in chosen[chosen.metric == "lost"].itertuples():
        distance = with_unit(f"{record['asked']['lost']:g}", unit_of(record, report.component))
        when = "at the end" if pd.isna(row.k) else f"at step {row.k}"
        yield (
            f"  {row.source} has lost {row.value:.1%} of the tracks (lost is over {distance} off "
            f"{when})."
        )


def run_summary(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    report: Report,
) -> list[str]:
    rows = report.of_source(metrics[metrics.component == report.component])
    chosen = report.at_step(rows[~rows.source.isin(record.get("void_bounds", ()))])
    lines = [*_heading(metrics, record), "", *trust_lines(record)]
    lines += _answers(metrics, chosen, record, report)
    if lines[-1]:
        lines.append("")
    lines += _table(rows, record, report)
    if notes := list(_notes(metrics, chosen, record, report)):
        lines += ["", *notes]
    lines += _split_table(metrics, record, report)
    lines += _nrmse_table(metrics)
    for row in metrics[(metrics.metric == "diverged") & (metrics.value > 0)].itertuples():
        lines.append(f"  {row.source} diverged in {row.value * record['runs']:,.0f} of the runs")
    if "budget" in tables:
        lines += budget_lines(
            tables["budget"], metrics, report, record.get("linearised_budgets", ())
        )
    return lines
