"""The table that compares the points of a sweep."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gpbounds.plots.style import label
from gpbounds.results.formatting import aligned, figure, span
from gpbounds.results.report import Report, caption, ends_of


def sweep_figures(table: pd.DataFrame, record: Mapping[str, Any], report: Report) -> pd.DataFrame:
    swept = record["swept"]
    points = table.groupby(swept, sort=False, dropna=False) if swept else [((), table)]
    return pd.concat([report.figures(rows) for _, rows in points])


def sweep_summary(table: pd.DataFrame, record: Mapping[str, Any], report: Report) -> list[str]:
    swept, rows, lines = record["swept"], sweep_figures(table, record, report), []
    for values, own in rows.groupby(swept, sort=False, dropna=False) if swept else [((), rows)]:
        ends = own[(own.source == "best") & own.metric.isin(ends_of(str(report.metric)))]
        cells = dict(zip(swept, map(str, values), strict=True))
        cells |= {"best possible": span(*ends.itertuples())} if len(ends) == 2 else {}
        for row in own.drop(ends.index).itertuples():
            name = label(row.source, row.metric, record.get("void_bounds", ()))
            cells[row.source if row.metric == report.metric else name] = figure(row.value, row.se)
        lines.append(cells)
    if not (names := list(dict.fromkeys(name for cells in lines for name in cells))):
        return [f"No point has the {caption(report, record)}."]
    body = [[cells.get(name, "-") for name in names] for cells in lines]
    return [caption(report, record), *aligned([names, *body])]
