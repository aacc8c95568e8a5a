"""The picture of an error budget: each noise's share against the step."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpbounds.plots.shares import with_equal_shares
from gpbounds.plots.style import heading, legend_below, literal, tidy
from gpbounds.plots.timeline import Timeline

BANDS = "#332288", "#88CCEE", "#44AA99", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255"
MOST_SOURCES = 4


def _panel(axes: Axes, rows: pd.DataFrame, largest: list[str], timeline: Timeline) -> None:
    """A band for each of the `largest` noises, and one for all the rest."""
    shares = 100 * rows.pivot_table("share", "k", "name", "sum")
    steps = shares.index.to_numpy(float)
    timeline.set_up(axes, steps.max(initial=1))
    times = timeline.places(steps)
    bands = list(shares[largest].T.to_numpy())
    names = [literal(name) for name in largest]
    rest = shares.drop(columns=largest)
    if len(rest.columns):
        bands.append(rest.sum(axis=1).to_numpy())
        names.append(f"{len(rest.columns)} more")
    colours = [*BANDS[: len(largest)], "#DDDDDD"]
    axes.stackplot(times, [band.clip(0) for band in bands], labels=names, colors=colours, lw=0)
    axes.plot(times, shares.sum(axis=1), color="black", lw=1, label="sum of all shares")
    axes.axhline(100, color="black", ls=":", lw=0.8)
    tidy(axes)


def draw_budget(table: pd.DataFrame, component: str, title: str, timeline: Timeline) -> Figure:
    table = table[table.component == component]
    groups = [alike for source, alike in with_equal_shares(table).items() if source == alike[0]]
    groups = groups[:MOST_SOURCES]
    figure = Figure((9, 1.4 + 2.8 * max(1, len(groups))), layout="constrained")
    heading(figure, f"{title}: what each noise adds to the mean squared error of {component}")
    if not groups:  # No noise has a variance that could be changed.
        return figure
    rows = table[table.k.notna()]
    rows = rows.assign(name=rows.part + ": " + rows.noise)
    late = rows[rows.k > 0].groupby("name").share
    largest = list((late.mean() + late.last() + late.max() / 20).nlargest(len(BANDS)).index)
    for place, sources in enumerate(groups, 1):
        axes = figure.add_subplot(len(groups), 1, place)
        _panel(axes, rows[rows.source == sources[0]], largest, timeline)
        axes.set_ylabel(literal(f"{', '.join(sources)}: share (%)"))
    legend_below(figure)
    return figure
