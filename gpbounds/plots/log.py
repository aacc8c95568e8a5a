"""The picture of a check or a fit: the innovations, their autocorrelation, and the track."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpbounds.plots.style import colour, heading, legend_below, literal, tidy

MOST_COMPONENTS, MOST_POINTS, MOST_LAGS = 4, 5000, 40
BAND, DOUBT, SMOOTHED, TRUTH = "#BBBBBB", "#CC3311", "#009988", "#000000"
UNSETTLED = 10  # times the median deviation
LINEAR_UP_TO = 5  # standard deviations. An axis with more is logarithmic beyond them.


def _choose_components(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    """Return those to draw: one for each cause of doubt, then those with the worst NIS."""
    nis = metrics[(metrics.metric == "nis") & metrics.component.isin(record["measured"])]
    ranked = nis.component.iloc[np.argsort(-np.abs(nis.value - 1) / nis.se)].tolist()
    doubted = [doubt for name in ranked for doubt in record["doubts"] if doubt["component"] == name]
    firsts = {doubt["cause"]: doubt["component"] for doubt in reversed(doubted)}
    kept = list(dict.fromkeys([*reversed(firsts.values()), *ranked]))[:MOST_COMPONENTS]
    return [name for name in record["measured"] if name in kept]


def _draw_innovations(axes: Axes, rows: pd.DataFrame, name: str, record: Mapping[str, Any]) -> None:
    size = np.clip(3000 / len(rows), 1, 12)
    axes.axhspan(-1.96, 1.96, color=BAND, alpha=0.45, lw=0, label="95% band of a true model")
    axes.scatter(rows.place, rows.normalised, size, color=colour(record["filter"]), lw=0)
    for doubt in record["doubts"]:
        if doubt["component"] == name and "steps" in doubt:
            ends = (
                record["starts"][log] + k
                for log, k in zip(doubt["logs"], doubt["steps"], strict=True)
            )
            axes.axvspan(*ends, color=DOUBT, alpha=0.15, lw=0, label="doubted stretch")
    most = rows.normalised.abs().max()
    if most > 2 * LINEAR_UP_TO:
        axes.set_yscale("symlog", linthresh=LINEAR_UP_TO, linscale=2)
    axes.set(xlim=(0, record["steps"] + 1), ylim=np.array([-1.1, 1.1]) * max(most, 3))
    axes.set_ylabel(literal(f"{name}\n(standard deviations)"))


def _draw_autocorrelation(axes: Axes, rows: pd.DataFrame, source: str) -> None:
    z = rows.normalised.to_numpy().clip(*rows.normalised.quantile([0.005, 0.995]))
    z = z - z.mean()
    lags = np.arange(1, min(MOST_LAGS, len(z) // 4) + 1)
    values = [z[lag:] @ z[:-lag] / (z @ z or 1) for lag in lags]
    axes.axhspan(-1.96 / len(z) ** 0.5, 1.96 / len(z) ** 0.5, color=BAND, alpha=0.45, lw=0)
    axes.bar(lags, values, 0.6, color=colour(source))
    axes.set(ylim=(min([-0.5, *values]) - 0.05, 1), ylabel="autocorrelation")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _label(state: str, record: Mapping[str, Any]) -> str:
    groups = (name for name, members in record["groups"].items() if state in members)
    unit = next((record["units"][n] for n in (state, *groups) if n in record["units"]), None)
    return literal(f"{state} ({unit})" if unit else state)


def _drawn_states(record: Mapping[str, Any]) -> dict[str, str]:
    """Return two states of a first group that is a place, or else one, with their column stems."""
    first: list[str] = next(iter(record["groups"].values()), [])
    plane = len(first) in (2, 3) and len({record["units"].get(state) for state in first}) == 1
    states = first[:2] if plane else (first or record["states"])[:1]
    return {state: f"state_{state}" if state in ("k", "log") else state for state in states}


def _draw_error(axes: Axes, table: pd.DataFrame, record: Mapping[str, Any]) -> None:
    """Beside a track, an error is often too small to see."""
    states = _drawn_states(record)
    real = claimed = 0
    for state, stem in states.items():
        miss = table[stem] - table[f"{stem}_truth"]
        if state in record["angles"]:
            miss = (miss + np.pi) % (2 * np.pi) - np.pi
        real = real + miss**2
        claimed = claimed + table[f"{stem}_std"] ** 2
    size = np.clip(3000 / len(table), 1, 8)
    axes.scatter(table.place, np.sqrt(real), size, color=colour(record["filter"]), lw=0)
    axes.plot(table.place, np.sqrt(claimed), color=TRUTH, ls="--", lw=1, label="claimed RMSE")
    top = max(np.nanmax(real, initial=0), 4 * np.median(claimed)) ** 0.5
    if top:
        axes.set_ylim(0, 1.05 * top)
    names = " and ".join(_label(state, record) for state in states)
    axes.set(xlabel="step", ylabel=f"error of {names}", xlim=(0, record["steps"] + 1))


def _draw_track(axes: Axes, table: pd.DataFrame, record: Mapping[str, Any]) -> None:
    """Draw the track in the plane, or against the step."""
    states, stems = zip(*_drawn_states(record).items(), strict=True)
    source = record["filter"]
    plane = len(states) == 2
    styles = [("", source, colour(source)), ("_smoothed", "smoothed", SMOOTHED)]
    for suffix, name, shade in [*styles, ("_truth", "truth", TRUTH)]:
        if all(stem + suffix in table for stem in stems):
            values = [table[stem + suffix] for stem in stems]
            style: Any = {
                "color": shade,
                "lw": 0.7 if name == "truth" else 1.2,
                "label": literal(name),
            }
            axes.plot(*(values if plane else [table.place, *values]), **style)
    if plane:
        axes.set(xlabel=_label(states[0], record), ylabel=_label(states[1], record))
        axes.set_aspect("equal", "datalim")
        return
    mean, spread = table[stems[0]], 1.96 * table[f"{stems[0]}_std"]
    band: Any = {"color": colour(source), "label": literal(f"95% interval of {source}")}
    axes.fill_between(table.place, mean - spread, mean + spread, alpha=0.2, lw=0, **band)
    # The first estimates from a wide prior would flatten all the rest.
    settled = spread <= UNSETTLED * spread.median()
    if not settled.all() and spread.median() > 0:
        others = table.filter([f"{stems[0]}_smoothed", f"{stems[0]}_truth"]).to_numpy().ravel()
        shown = np.concatenate([(mean - spread)[settled], (mean + spread)[settled], others])
        low, high = np.nanmin(shown), np.nanmax(shown)
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    axes.set(xlabel="step", ylabel=_label(states[0], record), xlim=(0, record["steps"] + 1))


def draw_log(
    metrics: pd.DataFrame, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Figure:
    """Several logs are drawn one after another."""
    logs = record["logs"]
    starts = dict(zip(logs, np.cumsum([0, *logs.values()]), strict=False))
    record = {**record, "starts": starts}
    names = _choose_components(metrics, record)
    innovations, estimates = (
        table.assign(place=table.k + (table["log"].map(starts) if len(logs) > 1 else 0))
        for table in (tables["innovations"], tables["estimates"])
    )
    heights = [1.7] * len(names) + [3.6]
    figure = Figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), 2, width_ratios=[3, 1], height_ratios=heights)
    for row, name in enumerate(names):
        left, right = (figure.add_subplot(grid[row, column]) for column in range(2))
        rows = innovations[innovations.component == name]
        _draw_innovations(left, rows, name, record)
        _draw_autocorrelation(right, rows, record["filter"])
        if row == len(names) - 1:
            left.set_xlabel("step")
            right.set_xlabel("lag (readings)")
    count = innovations.component.nunique()
    if names:
        some = f", {len(names)} of {count} components" if count > len(names) else ""
        figure.axes[0].set_title(f"normalised innovations{some}", fontsize="medium", loc="left")
    estimates = estimates.iloc[:: 1 + len(estimates) // MOST_POINTS]
    known = all(f"{stem}_truth" in estimates for stem in _drawn_states(record).values())
    cells = grid[-1, :].subgridspec(1, 2 if known else 1)
    _draw_track(figure.add_subplot(cells[0]), estimates, record)
    if known:
        _draw_error(figure.add_subplot(cells[1]), estimates, record)
    for axes in figure.axes:
        tidy(axes)
    legend_below(figure, 4 if known else 5)
    word = "believable" if record["believable"] else "not believable"
    heading(figure, f"{record['title']}: {word}")
    return figure
