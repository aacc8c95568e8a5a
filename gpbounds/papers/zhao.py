"""The figures of Zhao et al. 2019."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from gpbounds.papers.diagrams import generic_model, trained_models
from gpbounds.papers.paper import Arrays, Item, band, curve, over_steps, overall, sheet
from gpbounds.plots.style import colour, legend_below

TITLE = "Zhao et al. 2019: bounds for Gaussian process state-space models"
OFFICE = "The paper's office data are private, so this is {survey}."


def lasting(experiment: str) -> str:
    """With one function from each GP for each run."""
    return f"{experiment} model.gp_error=per_run bound=none"


def by_training_set(table: pd.DataFrame) -> pd.DataFrame:
    """The whole-run bound, with a row for each training seed and a column for each size."""
    rows = overall(table, "pcrb", "lower_bound")
    return rows.pivot(index="model.training_seed", columns="model.training_size", values="value")


def by_training_size(table: pd.DataFrame, others: pd.DataFrame) -> Figure:
    figure = sheet(1, 2, (9.6, 3.9))
    sizes = table.groupby("model.training_size")
    axes, right = figure.axes
    bounds = by_training_set(others)
    shades = colormaps["viridis"](np.linspace(0.85, 0, len(sizes)))
    for (size, rows), shade in zip(sizes, shades, strict=True):
        curve(axes, over_steps(rows, "pcrb", "lower_bound")[1:], f"$N = {size}$", color=shade)
    axes.set_ylabel("root of the posterior bound")
    axes.set_title("one training track", size=10)
    right.semilogx(bounds.columns, bounds.T, c="#BBBBBB", lw=0.8, label="one track")
    band(right, bounds.columns, bounds.mean(), bounds.sem(), c="k", label="mean of the tracks")
    right.set(xlabel="training points $N$", ylabel="the same, over the whole run")
    right.set_xticks(bounds.columns, [f"{size:,}" for size in bounds.columns])
    right.minorticks_off()
    right.set_title(f"{len(bounds)} training tracks (our addition)", size=10)
    legend_below(figure, len(sizes) + 2)
    return figure


def office(layout: Arrays) -> Figure:
    figure = sheet(size=(6.4, 4.9))
    (axes,) = figure.axes
    axes.plot(*layout["walks"], c="#BBBBBB", lw=0.8, label="training walks")
    axes.plot(*layout["fixed"], c=colour("pf"), lw=1.8, label="fixed walk")
    axes.plot(*layout["fixed"][:, 0], "o", c=colour("pf"), label="its start")
    axes.plot(*layout["nodes"], "*", c="#CC3311", ms=12, label="node")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    legend_below(figure, 4)
    return figure


def beside_bound(
    table: pd.DataFrame, lasts: pd.DataFrame | None = None, error: str = "rmse", bound: str = "pcrb"
) -> Figure:
    figure = sheet()
    (axes,) = figure.axes
    curve(axes, over_steps(table, "pf", error, "position"), f"particle filter, {error.upper()}")
    kind = "posterior" if bound == "pcrb" else bound
    curve(axes, over_steps(table, bound, "lower_bound", "position"), f"{kind} Cramér-Rao bound")
    if lasts is not None:
        label = "particle filter, on runs with one function each (our addition)"
        curve(axes, over_steps(lasts, "pf", error, "position"), label, color="#009988")
    axes.set(ylabel="position error (m)", ylim=(0, None))
    legend_below(figure, 2 if lasts is None else 1)
    return figure


def bias(table: pd.DataFrame) -> Figure:
    figure = sheet()
    (axes,) = figure.axes
    axes.axhline(0, c="k", lw=0.6)
    for state, shade in ("px", colour("pf")), ("py", "#EE7733"):
        curve(axes, over_steps(table, "pf", "bias", state), f"in {state[1]}", color=shade)
    axes.set_ylabel("bias of the particle filter (m)")
    legend_below(figure)
    return figure


ITEMS = [
    Item(
        "zhao_fig1",
        generic_model,
        [],
        "A state-space model whose transition f and measurement g are GPs. The thick lines tie "
        "their values at all steps together, so the model is not Markov. Grey is observed.",
    ),
    Item(
        "zhao_fig2",
        trained_models,
        [],
        "Given the training data, each GP value (blue) depends on its own input alone.",
    ),
    Item(
        "zhao_fig3",
        by_training_size,
        ["zhao_fig3", "zhao_fig3_seeds"],
        "The posterior bound of a scalar model with both parts learnt from N points. The paper "
        "names no functions: ours are f(x) = 2 tanh x and g(x) = 2x + sin x, along a track. "
        "How the bound moves with N depends much on that track.",
    ),
    Item(
        "zhao_fig4",
        office,
        ["layout:zhao_fig5"],
        f"The nodes, the training walks, and the walk of the next two figures. {OFFICE}",
    ),
    Item(
        "zhao_fig5",
        partial(beside_bound, error="rcmse", bound="parametric"),
        ["zhao_fig5"],
        "Case 1 along one fixed walk. The bound holds for unbiased filters only, so this biased "
        f"one may dip below it. {OFFICE} The prior of 1 m is our choice.",
    ),
    Item("zhao_fig6", bias, ["zhao_fig5"], f"The filter's bias along that walk. {OFFICE}"),
    *(
        Item(
            f"zhao_fig{6 + case}",
            beside_bound,
            [f"zhao_fig{6 + case}", lasting(f"zhao_fig{6 + case}")],
            f"Case {case}: {parts}. {OFFICE} The horizon and the prior of 1 m are our choices. "
            "The paper's model, and so the bound, draws the GP's error anew at each step. With one "
            "function for each run, the error stays with a place.",
        )
        for case, parts in [
            (1, "constant velocity and a GP radio map"),
            (2, "GP motion and log-distance radio"),
            (3, "GP motion and a GP radio map"),
        ]
    ),
]
