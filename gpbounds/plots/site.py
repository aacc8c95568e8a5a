"""The pictures of replay, map and place."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from gpbounds.arrays import Array
from gpbounds.plots.floor import Floor
from gpbounds.plots.style import LINES, colour, heading, label, legend_below, literal, tidy

NODES_ON_A_PAGE, MOST_PAGES = 24, 50
MODES = {"one_fix": "one fix", "tracking": "steady tracking"}


def _page(floor: Floor, panels: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure((1.5 + 5.2 * panels, 1.7 + 4.8 * floor.shape), layout="constrained")
    heading(figure, title)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _gridded(cells: pd.DataFrame, column: str) -> tuple[Array, Array, Array]:
    x, y = cells.x.unique(), cells.y.unique()
    return x, y, cells[column].to_numpy(float).reshape(len(y), len(x))


def _scale(values: Array) -> LogNorm:
    finite = values[np.isfinite(values) & (values > 0)]
    low, high = np.quantile(finite, [0.005, 0.995]) if len(finite) else (1, 10)
    return LogNorm(low, max(high, 1.5 * low))


def _colour_bar(figure: Figure, drawn: Any, axes: list[Axes]) -> None:
    bar = figure.colorbar(drawn, ax=axes, label="position bound (m)", shrink=0.85)
    wide = drawn.norm.vmax > 10 * drawn.norm.vmin
    bar.locator = LogLocator(subs=(1, 2, 5) if wide else (1, 1.5, 2, 3, 4, 5, 7))
    bar.formatter = FormatStrFormatter("%g")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def draw_replay(floor: Floor, estimates: pd.DataFrame, metrics: pd.DataFrame, title: str) -> Figure:
    figure, (above, errors) = _page(floor, 2, title)
    floor.ground(above)
    floor.draw_walks(above, "#CCCCCC")
    for (source, _), walk in estimates.groupby(["source", "walk"], sort=False):
        if walk.true_x.notna().any():
            above.plot(walk.true_x, walk.true_y, "k", lw=1.3, label="true path")
        above.plot(walk.x, walk.y, color=colour(source), lw=1.3, label=f"{source}, estimate")
    floor.draw_nodes(above)
    shown = LINES if (metrics.metric == "rmse").any() else {"std": ":"}
    curves = metrics[metrics.metric.isin(shown)].groupby(["source", "metric"], sort=False)
    for (source, metric), curve in curves:
        steps, whole = curve[curve.k.notna()], curve.value[curve.k.isna()].iloc[0]
        name = literal(f"{label(source, metric)}: {whole:.2f} m")
        errors.plot(steps.k, steps.value, ls=shown[metric], c=colour(source), lw=1.2, label=name)
    errors.set(xlabel="burst", ylabel="position error (m)", ylim=(0, None))
    tidy(errors)
    legend_below(figure)
    return figure


def draw_map(floor: Floor, cells: pd.DataFrame, accuracy: float, title: str) -> Figure:
    modes = [mode for mode in MODES if mode in cells]
    figure, panels = _page(floor, len(modes), title)
    scale, opacity = _scale(cells[modes].to_numpy()), 1 if floor.plan is None else 0.6
    for axes, mode in zip(panels, modes, strict=True):
        floor.ground(axes)
        x, y, bounds = _gridded(cells, mode)
        bounds = bounds.clip(1e-12, 1e12)
        drawn = axes.pcolormesh(x, y, bounds, norm=scale, cmap="viridis_r", alpha=opacity)
        if bounds.min() < accuracy < bounds.max():
            axes.contour(x, y, bounds, [accuracy], colors="#CC3311", linewidths=0.9)
            axes.plot([], [], c="#CC3311", label=f"bound of {accuracy:g} m")
        if not cells.surveyed.all():
            marked = axes.contourf(
                *_gridded(cells, "surveyed"), [-1, 0.5], colors=[(1, 1, 1, 0.4)], hatches=["//"]
            )
            marked.set(edgecolor="#777777", linewidth=0)
            axes.fill([], [], fc="none", ec="#777777", hatch="//", label="not surveyed")
        floor.draw_walks(axes, "k")
        floor.draw_nodes(axes)
        share = (cells[mode][cells.surveyed] <= accuracy).mean()
        axes.set_title(
            f"{MODES[mode]}: {share:.0%} of the surveyed area within {accuracy:g} m",
            size=10,
            pad=12,
        )
    _colour_bar(figure, drawn, panels)
    legend_below(figure)
    return figure


def draw_radio(floor: Floor, radio: pd.DataFrame) -> Iterator[Figure]:
    maps, scale = radio.groupby("node", sort=False), Normalize(*radio.rss.quantile([0.002, 0.998]))
    for first in range(0, len(floor.nodes), NODES_ON_A_PAGE)[:MOST_PAGES]:
        nodes = floor.nodes[first : first + NODES_ON_A_PAGE]
        columns = min(len(nodes), 4)
        rows = -(-len(nodes) // columns)
        figure = Figure((1.5 + 2.7 * columns, 0.5 + rows * (0.7 + 2.3 * floor.shape)))
        figure.set_layout_engine("constrained")
        for place, node in enumerate(nodes.itertuples(), 1):
            axes = figure.add_subplot(rows, columns, place)
            floor.ground(axes)
            cells = _gridded(maps.get_group(node.id), "rss")
            drawn = axes.pcolormesh(*cells, norm=scale, alpha=1 if floor.plan is None else 0.7)
            axes.plot(node.x, node.y, "^", mfc="white", mec="k")
            axes.set_title(literal(node.id[:30]) + " (estimated)" * node.estimated, size=9)
            axes.tick_params(labelsize=7)
            axes.label_outer()
        figure.colorbar(drawn, ax=figure.axes, label="mean signal strength (dBm)", shrink=0.7)
        yield figure


def draw_placement(floor: Floor, bounds: pd.DataFrame, title: str) -> Figure:
    figure, panels = _page(floor, 2, title)
    scale, surveyed = _scale(bounds[["before", "after"]].to_numpy()), floor.nodes.status != "added"
    stages = {"before": floor.nodes[surveyed].drop(columns="status"), "after": floor.nodes}
    for axes, (stage, nodes) in zip(panels, stages.items(), strict=True):
        floor.ground(axes)
        drawn = axes.scatter(bounds.x, bounds.y, 9, bounds[stage], norm=scale, cmap="viridis_r")
        floor.draw_nodes(axes, nodes)
        axes.update_datalim(floor.nodes[["x", "y"]])
        axes.set_title(f"{stage}: mean bound {bounds[stage].mean():.3g} m", size=10)
    _colour_bar(figure, drawn, panels)
    legend_below(figure)
    return figure
