"""What the summary says of percentiles and of a requirement."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gpbounds.results.asked import SHARE, metric_of
from gpbounds.results.formatting import span, with_unit
from gpbounds.results.report import Report, ends_of, in_words, unit_of
from gpbounds.results.summaries.ranges import SURE
from gpbounds.results.unbiased import is_on_trip


def _ends_of_best(metrics: pd.DataFrame, report: Report, metric: str) -> list[Any]:
    rows = replace(report, metric=metric).figures(metrics)
    return [
        row for row in rows.itertuples() if row.source == "best" and row.metric in ends_of(metric)
    ]


def _surely_reaches(level: float, share: float, se: float) -> bool:
    return share - SURE * se >= level


def _surely_misses(level: float, share: float, se: float) -> bool:
    return share + SURE * se < level


def _verdicts(
    metrics: pd.DataFrame, record: Mapping[str, Any], report: Report, level: float, distance: str
) -> Iterator[str]:
    if ends := _ends_of_best(metrics, report, SHARE):
        if _surely_reaches(level, ends[0].value, ends[0].se):
            yield "  It can be met: the best filter does."
        elif _surely_misses(level, ends[1].value, ends[1].se):
            yield f"  No {'unbiased filter' if is_on_trip(record) else 'filter'} could meet it."
            return
        else:
            yield "  It is too close to tell whether any filter could meet it."
    rows = replace(report, metric=SHARE).figures(metrics)
    for row in rows[rows.metric == SHARE].itertuples():
        se = row.se
        if se == 0 or not pd.isna(row.k):
            # With few runs, a share near 0 or 1 has less spread than chance gives it.
            se = max(se, math.sqrt(level * (1 - level) / record["runs"]))
        if _surely_misses(level, row.value, se):
            word = "misses it"
        elif _surely_reaches(level, row.value, se):
            word = "meets it"
        else:
            word = "may or may not meet it"
        yield f"  {row.source} {word}, with {row.value:.2%} of its errors within {distance}."


def _best_possible(
    metrics: pd.DataFrame, record: Mapping[str, Any], report: Report, metric: str, name: str
) -> Iterator[str]:
    if ends := _ends_of_best(metrics, report, metric):
        unit = "" if metric == SHARE else unit_of(record, report.component)
        text = span(ends[0], ends[1], unit)
        yield f"Best possible {name}: {text} ({report.component}, {report.when})"
        if is_on_trip(record):
            yield "  Its better end is that of a Gaussian error at the bound for unbiased filters."
    elif "best" in record:
        yield f"Best possible {name}: not found for {report.component}, {report.when}."
        elsewhere = metrics[metrics.metric == ends_of(metric)[0]]
        if report.component in set(elsewhere.component):
            yield "  Not every step was affordable. Name this one in report.step and run again."
        elif len(elsewhere):
            yield f"  It is found for {', '.join(elsewhere.component.unique())}."


def requirement_lines(
    metrics: pd.DataFrame, record: Mapping[str, Any], report: Report
) -> Iterator[str]:
    asked = record.get("asked") or {}
    percentiles = asked.get("percentiles", ())
    for metric in map(metric_of, percentiles):
        yield from _best_possible(metrics, record, report, metric, in_words(metric))
    if not asked.get("accuracy"):
        return
    distance = with_unit(f"{asked['accuracy']:g}", unit_of(record, report.component))
    yield from _best_possible(metrics, record, report, SHARE, f"share within {distance}")
    for percentile in percentiles:
        yield f"Requirement: {report.component} within {distance} at {percentile:g}%, {report.when}"
        yield from _verdicts(metrics, record, report, percentile / 100, distance)
    if not percentiles:
        yield "For a verdict on a requirement, add its level, as in percentiles=[95]."
