"""The pictures of replay, map and place."""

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
from gpbounds.plots.style import LINES, colour, heading, label, legend_below, literal, tidy
from gpbounds.text import rounded

NODES_ON_A_PAGE, MOST_PAGES = 24, 4
BASELINES = "knn", "plain"
MODES = {
    "forecast": "forecast of the median error",
    "one_fix": "bound for one fix, a limit under the model",
    "tracking": "bound for tracking, a limit under the model",
}
RADIO = {
    "rss": ("mean signal strength (dBm)", "viridis"),
    "range": ("mean range less the distance (m)", "RdBu_r"),
}


def _page(floor: Floor, panels: int, title: str) -> tuple[Figure, list[Axes]]:
    if floor.is_corridor:
        figure = Figure((11, 1.2 + 2.1 * panels), layout="constrained")
        heading(figure, title)
        return figure, list(figure.subplots(panels, 1, squeeze=False)[:, 0])
    wide = 4.3 if panels > 2 else 5.2
    figure = Figure((1.5 + wide * panels, 1.9 + 0.92 * wide * floor.shape), layout="constrained")
    heading(figure, title)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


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


def _draw_estimates(floor: Floor, axes: Axes, estimates: pd.DataFrame) -> None:
    floor.ground(axes)
    floor.draw_walks(axes, "#CCCCCC")
    for (source, _), walk in estimates.groupby(["source", "walk"], sort=False):
        if source == "fix":
            for ends in (
                walk[["true_x", "x", "true_y", "y"]]
                .groupby(["true_x", "true_y"])
                .mean()
                .itertuples()
            ):
                axes.plot(*zip(ends.Index, (ends.x, ends.y), strict=True), c=colour(source), lw=0.9)
            axes.plot(walk.true_x, walk.true_y, "k.", ms=5, label="true place")
            axes.plot([], [], c=colour(source), lw=0.9, label="to the mean of its fixes")
            axes.plot(*walk[walk.true_x.isna()][["x", "y"]].T.values, ".", c=colour(source))
        elif source not in BASELINES:
            if walk.true_x.notna().any():
                axes.plot(walk.true_x, walk.true_y, "k", lw=1.3, label="true path", zorder=2.1)
            axes.plot(walk.x, walk.y, color=colour(source), lw=1.3, label=f"{source}, estimate")
    floor.draw_nodes(axes)


def _draw_distribution(axes: Axes, estimates: pd.DataFrame, forecast: Any) -> None:
    shares, ends = np.linspace(0, 1, 101), []
    for source, errors in estimates.dropna(subset="error").groupby("source", sort=False).error:
        name = literal(f"{source}: median {rounded(errors.median(), 3)} m")
        axes.plot(errors.quantile(shares), shares, c=colour(source), label=name)
        ends += [errors.quantile(0.98)] * (source != "plain")  # It may have lost the track.
    if expected := (forecast or {}).get("percentiles"):
        name = f"forecast: median {rounded(expected[50], 3)} m"
        axes.plot(expected, shares, ":", c=colour("forecast"), lw=2, label=name)
        ends.append(expected[98])
    axes.set(xlabel="position error (m)", ylabel="share of the errors below", ylim=(0, 1))
    axes.set_xlim(0, 1.1 * max(ends) or 1)
    tidy(axes)


def _own(estimates: pd.DataFrame) -> pd.DataFrame:
    return estimates[~estimates.source.isin(BASELINES)]


def _seconds(estimates: pd.DataFrame) -> Array:
    """Of one source's bursts, without the pauses between walks."""
    return estimates.groupby("walk").time.diff().fillna(0).cumsum().to_numpy()


def draw_replay(
    floor: Floor, estimates: pd.DataFrame, metrics: pd.DataFrame, forecast: Any, title: str
) -> Figure:
    scored, tracking = bool(estimates.error.notna().any()), "fix" not in set(estimates.source)
    figure, (above, *others) = _page(floor, 1 + tracking + scored, title)
    _draw_estimates(floor, above, estimates)
    if scored:
        _draw_distribution(others[-1], estimates, forecast)
    seconds = _seconds(estimates[estimates.source == estimates.source.iloc[0]])
    shown = LINES if scored else {"std": ":"}
    rows = metrics[metrics.metric.isin(shown) & (metrics.source != "forecast") & tracking]
    for (source, metric), curve in rows.groupby(["source", "metric"], sort=False):
        steps, whole = curve[curve.k.notna()], curve.value[curve.k.isna()].iloc[0]
        name = f"{source}, no strict bound" if metric == "lower_bound" else label(source, metric)
        style = {"ls": shown[metric], "c": colour(source), "lw": 1.2 if len(steps) < 500 else 0.7}
        name = literal(f"{name}: {rounded(whole, 3)} m")
        others[0].plot(seconds[steps.k.to_numpy(int) - 1], steps.value, label=name, **style)  # type: ignore[arg-type]
    if tracking:
        walks = ", walk after walk" * (estimates.walk.nunique() > 1)
        others[0].set(xlabel=f"time (s){walks}", ylabel="position error (m)", ylim=(0, None))
        if scored:  # A baseline that has lost the track must not flatten the rest.
            others[0].set_ylim(top=min(others[0].get_ylim()[1], 3 * _own(estimates).error.max()))
        tidy(others[0])
    legend_below(figure)
    return figure


def draw_map(floor: Floor, cells: pd.DataFrame, accuracy: float, title: str) -> Figure:
    modes = [mode for mode in MODES if mode in cells]
    figure, panels = _page(floor, len(modes), title)
    # Far from the survey the figures grow without limit, and would take up all the colours.
    ruling = [mode for mode in modes if mode != "one_fix" or "tracking" not in modes]
    scale = _scale(cells[ruling][cells.surveyed].to_numpy(), 2 - cells.surveyed.all())
    for axes, mode in zip(panels, modes, strict=True):
        floor.ground(axes)
        x, y, values = _gridded(cells, mode)
        values, opacity = values.clip(1e-12, 1e12), 1 if floor.plan is None else 0.6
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
        median, where = (
            cells[mode][cells.surveyed].median(),
            "planned" if floor.planned else "surveyed",
        )
        axes.set_title(
            f"{MODES[mode]}\n{rounded(median, 2)} m in the median {where} cell", size=10, pad=8
        )
    _colour_bar(figure, drawn, panels, "position error (m)")
    legend_below(figure)
    return figure


def _radio_page(
    floor: Floor, maps: list[tuple[str, pd.DataFrame]], kind: str, scale: Normalize
) -> Figure:
    columns, nodes = min(len(maps), 4), floor.nodes.set_index("id")
    rows = -(-len(maps) // columns)
    figure = Figure((1.5 + 2.7 * columns, 0.8 + rows * (0.7 + 2.3 * floor.shape)))
    whole = len({len(cells) for _, cells in maps}) == 1
    figure.set_layout_engine("constrained")
    for place, (name, cells) in enumerate(maps, 1):
        axes, node = figure.add_subplot(rows, columns, place), nodes.loc[name]
        floor.ground(axes)
        x, y, values = _gridded(cells, kind)
        if kind == "range":
            values = values - np.hypot(x - node.x, y[:, None] - node.y)
        style = {"cmap": RADIO[kind][1], "alpha": 1 if floor.plan is None else 0.7}
        drawn = axes.pcolormesh(x, y, values, norm=scale, **style)  # type: ignore[arg-type]
        axes.plot(node.x, node.y, "^", mfc="white", mec="k")
        axes.set_title(literal(name[:30]) + " (estimated)" * bool(node.estimated), size=8)
        axes.tick_params(labelsize=7)
        axes.label_outer() if whole else axes.set(xlabel="", ylabel="")
    figure.colorbar(drawn, ax=figure.axes, label=RADIO[kind][0], shrink=0.7)
    return figure


def draw_radio(floor: Floor, radio: pd.DataFrame) -> Iterator[Figure]:
    """Pages of the nodes' maps, each of which says which nodes it has."""
    pages = []
    for kind in (kind for kind in RADIO if kind in radio and radio[kind].notna().any()):
        cells = radio[radio[kind].notna()]
        maps, scale = (
            list(cells.groupby("node", sort=False)),
            Normalize(*cells[kind].quantile([0.002, 0.998])),
        )
        if kind == "range":
            nodes = floor.nodes.set_index("id").loc[cells.node]
            excess = cells.range - np.hypot(cells.x - nodes.x.values, cells.y - nodes.y.values)
            scale = CenteredNorm(halfrange=excess.abs().quantile(0.995))
        pages += [(maps, first, kind, scale) for first in range(0, len(maps), NODES_ON_A_PAGE)]
    for page, (maps, first, kind, scale) in enumerate(pages[:MOST_PAGES], 1):
        figure = _radio_page(floor, own := maps[first : first + NODES_ON_A_PAGE], kind, scale)
        title = f"nodes {first + 1} to {first + len(own)} of {len(maps)}"
        if page < len(pages):
            title += (
                f"; more in radio_{page + 1}.png" if page < MOST_PAGES else "; all are in radio.csv"
            )
        heading(figure, title)
        yield figure


def draw_placement(floor: Floor, bounds: pd.DataFrame, title: str) -> Figure:
    figure, panels = _page(floor, 2, title)
    scale, surveyed = _scale(bounds[["before", "after"]].to_numpy()), floor.nodes.status != "added"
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
