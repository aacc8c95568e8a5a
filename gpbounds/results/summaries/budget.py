"""What the summary says of the error budget."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from gpbounds.plots.shares import with_equal_shares
from gpbounds.results.formatting import aligned, figure
from gpbounds.results.report import Report

MOST_NOISES = 8
LOOSE_SUM = 0.02  # by which simulated shares may miss a sum of 1, beside their standard errors


def _nearest_step(table: pd.DataFrame, metrics: pd.DataFrame, report: Report, source: str) -> Any:
    """The step of the table that is nearest to the one reported, or None for the whole run."""
    if report.step == "whole":
        return None
    errors = replace(report, metric="rmse").figures(metrics)
    wished = errors.k[errors.source == source].iloc[-1]
    return min(table.k.dropna().unique(), key=lambda k: abs(k - wished))


def _largest_shares(rows: pd.DataFrame) -> list[str]:
    lines = [
        [f"{row.part}: {row.noise}", f"{figure(round(100 * row.share, 2), 100 * row.se)} %"]
        for row in rows[:MOST_NOISES].itertuples()
    ]
    rest = rows[MOST_NOISES:]
    if len(rest):
        lines.append([f"{len(rest)} more", f"{100 * rest.share.sum():.2f} %"])
    return aligned(lines)


def _totals(rows: pd.DataFrame) -> Iterator[str]:
    parts = rows.groupby("part").share.sum().sort_values(ascending=False)
    each = ", ".join(f"{part} {share:.1%}" for part, share in parts.items())
    total = rows.share.sum()
    error = math.sqrt((rows.se**2).sum())
    if error > 0:
        yield f"  In all: {each}; together {total:.0%} ± {error:.0%}."
        allowed = LOOSE_SUM + 3 * error
        cause = "nonlinearity, a bias, or chance that is no noise, such as a missed detection"
    else:
        yield f"  In all: {each}."
        allowed = 0
        cause = "a bias: an input or an offset that the filter has wrong"
    if abs(total - 1) > allowed + 1e-4:
        yield f"  The shares add up to {total:.1%}. The difference is from {cause}."


def budget_lines(
    table: pd.DataFrame, metrics: pd.DataFrame, report: Report, linearised: Collection[str]
) -> Iterator[str]:
    table = report.of_source(table[table.component == report.component])
    for source, (first, *_) in with_equal_shares(table).items():
        rows = table[table.source == source]
        if rows.share.isna().all():  # It has no error to share out.
            continue
        if source != first:
            yield f"  {source} has the same budget as {first}."
            continue
        k = _nearest_step(rows, metrics, report, source)
        rows = rows[rows.k.isna()] if k is None else rows[rows.k.isin([k])]
        rows = rows.dropna(subset="share").sort_values("share", ascending=False)
        if rows.empty:
            continue
        when = "whole run" if k is None else f"step {k}"
        yield ""
        yield f"Error budget of {source} (mean squared error of {report.component}, {when})"
        yield from _largest_shares(rows)
        yield from _totals(rows)
        if source in linearised:
            yield "  The shares are those of the Kalman filter that is linearised on the trip."
