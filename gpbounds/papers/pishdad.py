"""The figures of Pishdad and Labeau."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.papers.paper import BEST, Item, band, overall, sheet
from gpbounds.plots.style import LINES, colour, legend_below

TITLE = "Pishdad and Labeau: bounds under Gaussian mixture noise"
GAINS = {"printed": "the printed gain [dt, 1]", "acceleration": "the gain [dt², dt]"}
CURVES = [
    ("gsf", "rmse", "Gaussian sum filter"),
    ("gsf_r", "rmse", "GSF-R, simulated"),
    ("gsf_r", "upper_bound", "GSF-R, analytic: a bound for one step only"),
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


def curves_of(number: int, gain: str) -> str:
    experiment = f"pishdad_fig{number}"
    return experiment if gain == "printed" else f"{experiment} model.gain={gain}"


def best_of(number: int, gain: str) -> str:
    return f"pishdad_best model.mixture={number} model.gain={gain}"


def _panel(axes: Axes, table: pd.DataFrame, best: pd.DataFrame) -> None:
    for source, metric, label in CURVES:
        marker = "o" if metric == "rmse" else ""
        style = {"color": colour(source), "ls": LINES[metric], "marker": marker}
        band(axes, divergences(table), *decibels(table, source, metric), label=label, ms=3, **style)
    low, high = (decibels(best, "best", end)[0] for end in ("lower_bound", "upper_bound"))
    axes.vlines(divergences(best), low, high, "k", lw=2.5, zorder=3)
    axes.plot(divergences(best), high, "kD", mfc="none", ms=7, label=BEST, zorder=3)
    axes.set(xlabel="divergence of the measurement noise (nats)", ylabel="MSE (dB)")
    axes.set_xlim(left=-0.07)


def by_divergence(*tables: pd.DataFrame) -> Figure:
    """For each gain, its curves and then its best possible errors."""
    figure = sheet(1, 2, (10.4, 4.7))
    for i, (axes, title) in enumerate(zip(figure.axes, GAINS.values(), strict=True)):
        _panel(axes, *tables[2 * i : 2 * i + 2])
        axes.set_title(title, size=10)
    legend_below(figure, 3)
    return figure


ITEMS = [
    Item(
        f"pishdad_fig{number}",
        by_divergence,
        [need(number, gain) for gain in GAINS for need in (curves_of, best_of)],
        f"Model {number}, with {weights}: the MSE of both states over the whole run, against the "
        "measurement noise's divergence from a Gaussian. The gain on the right is our inference "
        "from the paper's results. The analytic GSF-R is an upper bound for one step only, and "
        "may lie below every filter. A diamond is the upper end of the best possible error, and "
        "its bar reaches the lower. The prior N(0, I), the horizon and the separations are ours.",
    )
    for number, weights in enumerate(["equal weights", "a heavy middle", "skewed weights"], 1)
]
