"""The figures of Fritsche et al. 2014."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.papers.paper import BEST, Arrays, Item, by_step, curve, over_steps, sheet
from gpbounds.plots.style import colour, draw_range, legend_below

TITLE = "Fritsche et al. 2014: four Bayesian Cramér-Rao bounds"
CURVES = [
    ("pf", "rmse", "particle filter"),
    ("grid", "rmse", "optimal filter"),
    ("pcrb", "lower_bound", "$B_1$, joint"),
    ("marginal", "lower_bound", "$B_2$, marginal"),
    ("joint_conditional", "lower_bound", "$B_3$, joint conditional"),
    ("joint_conditional_approx", "approximation", "$B_3$, approximated"),
    ("marginal_conditional", "lower_bound", "$B_4$, marginal conditional"),
]


def four_bounds(table: pd.DataFrame) -> Figure:
    figure = sheet(size=(7.2, 4.7))
    (axes,) = figure.axes
    lower, upper = (over_steps(table, "best", end) for end in ("lower_bound", "upper_bound"))
    draw_range(axes, lower.k.to_numpy(float), lower.value, upper.value, BEST)
    for source, metric, label in CURVES:
        curve(
            axes,
            over_steps(table, source, metric),
            label,
            lw={"pf": 1.8, "grid": 0.9}.get(source, 1.4),
        )
    axes.set_ylabel("root mean squared error")
    legend_below(figure, 3)
    return figure


def one_run(run: Arrays) -> Figure:
    figure = sheet()
    cloud = run["particles"]
    (axes,) = figure.axes
    k = np.repeat(np.arange(1, len(cloud) + 1), cloud.shape[1])
    axes.plot(k, cloud.ravel(), "_", c="#EE7733", alpha=0.15, ms=6, rasterized=True)
    axes.plot([], [], "_", c="#EE7733", mew=4, label="particles")
    axes.plot(run["mean"], "o-", c=colour("pf"), lw=1, ms=3, label="their mean")
    axes.plot(run["truth"], "k", lw=1.3, label="true state")
    axes.set_ylabel("state $x_k$")
    by_step(axes, len(cloud))
    axes.set_xlim(0, len(cloud) + 0.5)
    legend_below(figure, 3)
    return figure


ITEMS = [
    item
    for first, example in [(1, "Example I, the growth model"), (3, "Example II, with two modes")]
    for item in (
        Item(
            f"fritsche_fig{first}",
            four_bounds,
            [f"fritsche_fig{first}"],
            f"{example}: the four bounds and a filter of 1,000 particles. We add the optimal "
            "filter, computed on a grid, and the range of the best possible error, which shows "
            "that the gap is the bounds' fault. The horizon is our choice.",
        ),
        Item(
            f"fritsche_fig{first + 1}",
            one_run,
            [f"one_run:fritsche_fig{first}"],
            f"{example}: of the first eight runs, the one that ends furthest from zero, with "
            "200 of the particles drawn by their weights.",
        ),
    )
]
