"""The picture of the outages that were cut from a log: their real and claimed errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.plots.style import heading, legend_below, literal, log_axis, spans_decades, tidy

REAL, CLAIMED = "#CC3311", "#0077BB"


def draw_outages(table: pd.DataFrame, panels: Mapping[str, str], unit: str, title: str) -> Figure:
    """`panels` has each component's unit, and `unit` is that of the starts."""
    columns = min(len(panels), 2)
    lines = -(-len(panels) // columns)
    figure = Figure((2.5 + 4.5 * columns, 1.3 + 3.2 * lines), layout="constrained")
    for place, (component, own_unit) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(lines, columns, place)
        rows = table[(table.component == component) & np.isfinite(table.real)]
        is_one_log = "log" not in rows
        starts = rows.start if is_one_log else np.arange(1, len(rows) + 1)
        axes.plot(starts, rows.real, "o", ms=4, color=REAL, label="real error")
        marker = "_" if len(rows) < 10 else ""
        axes.plot(starts, rows.claimed, "--", marker=marker, color=CLAIMED, label="claimed (RMS)")
        if spans_decades(rows.claimed.min(), rows[["real", "claimed"]].max(axis=None)):
            log_axis(axes.set_yscale, axes.yaxis)
        else:
            axes.set_ylim(bottom=0)
        axes.set_xlabel(f"start of the outage ({unit})" if is_one_log else "outage, log after log")
        axes.set_ylabel(literal(f"{component} error" + (f" ({own_unit})" if own_unit else "")))
        tidy(axes)
    heading(figure, title)
    legend_below(figure, 2)
    return figure
