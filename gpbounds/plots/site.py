"""The pictures of map and place."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from gpbounds.arrays import Array
from gpbounds.plots.floor import Floor
from gpbounds.plots.style import heading, legend_below, literal
from gpbounds.text import rounded

NODES_ON_A_PAGE, MOST_PAGES = 24, 4
MODES = {
    "forecast": "forecast of the median error",
    "one_fix": "bound for one fix, a limit under the model",
    "tracking": "bound for tracking, a limit under the model",
}
RADIO = {
    "rss": ("mean signal strength (dBm)", "viridis"),
    "range": ("mean range less the distance (m)", "RdBu_r"),
}


def _gridded(cells: pd.DataFrame, column: str) -> tuple[Array, Array, Array]:
    x, y = cells.x.unique(), cells.y.unique()
    return x, y, cells[column].to_numpy(float).reshape(len(y), len(x))


def _scale(values: Array, room: float = 1) -> LogNorm:
    finite = values[np.isfinite(values) & (values > 0)]
    low, high = np.quantile(finite, [0.005, 0.995]) if len(finite) else (1, 10)
    return LogNorm(low, max(room * high, 1.5 * low))


def _colour_bar(figure: Figure, drawn: Any, axes: list[Axes], name: str) -> None:
    bar = figure.colorbar(drawn, ax=axes, label=name, shrink=0.85, extend="both")
    span = drawn.norm.vmax / drawn.norm.vmin
    steps = (1, 2, 5) if span > 10 else (1, 1.5, 2, 3, 4, 5, 7)
    bar.locator = LogLocator(subs=steps) if span > 3 else MaxNLocator(5)
    bar.formatter = FormatStrFormatter("%g")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def draw_map(floor: Floor, cells: pd.DataFrame, accuracy: float, title: str) -> Figure:
    modes = [mode for mode in MODES if mode in cells]
    figure, panels = floor.page(len(modes), title)
    # Far from the survey the figures grow without limit, and would take up all the colours.
    ruling = [mode for mode in modes if mode != "one_fix" or "tracking" not in modes]
    room = 1 if cells.surveyed.all() else 2
    scale = _scale(cells[ruling][cells.surveyed].to_numpy(), room)
    opacity = 1 if floor.plan is None else 0.6
    for axes, mode in zip(panels, modes, strict=True):
        floor.ground(axes)
        x, y, values = _gridded(cells, mode)
        values = values.clip(1e-12, 1e12)
        drawn = axes.pcolormesh(x, y, values, norm=scale, cmap="viridis_r", alpha=opacity)
        if values.min() < accuracy < values.max():
            axes.contour(x, y, values, [accuracy], colors="#CC3311", linewidths=0.9)
            axes.plot([], [], c="#CC3311", label=f"{accuracy:g} m")
        if not cells.surveyed.all():
            marked = axes.contourf(
                *_gridded(cells, "surveyed"), [-1, 0.5], colors=[(1, 1, 1, 0.4)], hatches=["//"]
            )
            marked.set(edgecolor="#777777", linewidth=0)
            name = "outside the plan" if floor.planned else "not surveyed"
            axes.fill([], [], fc="none", ec="#777777", hatch="//", label=name)
        floor.draw_walks(axes, "k")
        floor.draw_nodes(axes)
        floor.crop(axes)
        median = cells[mode][cells.surveyed].median()
        where = "planned" if floor.planned else "surveyed"
        axes.set_title(
            f"{MODES[mode]}\n{rounded(median, 2)} m in the median {where} cell", size=10, pad=8
        )
    _colour_bar(figure, drawn, panels, "position error (m)")
    legend_below(figure)
    return figure


def _radio_page(
    floor: Floor, maps: list[tuple[str, pd.DataFrame]], kind: str, scale: Normalize
) -> Figure:
    columns = min(len(maps), 4)
    nodes = floor.nodes.set_index("id")
    rows = -(-len(maps) // columns)
    figure = Figure((1.5 + 2.7 * columns, 0.8 + rows * (0.7 + 2.3 * floor.shape)))
    whole = len({len(cells) for _, cells in maps}) == 1
    figure.set_layout_engine("constrained")
    for place, (name, cells) in enumerate(maps, 1):
        axes = figure.add_subplot(rows, columns, place)
        node = nodes.loc[name]
        floor.ground(axes)
        x, y, values = _gridded(cells, kind)
        if kind == "range":
            values = values - np.hypot(x - node.x, y[:, None] - node.y)
        style = {"cmap": RADIO[kind][1], "alpha": 1 if floor.plan is None else 0.7}
        drawn = axes.pcolormesh(x, y, values, norm=scale, **style)  # type: ignore[arg-type]
        axes.plot(node.x, node.y, "^", mfc="white", mec="k")
        title = literal(name[:30])
        axes.set_title(f"{title} (estimated)" if node.estimated else title, size=8)
        axes.tick_params(labelsize=7)
        if whole:
            axes.label_outer()
        else:
            axes.set(xlabel="", ylabel="")
    figure.colorbar(drawn, ax=figure.axes, label=RADIO[kind][0], shrink=0.7)
    return figure


def draw_radio(floor: Floor, radio: pd.DataFrame) -> Iterator[Figure]:
    """Pages of the nodes' maps, each of which says which nodes it has."""
    pages = []
    for kind in RADIO:
        if kind not in radio or radio[kind].isna().all():
            continue
        cells = radio[radio[kind].notna()]
        maps = list(cells.groupby("node", sort=False))
        scale = Normalize(*cells[kind].quantile([0.002, 0.998]))
        if kind == "range":
            nodes = floor.nodes.set_index("id").loc[cells.node]
            excess = cells.range - np.hypot(cells.x - nodes.x.values, cells.y - nodes.y.values)
            scale = CenteredNorm(halfrange=excess.abs().quantile(0.995))
        pages += [(maps, first, kind, scale) for first in range(0, len(maps), NODES_ON_A_PAGE)]
    for page, (maps, first, kind, scale) in enumerate(pages[:MOST_PAGES], 1):
        shown = maps[first : first + NODES_ON_A_PAGE]
        figure = _radio_page(floor, shown, kind, scale)
        title = f"nodes {first + 1} to {first + len(shown)} of {len(maps)}"
        if page < len(pages):
            title += (
                f"; more in radio_{page + 1}.png" if page < MOST_PAGES else "; all are in radio.csv"
            )
        heading(figure, title)
        yield figure


def draw_placement(floor: Floor, bounds: pd.DataFrame, title: str) -> Figure:
    figure, panels = floor.page(2, title)
    scale = _scale(bounds[["before", "after"]].to_numpy())
    surveyed = floor.nodes.status != "added"
    stages = {"before": floor.nodes[surveyed].drop(columns="status"), "after": floor.nodes}
    for axes, (stage, nodes) in zip(panels, stages.items(), strict=True):
        floor.ground(axes)
        drawn = axes.scatter(bounds.x, bounds.y, 9, bounds[stage], norm=scale, cmap="viridis_r")
        floor.draw_nodes(axes, nodes)
        axes.update_datalim(floor.near(floor.nodes)[["x", "y"]])
        axes.set_title(f"{stage}: mean bound {bounds[stage].mean():.3g} m", size=10)
    _colour_bar(figure, drawn, panels, "position bound (m)")
    legend_below(figure)
    return figure
