"""The figures of Pishdad and Labeau."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.papers.paper import Item, band, overall, sheet
from gpbounds.plots.style import LINES, colour, legend_below

TITLE = "Pishdad and Labeau: bounds under Gaussian mixture noise"
CURVES = [
    ("gsf", "rmse", "Gaussian sum filter"),
    ("gsf_r", "rmse", "GSF-R, simulated"),
    ("gsf_r", "upper_bound", "GSF-R, analytic"),
    ("lmmse", "upper_bound", "Kalman filter (LMMSE)"),
    ("pcrb", "lower_bound", "posterior bound"),
    ("matched", "lower_bound", "matched filter"),
]


def divergences(table: pd.DataFrame) -> Array:
    return overall(table, "model", "divergence", "measurement_noise").value.to_numpy()


def decibels(table: pd.DataFrame, source: str, metric: str) -> tuple[Array, Array]:
    """The whole-run MSE at each separation, with its standard error."""
    rows = overall(table, source, metric)
    return 20 * np.log10(rows.value.to_numpy()), 20 / np.log(10) * (rows.se / rows.value).to_numpy()


def by_divergence(table: pd.DataFrame) -> Figure:
    figure = sheet(size=(6.8, 4.5))
    (axes,) = figure.axes
    for source, metric, label in CURVES:
        style = {"color": colour(source), "ls": LINES[metric], "marker": "o" * (metric == "rmse")}
        band(axes, divergences(table), *decibels(table, source, metric), label=label, ms=3, **style)
    axes.set(xlabel="divergence of the measurement noise from a Gaussian (nats)", ylabel="MSE (dB)")
    axes.set_xlim(left=0)
    legend_below(figure, 3)
    return figure


ITEMS = [
    Item(
        f"pishdad_fig{number}",
        by_divergence,
        [f"pishdad_fig{number}"],
        f"Model {number}, with {weights}: the MSE of both states over the whole run. The prior "
        "N(0, I), the horizon and the separations are our choices.",
    )
    for number, weights in enumerate(["equal weights", "a heavy middle", "skewed weights"], 1)
]
