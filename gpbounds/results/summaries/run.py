"""The printed summary of a run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import pandas as pd

from gpbounds.plots.style import LINES, label
from gpbounds.results.asked import SHARE
from gpbounds.results.formatting import aligned, figure
from gpbounds.results.report import Report, family, named, unit_of
from gpbounds.results.summaries.log import verdict
from gpbounds.results.summaries.ranges import gaps, headline, pointer
from gpbounds.results.summaries.requirement import budgets, tails

ON_THE_WALK = "parametric"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _normalised(metrics: pd.DataFrame) -> list[str]:
    rows = metrics[(metrics.metric == "nrmse") & metrics.component.isin(["px", "py"])]
    table = [["NRMSE (%)", "px", "py"]]
    for source, pair in rows.groupby("source", sort=False):
        table.append([source, *(figure(100 * r.value, 100 * r.se) for r in pair.itertuples())])
    return ["", *aligned(table)] if len(rows) else []


def _against_the_log(
    check: Mapping[str, Any], component: str, unit: str, lead: list[str]
) -> Iterator[str]:
    """The verdict on the model comes before anything that rests on it."""
    yield from verdict(check, brief=True)
    if not check["believable"]:
        yield "The figures below hold for the model, and not for the real system."
    yield ""
    explained = 1 + len(list(takewhile(lambda line: line.startswith(" "), lead[1:])))
    yield from lead[:explained]
    if real := check["rmse"].get(component):
        real = f"{real:.4g} {unit}".rstrip()
        yield f"Real error of {check['filter']} on the log: {real} (RMSE of {component})"
    yield from lead[explained:]


def _label(source: str, metric: str, record: Mapping[str, Any]) -> str:
    if "_error" not in metric and SHARE not in metric:
        return label(source, metric, record.get("void_bounds", ()))
    own = metric.removesuffix("_lower").removesuffix("_upper")
    name = f"share within {record['asked']['accuracy']:g}" if own == SHARE else named(own)
    return f"{source}, {name}" + f", {metric[-5:]} end" * (own != metric)


def _honest(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    filters = metrics.source[metrics.metric.isin(["rmse", "rcmse"])].unique()
    return list(record.get("honest", [name for name in filters if name != "matched"]))


def _table(rows: pd.DataFrame, record: Mapping[str, Any], report: Report) -> list[str]:
    """Over the whole run, and at one step. `rows` are those of the report's component."""
    on_walk, unit = ON_THE_WALK in set(rows.source), unit_of(record, report.component)
    second = (
        replace(report, step=int(record["steps"])) if report.step in ("whole", "last") else report
    )
    shown = rows.metric.isin(family(str(report.metric)))
    if report.metric == "rmse":
        shown |= rows.metric.isin(["coverage", "width", *["bias"] * on_walk])
        shown |= rows.metric.str.contains(f"_error|{SHARE}")
    wholes, steps = (
        {(row.source, row.metric): row for row in own.at_step(rows[shown]).itertuples()}
        for own in (replace(report, step="whole"), second)
    )
    curves = {key: (whole, steps.get(key)) for key, whole in wholes.items()}
    table = [[f"{report.component}{f' ({unit})' * bool(unit)}", "whole run", second.when]]
    for key in sorted(curves, key=lambda key: (key[1] not in LINES, key[0] != "best")):
        cells = [figure(row.value, row.se) if row else "-" for row in curves[key]]
        cells[1] += f" (step {steps[key].k})" if second.step == "worst" and key in steps else ""
        table.append([_label(*key, record), *cells])
    # Each filter over the highest lower bound that applies to it.
    for metric, along in ("rmse", False), ("rcmse", True):
        names = [n for n, m in curves if m == "lower_bound" and (n == ON_THE_WALK) == along]
        names = [name for name in names if name not in record.get("void_bounds", ())]
        if names and (along or "best" not in record):
            best = max(names, key=lambda name: wholes[name, "lower_bound"].value)
            for name in (name for name in _honest(rows, record) if (name, metric) in curves):
                pairs = zip(curves[name, metric], curves[best, "lower_bound"], strict=True)
                ratios = [
                    f"{a.value / b.value:.2f}" if a and b and b.value else "-" for a, b in pairs
                ]
                table.append([f"ratio {name} / {best}", *ratios])
    return aligned(table)


def run_summary(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    report: Report,
) -> list[str]:
    component, steps = str(report.component), record["steps"]
    rows = report.of_source(metrics[metrics.component == component])
    chosen, lead, notes = (
        report.at_step(rows[~rows.source.isin(record.get("void_bounds", ()))]),
        [],
        [],
    )
    if report.metric == "rmse" and "best" in record:
        lead = list(headline(chosen, record, report))
        notes = list(gaps(chosen)) if report.step != "worst" else []
    elif report.metric == "rmse" and "nrmse" not in set(metrics.metric):  # as the network has
        notes = list(pointer(chosen, _honest(metrics, record)))
    lead += tails(metrics, record, report)
    if check := record.get("check"):
        lead = [*_against_the_log(check, component, unit_of(record, component), lead)]
    ignoring = [
        n
        for n in _honest(metrics, record)
        if not ((metrics.source == n) & (metrics.component == component) & metrics.k.notna()).any()
    ]
    notes += [f"  {name} does not estimate all of {component}." for name in ignoring]
    for row in chosen[chosen.metric == "lost"].itertuples():
        distance = f"{record['asked']['lost']:g} {unit_of(record, component)}".rstrip()
        when = "at the end" if pd.isna(row.k) else f"at step {row.k}"
        notes.append(
            f"  {row.source} has lost {row.value:.1%} of the tracks (lost is over {distance} off "
            f"{when})."
        )
    seconds = sum(record["timings"].values())
    return [
        *filter(None, [record["title"]]),
        *(f"  {line}" for line in record.get("account", ())),
        f"{_counted(record['runs'], 'run')} of {_counted(steps, 'step')} in {seconds:.1f} s",
        *(
            f"divergence of the {row.component.replace('_', ' ')}: {figure(row.value, row.se)} "
            "(Kullback-Leibler, from a Gaussian)"
            for row in metrics[metrics.metric == "divergence"].itertuples()
        ),
        "",
        *lead,
        *[""] * bool(lead and lead[-1]),
        *_table(rows, record, report),
        *(["", *notes] if notes else []),
        *_normalised(metrics),
        *(
            f"  {row.source} diverged in {row.value * record['runs']:,.0f} of the runs"
            for row in metrics[(metrics.metric == "diverged") & (metrics.value > 0)].itertuples()
        ),
        *(budgets(tables["budget"], metrics, report) if "budget" in tables else ()),
    ]
