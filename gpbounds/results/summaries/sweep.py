"""The table that compares the points of a sweep."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gpbounds.plots.style import label
from gpbounds.results.formatting import aligned, figure, span
from gpbounds.results.report import Report, caption, ends_of
from gpbounds.results.summaries.trust import trust_lines
from gpbounds.results.unbiased import ONLY_UNBIASED, caveats_of, is_on_trip


def _by_point(table: pd.DataFrame, swept: list[str]) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """The swept values of each point, with its rows."""
    return list(table.groupby(swept, sort=False, dropna=False)) if swept else [((), table)]


def sweep_figures(table: pd.DataFrame, record: Mapping[str, Any], report: Report) -> pd.DataFrame:
    return pd.concat([report.figures(rows) for _, rows in _by_point(table, record["swept"])])


def sweep_summary(table: pd.DataFrame, record: Mapping[str, Any], report: Report) -> list[str]:
    swept = record["swept"]
    lines = []
    for values, own in _by_point(sweep_figures(table, record, report), swept):
        ends = own[(own.source == "best") & own.metric.isin(ends_of(str(report.metric)))]
        cells = dict(zip(swept, map(str, values), strict=True))
        if len(ends) == 2:
            cells["best possible"] = span(*ends.itertuples())
        for row in own.drop(ends.index).itertuples():
            name = label(row.source, row.metric, caveats_of(record))
            cells[row.source if row.metric == report.metric else name] = figure(row.value, row.se)
        lines.append(cells)
    names = list(dict.fromkeys(name for cells in lines for name in cells))
    if not names:
        return [f"No point has the {caption(report, record)}."]
    body = [[cells.get(name, "-") for name in names] for cells in lines]
    notes = (
        [f"  {ONLY_UNBIASED}"]
        if is_on_trip(record) and (table.metric == "lower_bound").any()
        else []
    )
    return [*trust_lines(record), caption(report, record), *aligned([names, *body]), *notes]
