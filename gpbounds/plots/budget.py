"""The picture of an error budget: each noise's share against the step."""

import pandas as pd
from matplotlib.figure import Figure

from gpbounds.plots.style import heading, legend_below, literal, tidy, time_axis

BANDS = "#332288", "#88CCEE", "#44AA99", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255"
MOST_SOURCES = 4


def draw_budget(table: pd.DataFrame, component: str, title: str, dt: float | None) -> Figure:
    rows = table[(table.component == component) & table.k.notna()]
    heading_text = f"{title}: what each noise adds to the mean squared error of {component}"
    if rows.empty:  # No noise has a variance that could be changed.
        heading(figure := Figure((9, 1.4)), heading_text)
        return figure
    rows = rows.assign(name=rows.part + ": " + rows.noise)
    late = rows[rows.k > 0].groupby("name").share
    largest = list((late.mean() + late.last() + late.max() / 20).nlargest(len(BANDS)).index)
    alike: dict[bytes, list[tuple[str, pd.DataFrame]]] = {}
    for source, own in rows.groupby("source", sort=False):
        alike.setdefault(own.share.to_numpy().tobytes(), []).append((source, own))
    sources = [(", ".join(dict(same)), same[0][1]) for same in alike.values()][:MOST_SOURCES]
    figure = Figure((9, 1.4 + 2.8 * max(1, len(sources))), layout="constrained")
    for place, (source, own) in enumerate(sources, 1):
        axes = figure.add_subplot(len(sources), 1, place)
        shares = 100 * own.pivot_table("share", "k", "name", "sum")
        times, rest = (
            time_axis(axes, shares.index.to_numpy(float), dt),
            shares.drop(columns=largest),
        )
        bands = [
            *shares[largest].T.to_numpy(),
            *[rest.sum(axis=1).to_numpy()] * (rest.shape[1] > 0),
        ]
        names = [*map(literal, largest), f"{rest.shape[1]} more"]
        colours = [*BANDS[: len(largest)], "#DDDDDD"]
        axes.stackplot(times, [band.clip(0) for band in bands], labels=names, colors=colours, lw=0)
        axes.plot(times, shares.sum(axis=1), color="black", lw=1, label="sum of all shares")
        axes.axhline(100, color="black", ls=":", lw=0.8)
        axes.set_ylabel(literal(f"{source}: share (%)"))
        tidy(axes)
    heading(figure, heading_text)
    legend_below(figure)
    return figure
