"""The picture of a repair: a panel for each error term, beside what the log shows of it."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.plots.style import heading, literal, tidy

COLOURS = {"log": "#999999", "term": "#CC3311"}
COLUMNS, TITLE_WIDTH, TITLE_LINES = 3, 52, 3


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
