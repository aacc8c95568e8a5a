"""The figures of the pendulum note."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.papers.paper import Arrays, Item, band, by_step, curve, over_steps, sheet
from gpbounds.plots.style import colour, legend_below

TITLE = "The pendulum note: the recursive posterior bound"
STATES = {"angle": "rad", "rate": "rad/s"}


def trajectory(run: Arrays) -> Figure:
    figure = sheet(1, 2, (9, 3.6))
    k = np.arange(len(run["truth"]))
    figure.axes[0].plot(k[1:], run["readings"], ".", c="#BBBBBB", ms=2.5, label="measurements")
    for i, (axes, (state, unit)) in enumerate(zip(figure.axes, STATES.items(), strict=True)):
        label = "EKF, with two standard deviations"
        band(axes, k, run["mean"][:, i], run["std"][:, i], color=colour("ekf"), lw=1.3, label=label)
        axes.plot(k, run["truth"][:, i], c="k", lw=0.7, label="true state")
        axes.set_ylabel(f"{state} ({unit})")
        by_step(axes, k[-1])
    legend_below(figure, 3)
    return figure


def errors(table: pd.DataFrame) -> Figure:
    figure = sheet(1, 2, (9, 3.6))
    squared = table.assign(value=table.value**2, se=2 * table.value * table.se)
    for axes, (state, unit) in zip(figure.axes, STATES.items(), strict=True):
        curve(axes, over_steps(squared, "ekf", "rmse", state), "EKF", lw=1)
        curve(axes, over_steps(squared, "pcrb", "lower_bound", state), "posterior Cramér-Rao bound")
        axes.set_ylabel(f"MSE of the {state} ({unit.replace('rad', 'rad²').replace('/s', '/s²')})")
    figure.axes[0].set_yscale("log")
    legend_below(figure)
    return figure


CHOSEN = "The note gives no parameters; these are its author's, as `gpbounds list pendulum` shows."
ITEMS = [
    Item("pendulum_fig1", trajectory, ["one_run:pendulum_fig2"], f"One run. {CHOSEN}"),
    Item(
        "pendulum_fig2",
        errors,
        ["pendulum_fig2"],
        f"The EKF beside the bound. Each run keeps its first error in the rate for long, so by "
        f"chance that curve may lie below the bound throughout. {CHOSEN}",
    ),
]
