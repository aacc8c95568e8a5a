"""The picture of a search: its figure against each parameter."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gpbounds.plots.style import (
    colour,
    heading,
    legend_below,
    literal,
    log_axis,
    spans_decades,
    tidy,
)


def draw_trials(
    trials: pd.DataFrame, solution: Mapping[str, Any], source: str, caption: str, title: str
) -> Figure:
    ranges, fresh = solution["ranges"], solution["figure"]
    columns = min(len(ranges), 3)
    lines = -(-len(ranges) // columns)
    figure = Figure((max(7, 1 + 4 * columns), 1.4 + 3.4 * lines), layout="constrained")
    shade = "#555555" if source == "best" else colour(source)
    for place, (name, (low, high)) in enumerate(ranges.items(), 1):
        axes = figure.add_subplot(lines, columns, place)
        rows = trials.sort_values(name)
        middle = (rows.lower + rows.upper) / 2
        reach = (rows.upper - rows.lower) / 2 + 2 * rows.se
        style: dict[str, Any] = {
            "marker": "o",
            "ms": 4,
            "ls": "-" if len(ranges) == 1 else "",
            "color": shade,
        }
        axes.errorbar(rows[name], middle, reach, label=literal(f"trials of {source}"), **style)
        at = solution["parameters"][name]
        axes.plot(
            at,
            (fresh["lower"] + fresh["upper"]) / 2,
            "*",
            ms=14,
            color="#CC3311",
            label="result, on fresh runs",
            zorder=3,
        )
        if solution["target"] is not None:
            axes.axhline(solution["target"], color="black", ls="--", lw=1, label="target")
        if solution["interval"]:
            axes.axvspan(*solution["interval"], color="#CC3311", alpha=0.2, label="95% interval")
        if spans_decades(low, high):
            log_axis(axes.set_xscale, axes.xaxis)
        if spans_decades(middle.min(), middle.max()):
            log_axis(axes.set_yscale, axes.yaxis)
        axes.set_xlabel(literal(name))
        axes.set_ylabel(literal(caption.replace(", ", ",\n")))
        tidy(axes)
    heading(figure, f"{title}, with two standard errors")
    legend_below(figure)
    return figure
