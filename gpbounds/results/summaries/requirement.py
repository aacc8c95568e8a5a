"""What the summary says of percentiles, of a requirement, and of the error budget."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gpbounds.results.asked import SHARE, metric_of
from gpbounds.results.formatting import aligned, figure, span
from gpbounds.results.report import Report, ends_of, named, unit_of

SURE = 2  # standard errors
MOST_NOISES, LOOSE_SUM = 8, 0.02


def _ends(metrics: pd.DataFrame, report: Report, metric: str) -> list[Any]:
    rows = replace(report, metric=metric).figures(metrics)
    return [
        row for row in rows.itertuples() if row.source == "best" and row.metric in ends_of(metric)
    ]


def _reach(row: Any, sign: int) -> float:
    return float(row.value + sign * SURE * row.se) if math.isfinite(row.se) else sign * math.inf


def _verdicts(
    metrics: pd.DataFrame, record: Mapping[str, Any], report: Report, level: float, distance: str
) -> Iterator[str]:
    if ends := _ends(metrics, report, SHARE):
        if _reach(ends[0], -1) >= level:
            yield "  It can be met: the best filter does."
        elif _reach(ends[1], 1) < level:
            yield "  No filter could meet it."
            return
        else:
            yield "  It is too close to tell whether any filter could meet it."
    rows = replace(report, metric=SHARE).figures(metrics)
    for row in rows[rows.metric == SHARE].itertuples():
        # With few runs, a share near 0 or 1 has less spread than chance gives it.
        least = math.sqrt(level * (1 - level) / record["runs"]) * (
            row.se == 0 or not pd.isna(row.k)
        )
        row = row._replace(se=max(row.se, least))
        word = "meets it" if _reach(row, -1) >= level else "may or may not meet it"
        word = "misses it" if _reach(row, 1) < level else word
        yield f"  {row.source} {word}, with {row.value:.2%} of its errors within {distance}."


def tails(metrics: pd.DataFrame, record: Mapping[str, Any], report: Report) -> Iterator[str]:
    asked, unit = record.get("asked") or {}, unit_of(record, report.component)
    percentiles, accuracy = asked.get("percentiles", ()), asked.get("accuracy")
    distance = f"{accuracy:g} {unit}".rstrip() if accuracy else ""
    for metric in [*map(metric_of, percentiles), *[SHARE] * bool(accuracy)]:
        name = f"share within {distance}" if metric == SHARE else named(metric)
        if ends := _ends(metrics, report, metric):
            found = span(ends[0], ends[1], unit * (metric != SHARE))
            yield f"Best possible {name}: {found} ({report.component}, {report.when})"
        elif "best" in record:
            yield f"Best possible {name}: not found for {report.component}, {report.when}."
            own = metrics[metrics.metric == ends_of(metric)[0]]
            if report.component in set(own.component):
                yield "  Not every step was affordable. Name this one in report.step and run again."
            elif len(own):
                yield f"  It is found for {', '.join(own.component.unique())}."
    for percentile in percentiles if accuracy else ():
        yield f"Requirement: {report.component} within {distance} at {percentile:g}%, {report.when}"
        yield from _verdicts(metrics, record, report, percentile / 100, distance)
    if accuracy and not percentiles:
        yield "For a verdict on a requirement, add its level, as in percentiles=[95]."


def budget_step(table: pd.DataFrame, metrics: pd.DataFrame, report: Report, source: str) -> Any:
    """The step of the table that is nearest to the one reported, or None for the whole run."""
    if report.step == "whole":
        return None
    own = replace(report, metric="rmse").figures(metrics)
    wished = own.k[own.source == source].iloc[-1]
    return min(table.k.dropna().unique(), key=lambda k: abs(k - wished))


def budgets(table: pd.DataFrame, metrics: pd.DataFrame, report: Report) -> Iterator[str]:
    table = report.of_source(table[(table.component == report.component) & table.share.notna()])
    told = dict[bytes, str]()
    for source, own in table.groupby("source", sort=False):
        if (first := told.setdefault(own.share.to_numpy().tobytes(), source)) != source:
            yield f"  {source} has the same budget as {first}."
            continue
        k = budget_step(own, metrics, report, source)
        rows = (own[own.k.isna()] if k is None else own[own.k.isin([k])]).dropna(subset="share")
        rows, when = (
            rows.sort_values("share", ascending=False),
            f"step {k}" if k is not None else "whole run",
        )
        if rows.empty:
            continue
        lines = [
            [f"{row.part}: {row.noise}", f"{figure(round(100 * row.share, 2), 100 * row.se)} %"]
            for row in rows[:MOST_NOISES].itertuples()
        ]
        if len(rest := rows[MOST_NOISES:]):
            lines.append([f"{len(rest)} more", f"{100 * rest.share.sum():.2f} %"])
        parts = rows.groupby("part").share.sum().sort_values(ascending=False)
        yield from [
            "",
            f"Error budget of {source} (mean squared error of {report.component}, {when})",
        ]
        yield from aligned(lines)
        total, error = rows.share.sum(), math.sqrt((rows.se**2).sum())
        each = ", ".join(f"{part} {share:.1%}" for part, share in parts.items())
        yield f"  In all: {each}" + f"; together {total:.0%} ± {error:.0%}" * (error > 0) + "."
        if abs(total - 1) > LOOSE_SUM * (error > 0) + 3 * error + 1e-4:
            cause = "a bias, or chance that is no noise, such as a missed detection"
            cause = (
                f"nonlinearity, {cause}"
                if error
                else "a bias: an input or an offset that the filter has wrong"
            )
            yield f"  The shares add up to {total:.1%}. The difference is from {cause}."
