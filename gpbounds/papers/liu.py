"""The figures and tables of Liu et al. 2023."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from gpbounds.papers.diagrams import sliding_window
from gpbounds.papers.liu_tables import PRINTED, table
from gpbounds.papers.paper import Arrays, Item, by_step, overall, sheet
from gpbounds.plots.style import colour, legend_below

TITLE = "Liu et al. 2023: distributed GP tracking in a sensor network"
SCENARIOS = (
    "S1: abrupt turns",
    "S2: gradual turns",
    "S3: sharp turns",
    "S4: Singer acceleration, steered",
)
TRACKERS = {
    "central_gp": "central GP",
    "dgp": "distributed GP",
    "hybrid_printed": "hybrid, printed update",
    "hybrid": "hybrid, our exact update",
    "cpf": "CPF",
}
INTERVALS = {"ucb": "upper confidence bound", "dgp": "three standard deviations"}
PAPERS, ON_A_GRID, OURS = METHODS = (
    "the paper's method (stiffness=0)",
    "the paper's method and sensors on a grid",
    "our prior on the kernel (stiffness=5)",
)
GP_TRACKERS = {
    "liu_tables_central": ["central_gp"],
    "liu_tables_dgp": ["dgp"],
    "liu_fig4": ["dgp"],
    "liu_fig8": ["central_gp", "dgp", "hybrid", "hybrid_printed"],
}
BENT = "S4 is not a true Singer model: its correlation time is 0.01 s, and it is steered."
CHOSEN = "The routes, speeds, sensors and windows are not given in the paper, and are ours."


def under(method: str, experiment: str) -> str:
    plain = [f"estimator.{name}.stiffness=0" for name in GP_TRACKERS[experiment]]
    changes = {PAPERS: plain, ON_A_GRID: [*plain, "model.layout=grid"], OURS: []}
    return " ".join([experiment, *changes[method]])


def tables(method: str) -> list[str]:
    return [under(method, name) for name in ("liu_tables_central", "liu_tables_dgp")]


def timing(times: Arrays) -> Figure:
    figure = sheet(1, 2, (9, 3.6))
    seconds = np.fmin.reduce(times["seconds"], -1)
    by_size, by_experts = figure.axes
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(times["experts"])))
    for count, column, shade in zip(times["experts"], seconds.T, shades, strict=True):
        label = "standard GP" if count == 1 else f"{count} local GPs"
        by_size.loglog(times["sizes"], column, "o-", ms=4, c=shade, label=label)
    by_experts.loglog(times["experts"], seconds[-1], "ko-", ms=4)
    by_size.set(xlabel="training points", ylabel="time (s)")
    by_experts.set(xlabel=f"local GPs, on {times['sizes'][-1]:,} points", ylabel="time (s)")
    for axes, ticks in (by_size, times["sizes"]), (by_experts, times["experts"][seconds[-1] > 0]):
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
    legend_below(figure, 5)
    return figure


def trajectories(routes: Arrays) -> Figure:
    figure = sheet(2, 2, (7.2, 7.5))
    for axes, title, sensors, track in zip(
        figure.axes, SCENARIOS, routes["sensors"], routes["tracks"], strict=True
    ):
        axes.plot(*sensors.T, "^", c="#BBBBBB", ms=3, label="sensor")
        axes.plot(*track.T, c=colour("dgp"), lw=1.8, label="target")
        axes.plot(*track[0], "o", c="#CC3311", label="start")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.set_title(title, size=10)
    legend_below(figure, 3)
    return figure


def interval(kind: str, axis: int, run: Arrays) -> Figure:
    figure = sheet(2, 1, (6.4, 5.2))
    name = "xy"[axis]
    truth, mean, half = (run[key][:, axis] for key in ("truth", "mean", kind))
    k = np.arange(len(truth))
    outside = np.abs(truth - mean) > half
    labels = f"{name} (m)", f"{name} less the estimate (m)"
    for axes, origin, label in zip(figure.axes, (0, mean), labels, strict=True):
        centre = mean - origin
        style = {"alpha": 0.25, "lw": 0, "color": colour("dgp"), "label": INTERVALS[kind]}
        axes.fill_between(k, centre - half, centre + half, **style)  # type: ignore[arg-type]
        axes.plot(k, centre, c=colour("dgp"), lw=1, label="estimate")
        axes.plot(k, truth - origin, "k", lw=1, label="target")
        axes.set_ylabel(label)
        by_step(axes, k[-1])
    missed = f"outside in {outside[1:].mean():.0%} of the steps"
    axes.plot(k[outside], (truth - mean)[outside], "x", c="#CC3311", ms=4, label=missed)
    reach = 1.1 * max(np.quantile(run["ucb"][:, axis], 0.9), np.abs(truth - mean).max())
    axes.set_ylim(-reach, reach)
    legend_below(figure, 2)
    return figure


def _bars(axes: Axes, results: pd.DataFrame, metric: str, axis: str) -> None:
    scale = 100 if metric == "nrmse" else 1
    for i, (source, label) in enumerate(TRACKERS.items()):
        rows = overall(results, source, metric, f"p{axis}")
        places = np.arange(len(rows)) + 0.16 * (i - 2)
        errors = 2 * scale * rows.se
        axes.bar(places, scale * rows.value, 0.15, color=colour(source), label=label)
        axes.errorbar(places, scale * rows.value, errors, ls="", c="k", lw=0.8)
    axes.set_xticks(range(len(rows)), rows["model.scenario"].str.upper())
    name = f"NRMSE in {axis} (%)" if scale > 1 else f"deviation of the RMSE in {axis} (m)"
    axes.set(axisbelow=True, ylabel=name)


def comparison(*results: pd.DataFrame) -> Figure:
    """A column for each method."""
    figure = sheet(4, len(METHODS), (12, 11.4))
    panels = [(metric, axis) for metric in ("nrmse", "rmse_std") for axis in "xy"]
    for row, panel in enumerate(panels):
        left, *others = figure.axes[len(METHODS) * row : len(METHODS) * (row + 1)]
        for axes in others:
            axes.sharey(left)
        for axes, result, method in zip((left, *others), results, METHODS, strict=True):
            _bars(axes, result, *panel)
            axes.set_title(method if row == 0 else "", size=10)
        left.set_ylim(0, None)
    legend_below(figure, 5)
    return figure


ITEMS = [
    Item(
        "liu_fig1",
        sliding_window,
        [],
        "Four sensors and a window of five steps. Each sensor trains its own GP on the returns "
        "that it had inside the window (filled).",
    ),
    Item(
        "liu_fig2",
        timing,
        ["timing:"],
        "The time of the log likelihood and its gradient, on one thread of the machine that made "
        "this report. One GP of 10,000 points is left out if 8 GB of memory are not free.",
    ),
    Item(
        "liu_fig3",
        trajectories,
        ["routes:liu_fig8"],
        f"The first run of each scenario. {BENT} {CHOSEN}",
    ),
    *(
        Item(
            f"liu_fig{4 + 2 * axis + i}",
            partial(interval, kind, axis),
            [f"intervals:{under(PAPERS, 'liu_fig4')}"],
            f"The first run of S1 under RBCM, in {'xy'[axis]}: the {words} about the estimate, at "
            f"99.7%, with {PAPERS}. We chose clutter rate 5 and noise 1 m. {CHOSEN}",
        )
        for axis in (0, 1)
        for i, (kind, words) in enumerate(INTERVALS.items())
    ),
    Item(
        "liu_fig8",
        comparison,
        [under(method, "liu_fig8") for method in METHODS],
        "The trackers at clutter rate 5 and noise 1 m, and how their errors vary between runs. "
        "All windows are of three steps. The sensors lie at random, except in the middle column. "
        f"{BENT} {CHOSEN}",
    ),
    *(
        Item(
            f"liu_table{number}",
            partial(table, scenario, inputs),
            tables(OURS) + tables(PAPERS) + tables(ON_A_GRID),
            f"NRMSE on {scenario.upper()} with {inputs} inputs and windows of three steps. "
            f"paper_percent is as printed. paper_method_percent is our run of {PAPERS} with the "
            "sensors at random, and paper_method_grid_percent with 16 by 16 on a grid. "
            f"nrmse_percent has random sensors and {OURS}, which the paper lacks. "
            + (f"{BENT} {CHOSEN}" if scenario == "s4" else CHOSEN),
        )
        for number, (scenario, inputs) in enumerate(PRINTED, 2)
    ),
]
