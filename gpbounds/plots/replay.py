"""The picture of a replay: the estimates on the floor, and their errors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.plots.floor import Floor
from gpbounds.plots.style import LINES, colour, label, legend_below, literal, tidy
from gpbounds.text import rounded

BASELINES = "knn", "plain"


def _draw_estimates(floor: Floor, axes: Axes, estimates: pd.DataFrame) -> None:
    floor.ground(axes)
    floor.draw_walks(axes, "#CCCCCC")
    for (source, _), walk in estimates.groupby(["source", "walk"], sort=False):
        if source == "fix":
            places = walk.groupby(["true_x", "true_y"])[["x", "y"]].mean()
            for ends in places.itertuples():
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
    shares = np.linspace(0, 1, 101)
    ends = []
    for source, errors in estimates.dropna(subset="error").groupby("source", sort=False).error:
        name = literal(f"{source}: median {rounded(errors.median(), 3)} m")
        axes.plot(errors.quantile(shares), shares, c=colour(source), label=name)
        if source != "plain":  # That one may have lost the track.
            ends.append(errors.quantile(0.98))
    if expected := (forecast or {}).get("percentiles"):
        name = f"forecast: median {rounded(expected[50], 3)} m"
        axes.plot(expected, shares, ":", c=colour("forecast"), lw=2, label=name)
        ends.append(expected[98])
    axes.set(xlabel="position error (m)", ylabel="share of the errors below", ylim=(0, 1))
    axes.set_xlim(0, 1.1 * max(ends) or 1)
    tidy(axes)


def _seconds(estimates: pd.DataFrame) -> Array:
    """Of one source's bursts, without the pauses between walks."""
    return estimates.groupby("walk").time.diff().fillna(0).cumsum().to_numpy()


def _draw_over_time(
    axes: Axes, estimates: pd.DataFrame, metrics: pd.DataFrame, scored: bool
) -> None:
    seconds = _seconds(estimates[estimates.source == estimates.source.iloc[0]])
    shown = LINES if scored else {"std": ":"}
    rows = metrics[metrics.metric.isin(shown) & (metrics.source != "forecast")]
    for (source, metric), curve in rows.groupby(["source", "metric"], sort=False):
        steps = curve[curve.k.notna()]
        whole = curve.value[curve.k.isna()].iloc[0]
        name = f"{source}, no strict bound" if metric == "lower_bound" else label(source, metric)
        style = {"ls": shown[metric], "c": colour(source), "lw": 1.2 if len(steps) < 500 else 0.7}
        name = literal(f"{name}: {rounded(whole, 3)} m")
        axes.plot(seconds[steps.k.to_numpy(int) - 1], steps.value, label=name, **style)  # type: ignore[arg-type]
    xlabel = "time (s), walk after walk" if estimates.walk.nunique() > 1 else "time (s)"
    axes.set(xlabel=xlabel, ylabel="position error (m)", ylim=(0, None))
    if scored:  # A baseline that has lost the track must not flatten the rest.
        largest = estimates.error[~estimates.source.isin(BASELINES)].max()
        axes.set_ylim(top=min(axes.get_ylim()[1], 3 * largest))
    tidy(axes)


def draw_replay(
    floor: Floor, estimates: pd.DataFrame, metrics: pd.DataFrame, forecast: Any, title: str
) -> Figure:
    scored = bool(estimates.error.notna().any())
    tracking = "fix" not in set(estimates.source)
    figure, panels = floor.page(1 + int(tracking) + int(scored), title)
    _draw_estimates(floor, panels[0], estimates)
    if scored:
        _draw_distribution(panels[-1], estimates, forecast)
    if tracking:
        _draw_over_time(panels[1], estimates, metrics, scored)
    legend_below(figure)
    return figure
