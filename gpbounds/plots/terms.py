"""The picture of a repair: a panel for each error term, beside what the log shows of it."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpbounds.plots.style import heading, literal, tidy

COLOURS = {"log": "#999999", "term": "#CC3311"}
COLUMNS, TITLE_WIDTH, TITLE_LINES = 3, 52, 3
TAIL = 0.01  # the share of the log's points at each end that may be out of view


def _zoom(axes: Axes, points: pd.DataFrame) -> None:
    """Leave a few wild points of the log out of view, if they would flatten the term."""
    of_log, of_term = (points.y[points.series == series] for series in COLOURS)
    if of_log.empty or of_term.empty:
        return
    low = min(of_log.quantile(TAIL), of_term.min())
    high = max(of_log.quantile(1 - TAIL), of_term.max())
    if np.ptp(points.y) > 2 * (high - low) > 0:
        axes.set_ylim(low - (high - low) / 4, high + (high - low) / 4)


def draw_terms(
    table: pd.DataFrame,
    portraits: Sequence[Mapping[str, str]],
    sentences: Sequence[str],
    title: str,
) -> Figure:
    columns = min(len(portraits), COLUMNS)
    lines = -(-len(portraits) // columns)
    figure = Figure((1.5 + 4.3 * columns, 0.7 + 3.3 * lines), layout="constrained")
    for number, (portrait, sentence) in enumerate(zip(portraits, sentences, strict=True), 1):
        axes, own = figure.add_subplot(lines, columns, number), table[table.term == number]
        for series, colour in COLOURS.items():
            rows = own[own.series == series]
            if len(rows):
                size = float(np.clip(3000 / len(own), 3, 14))
                axes.scatter(rows.x, rows.y, size, colour, lw=0, label=literal(portrait[series]))
        _zoom(axes, own)
        if len(own):
            axes.legend(fontsize="small", markerscale=1.5, loc="best")
        wrapped = textwrap.wrap(
            f"{number}. {sentence}", TITLE_WIDTH, max_lines=TITLE_LINES, placeholder=" ..."
        )
        axes.set_title(literal("\n".join(wrapped)), fontsize="small", loc="left")
        axes.set(xlabel=literal(portrait["x"]), ylabel=literal(portrait["y"]))
        tidy(axes)
    heading(figure, title)
    return figure
