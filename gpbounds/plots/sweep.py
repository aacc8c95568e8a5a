"""The picture of a sweep: errors and bounds against a swept value."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpbounds.plots.style import (
    BEST,
    LINES,
    colour,
    draw_range,
    draw_requirement,
    heading,
    is_range,
    label,
    legend_below,
    literal,
    log_axis,
    spans_decades,
    tidy,
    with_caveat,
)

MOST_PANELS = 12


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _draw_best(axes: Axes, rows: pd.DataFrame, numeric: bool, name: str) -> None:
    """A band joins numbers. Names, or a single value, get a bar each."""
    best = rows.pivot_table("value", "place", "metric", dropna=False)
    if numeric and len(best) > 1:
        draw_range(axes, best.index.to_numpy(float), best.lower_bound, best.upper_bound, name)
        return
    for row in best.itertuples():
        draw_range(axes, row.Index + np.array([-0.2, 0.2]), row.lower_bound, row.upper_bound, name)


def _panel(
    axes: Axes, rows: pd.DataFrame, key: str, values: pd.Series, caveats: Mapping[str, str]
) -> None:
    places = {value: value if _is_number(values) else i for i, value in enumerate(values)}
    rows = rows.assign(place=rows[key].map(places))
    ends = is_range(rows)
    if ends.any():
        _draw_best(axes, rows[ends], _is_number(values), with_caveat(BEST, caveats.get("best")))
    curves = rows[~ends].groupby(["source", "metric"], sort=False)
    for ((source, metric), curve), marker in zip(curves, cycle("osD^v"), strict=False):
        curve = curve.sort_values("place")
        name = label(source, metric, caveats)
        axes.errorbar(
            curve.place,
            curve.value,
            yerr=2 * curve.se.fillna(0),
            ls=LINES[metric] if _is_number(values) else "",
            marker=marker,
            mfc=None if metric.endswith(("mse", "figure")) else "white",
            ms=5,
            color=colour(source),
            label=literal(name),
        )
    if not _is_number(values):
        names = [literal(str(value)[-24:]) for value in values]
        crowded = len("".join(names)) > 35
        axes.set_xticks(np.arange(len(names)), names, rotation=30 if crowded else 0)
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif spans_decades(values.min(), values.max()):
        log_axis(axes.set_xscale, axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=values.dtype.kind != "f"))
    if spans_decades(rows.value.min(), rows.value.max()):
        axes.set_yscale("log")
    axes.set_xlabel(literal(key))
    tidy(axes)


def draw_sweep(
    table: pd.DataFrame,
    swept: Sequence[str],
    panels: Mapping[str, str],
    title: str,
    caveats: Mapping[str, str] | None = None,
    required: Mapping[str, float] | None = None,
) -> Figure:
    """Against the numeric key with the most values, with a panel for each setting of the rest."""
    if not swept:
        table = table.assign(point="one")
        swept = ["point"]
    rows = table[table.metric.isin(LINES)]
    key = max(swept, key=lambda name: (_is_number(table[name]), table[name].nunique()))
    rest = [name for name in swept if name != key]
    groups = list(rows.groupby(rest, sort=False)) if rest else [((), rows)]
    if len(groups) > MOST_PANELS:
        title += f" (the first {MOST_PANELS} of {len(groups)} settings)"
    components = list(panels.items())
    if rest:  # The other keys take up the panels.
        components = components[:1]
    shown = list(product(components, groups[:MOST_PANELS]))
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    lines = -(-len(shown) // columns)
    figure = Figure((max(7, 1 + 4 * columns), 1.3 + 3.2 * lines), layout="constrained")
    for place, ((component, name), (setting, group)) in enumerate(shown, 1):
        axes = figure.add_subplot(lines, columns, place)
        _panel(
            axes,
            group[group.component == component],
            key,
            table[key].drop_duplicates(),
            caveats or {},
        )
        axes.set_ylabel(literal(name))
        if required and component in required:
            draw_requirement(axes, required[component])
        axes.set_title(literal("\n".join(map("{}={}".format, rest, setting))), size=9)
    if rows.se[~is_range(rows)].any():
        title += ", with two standard errors"
    heading(figure, title)
    legend_below(figure)
    return figure
