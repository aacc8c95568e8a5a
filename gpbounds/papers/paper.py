"""What a paper's figures and claims are made of, and the drawing that they share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpbounds.arrays import Array
from gpbounds.plots.style import LINES, colour, tidy

Arrays = Mapping[str, Array]
BEST = "best possible error (our addition)"


@dataclass(frozen=True)
class Item:
    """A figure or a table. `make` takes what `needs` names, in order.

    A need is an experiment, given as its table of metrics, or `exhibit:experiment`, as arrays.
    Keys that change the experiment follow its name, after spaces.
    """

    name: str
    make: Callable[..., Figure | pd.DataFrame]
    needs: Sequence[str]
    caption: str


class Measured(NamedTuple):
    value: float
    se: float


def select(table: pd.DataFrame, source: str, metric: str, component: str = "all") -> pd.DataFrame:
    return table[
        (table.source == source) & (table.metric == metric) & (table.component == component)
    ]


def over_steps(
    table: pd.DataFrame, source: str, metric: str, component: str = "all"
) -> pd.DataFrame:
    rows = select(table, source, metric, component)
    return rows[rows.k.notna()]


def overall(table: pd.DataFrame, source: str, metric: str, component: str = "all") -> pd.DataFrame:
    rows = select(table, source, metric, component)
    return rows[rows.k.isna()]


def whole(table: pd.DataFrame, source: str, metric: str, component: str = "all") -> Measured:
    (row,) = overall(table, source, metric, component).itertuples()
    return Measured(row.value, row.se)


def sheet(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.9)) -> Figure:
    figure = Figure(size, layout="constrained")
    for axes in figure.subplots(rows, columns, squeeze=False).flat:
        tidy(axes)
    return figure


def band(axes: Axes, x: Any, value: Any, se: Any, **style: Any) -> None:
    (line,) = axes.plot(x, value, **style)
    axes.fill_between(x, value - 2 * se, value + 2 * se, color=line.get_color(), alpha=0.2, lw=0)


def curve(axes: Axes, rows: pd.DataFrame, label: str, **style: Any) -> None:
    """One source's metric against the step, in its usual colour and dashes."""
    source, metric = rows.source.iloc[0], rows.metric.iloc[0]
    style = {"color": colour(source), "ls": LINES.get(metric, "-"), "lw": 1.5, **style}
    band(
        axes,
        rows.k.to_numpy(float),
        rows.value.to_numpy(),
        rows.se.to_numpy(),
        label=label,
        **style,
    )
    by_step(axes, rows.k.max())


def by_step(axes: Axes, last: int) -> None:
    axes.set(xlabel="step $k$", xlim=(0, last))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8, steps=[1, 2, 2.5, 5, 10]))
