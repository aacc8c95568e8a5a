"""The picture of a check or a fit: the innovations, their autocorrelation, and the track."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator

from gpbounds.plots.drawn_states import column_of, drawn_states
from gpbounds.plots.style import colour, heading, legend_below, literal, tidy
from gpbounds.spaces.names import PARTS

MOST_GROUPS, MOST_POINTS, MOST_INNOVATIONS, MOST_LAGS = 4, 5000, 50_000, 40
BAND, DOUBT, SMOOTHED, TRUTH = "#BBBBBB", "#CC3311", "#009988", "#000000"
FIX = "#332288"
LONGEST_NAME, MOST_ROTATIONS = 23, 2
UNSETTLED = 10  # times the median deviation
LINEAR_UP_TO = 5  # standard deviations. An axis with more is logarithmic beyond them.


class TimeAxis(NamedTuple):
    """The horizontal axis: seconds if they are known, with several logs one after another."""

    column: str  # of the tables
    shifts: dict[str, float]  # for each log
    limits: tuple[float, float]

    @classmethod
    def of(cls, estimates: pd.DataFrame, record: Mapping[str, Any]) -> "TimeAxis":
        column, shifts = record.get("time_column") or "k", {}
        each_log = np.split(estimates[column].to_numpy(), np.cumsum(list(record["logs"].values())))
        gap = 1 if column == "k" else 0
        start = each_log[0].min()
        end = start - gap
        for name, own in zip(record["logs"], each_log, strict=False):
            shifts[name] = end + gap - own.min()
            end = own.max() + shifts[name]
        return cls(column, shifts, (start - gap, end + gap))

    @property
    def label(self) -> str:
        return "step" if self.column == "k" else "time (s)"

    def places(self, table: pd.DataFrame) -> pd.Series:
        return table[self.column] + (table["log"].map(self.shifts) if len(self.shifts) > 1 else 0)

    def stretches(self, doubts: Sequence[Mapping[str, Any]]) -> list[list[float]]:
        """Return the ends of those that are doubted, with any that overlap as one."""
        key = "steps" if self.column == "k" else "seconds"
        spans = sorted(
            [self.shifts[log] + end for log, end in zip(doubt["logs"], doubt[key], strict=True)]
            for doubt in doubts
            if key in doubt
        )
        merged = spans[:1]
        for start, end in spans[1:]:
            if start > merged[-1][1]:
                merged.append([start, end])
            merged[-1][1] = max(merged[-1][1], end)
        return merged


def _shortened(name: str) -> str:
    """The name of a message's field can be longer than a panel is high."""
    return name if len(name) <= LONGEST_NAME else f"{name[:8]}...{name[11 - LONGEST_NAME :]}"


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: 1 + len(table) // MOST_POINTS]


def _where_known(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return the rows that have all these columns, thinned."""
    rows = np.flatnonzero(table[columns].notna().all(axis=1))
    return table.iloc[rows[:: 1 + len(rows) // MOST_POINTS]]


def _doubts_in(members: Sequence[str], record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    of_readings = (doubt for doubt in record["doubts"] if doubt["cause"] != "understated")
    return [doubt for doubt in of_readings if doubt["component"] in members]


def _choose_groups(
    metrics: pd.DataFrame, record: Mapping[str, Any], groups: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return those to draw: one for each cause of doubt, then those with the worst NIS."""
    nis = metrics[(metrics.metric == "nis") & metrics.component.isin(list(groups))]
    ranked = nis.component.iloc[np.argsort(-np.abs(nis.value - 1) / nis.se)].tolist()
    firsts: dict[str, str] = {}
    for name in ranked:
        for doubt in _doubts_in(groups[name], record):
            firsts.setdefault(doubt["cause"], name)
    kept = list(dict.fromkeys([*firsts.values(), *ranked]))[:MOST_GROUPS]
    return [name for name in groups if name in kept]


def _draw_innovations(axes: Axes, rows: pd.DataFrame, time_axis: TimeAxis, shade: str) -> None:
    sizes = rows.normalised.abs()
    if len(rows) > MOST_INNOVATIONS:  # A random share is drawn, and all that lie furthest out.
        is_taken = np.random.default_rng(0).random(len(rows)) < MOST_INNOVATIONS / len(rows)
        rows = rows[is_taken | (sizes > sizes.quantile(1 - MOST_POINTS / len(rows)))]
    size = np.clip(3000 / len(rows), 1, 12)
    axes.axhspan(-1.96, 1.96, color=BAND, alpha=0.45, lw=0, label="95% band of a true model")
    axes.scatter(time_axis.places(rows), rows.normalised, size, color=shade, lw=0)
    if sizes.max() > 2 * LINEAR_UP_TO:
        axes.set_yscale("symlog", linthresh=LINEAR_UP_TO, linscale=2)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=10))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlim=time_axis.limits, ylim=np.array([-1.1, 1.1]) * max(sizes.max(), 3))


def _draw_autocorrelation(axes: Axes, rows: pd.DataFrame, shade: str) -> None:
    """Each component is compared with its own earlier readings, and their sums are pooled."""
    series = []
    for _, own in rows.normalised.groupby(rows.component):
        z = own.to_numpy().clip(*own.quantile([0.005, 0.995]))
        series.append(z - z.mean())
    lags = np.arange(1, min(MOST_LAGS, max(map(len, series)) // 4) + 1)
    squares = sum(z @ z for z in series) or 1
    values = [sum(z[lag:] @ z[:-lag] for z in series) / squares for lag in lags]
    band = 1.96 / len(rows) ** 0.5
    axes.axhspan(-band, band, color=BAND, alpha=0.45, lw=0)
    axes.vlines(lags, 0, values, color=shade, lw=min(8, 80 / (1 + len(lags))))
    axes.set(ylim=(min([-0.5, *values]) - 0.05, 1), ylabel="autocorrelation")
    axes.set_xlim(0, len(lags) + 1)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _label(state: str, record: Mapping[str, Any]) -> str:
    groups = (name for name, members in record["groups"].items() if state in members)
    unit = next((record["units"][n] for n in (state, *groups) if n in record["units"]), None)
    return literal(f"{state} ({unit})" if unit else state)


def _drawn_states(record: Mapping[str, Any]) -> dict[str, str]:
    """Return them with their columns."""
    states = drawn_states(
        record["states"], record["groups"], record["units"], record.get("rotations", {})
    )
    return {state: column_of(state) for state in states}


def _draw_error(
    axes: Axes, table: pd.DataFrame, record: Mapping[str, Any], time_axis: TimeAxis
) -> None:
    """Beside a track, an error is often too small to see."""
    states = _drawn_states(record)
    known = _where_known(table, [f"{stem}_truth" for stem in states.values()])
    table = _thinned(table)
    real = claimed = 0
    for state, stem in states.items():
        miss = known[stem] - known[f"{stem}_truth"]
        if state in record["angles"]:
            miss = (miss + np.pi) % (2 * np.pi) - np.pi
        real = real + miss**2
        claimed = claimed + table[f"{stem}_std"] ** 2
    size = np.clip(3000 / max(len(known), 1), 1, 8)
    axes.scatter(time_axis.places(known), np.sqrt(real), size, color=colour(record["filter"]), lw=0)
    style: Any = {"color": TRUTH, "ls": "--", "lw": 1, "label": "claimed RMSE"}
    axes.plot(time_axis.places(table), np.sqrt(claimed), **style)
    top = max(np.nanmax(real, initial=0), 4 * np.median(claimed)) ** 0.5
    if top:
        axes.set_ylim(0, 1.05 * top)
    names = " and ".join(_label(state, record) for state in states)
    axes.set(xlabel=time_axis.label, ylabel=f"error of {names}", xlim=time_axis.limits)


def _draw_fixes(
    axes: Axes, fixes: pd.DataFrame, record: Mapping[str, Any], time_axis: TimeAxis
) -> None:
    """In the plane, the first readings of the two states make a fix, then the second, and so on."""
    steps = ["log", "k"] if len(record["logs"]) > 1 else ["k"]
    first, *second = (fixes[fixes.state == state] for state in _drawn_states(record))
    if second:
        first, other = (own.assign(turn=own.groupby(steps).cumcount()) for own in (first, *second))
        pairs = first.merge(other, on=[*steps, "turn"])
        points = pd.DataFrame({"x": pairs.reading_x, "y": pairs.reading_y})
    else:
        points = pd.DataFrame({"x": time_axis.places(first), "y": first.reading})
    if len(points := _thinned(points)):
        size = np.clip(1500 / len(points), 1, 10)
        # A few lie over the track, and a cloud of them under it.
        style: Any = {"color": FIX, "lw": 0, "zorder": 3 if len(points) < 1000 else 1}
        axes.scatter(points.x, points.y, size, label="fixes" if second else "readings", **style)


def _draw_track(
    axes: Axes, table: pd.DataFrame, record: Mapping[str, Any], time_axis: TimeAxis
) -> None:
    """Draw the track in the plane, or against the time."""
    states, stems = zip(*_drawn_states(record).items(), strict=True)
    source = record["filter"]
    plane = len(states) == 2
    styles = [("", source, colour(source)), ("_smoothed", "smoothed", SMOOTHED)]
    for suffix, name, shade in [*styles, ("_truth", "truth", TRUTH)]:
        if all(stem + suffix in table for stem in stems):
            columns = [stem + suffix for stem in stems]
            # Thinning all the steps alike would lose a truth that only a few of them have.
            is_rare = table[columns[0]].count() < len(table) / 2
            rows = _where_known(table, columns) if is_rare else _thinned(table)
            values = [rows[column] for column in columns]
            style: Any = {
                "color": shade,
                "lw": 0.7 if name == "truth" else 1.2,
                "label": literal(name),
            }
            axes.plot(*(values if plane else [time_axis.places(rows), *values]), **style)
    if plane:
        axes.set(xlabel=_label(states[0], record), ylabel=_label(states[1], record))
        axes.set_aspect("equal", "datalim")
        return
    table = _thinned(table)
    mean, spread = table[stems[0]], 1.96 * table[f"{stems[0]}_std"]
    band: Any = {"color": colour(source), "label": literal(f"95% interval of {source}")}
    axes.fill_between(
        time_axis.places(table), mean - spread, mean + spread, alpha=0.2, lw=0, **band
    )
    # The first estimates from a wide prior would flatten all the rest.
    settled = spread <= UNSETTLED * spread.median()
    if not settled.all() and spread.median() > 0:
        others = table.filter([f"{stems[0]}_smoothed", f"{stems[0]}_truth"]).to_numpy().ravel()
        shown = np.concatenate([(mean - spread)[settled], (mean + spread)[settled], others])
        low, high = np.nanmin(shown), np.nanmax(shown)
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    axes.set(xlabel=time_axis.label, ylabel=_label(states[0], record), xlim=time_axis.limits)


def _draw_part_of_rotation(
    axes: Axes, table: pd.DataFrame, name: str, record: Mapping[str, Any], time_axis: TimeAxis
) -> None:
    """Draw the error that the filter claims for a tilt or a heading, and the real one if known."""
    claimed = _thinned(table)[f"{name}_std"]
    style: Any = {"color": TRUTH, "ls": "--", "lw": 1, "label": "claimed RMSE"}
    axes.plot(time_axis.places(_thinned(table)), claimed, **style)
    top = 2 * claimed.median()
    if f"{name}_error" in table:
        known = _where_known(table, [f"{name}_error"])
        real, size = known[f"{name}_error"].abs(), np.clip(3000 / max(len(known), 1), 1, 8)
        shade, label = colour(record["filter"]), literal(f"real error of {record['filter']}")
        axes.scatter(time_axis.places(known), real, size, color=shade, lw=0, label=label)
        top = max(top, real[np.isfinite(real)].max())
    axes.set_ylim(0, 1.05 * top if top > 0 else None)
    axes.set(xlabel=time_axis.label, ylabel=literal(f"{name}\nerror (rad)"), xlim=time_axis.limits)


def draw_log(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    groups: Mapping[str, Sequence[str]],
) -> Figure:
    """Each of the `groups` of readings has one panel."""
    innovations, estimates = tables["innovations"], tables["estimates"]
    time_axis, shade = TimeAxis.of(estimates, record), colour(record["filter"])
    names = _choose_groups(metrics, record, groups)
    rotations, drawn = list(record.get("rotations", ()))[:MOST_ROTATIONS], _drawn_states(record)
    heights = [1.7] * len(names) + [2.2] * len(rotations) + ([3.6] if drawn else [])
    figure = Figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), 2, width_ratios=[3, 1], height_ratios=heights)
    for row, name in enumerate(names):
        left, right = (figure.add_subplot(grid[row, column]) for column in range(2))
        rows = innovations[innovations.component.isin(groups[name])]
        _draw_innovations(left, rows, time_axis, shade)
        for ends in time_axis.stretches(_doubts_in(groups[name], record)):
            left.axvspan(*ends, color=DOUBT, alpha=0.15, lw=0, label="doubted stretch")
        left.set_ylabel(literal(f"{_shortened(name)}\n(standard deviations)"))
        _draw_autocorrelation(right, rows, shade)
        if row == len(names) - 1:
            left.set_xlabel(time_axis.label)
            right.set_xlabel("lag (readings)")
    if names:
        count, shown = innovations.component.nunique(), sum(len(groups[name]) for name in names)
        some = f", {shown} of {count} components" if count > shown else ""
        figure.axes[0].set_title(f"normalised innovations{some}", fontsize="medium", loc="left")
    for row, name in enumerate(rotations, len(names)):
        cells = grid[row, :].subgridspec(1, 2)
        for column, part in enumerate(PARTS[1:]):
            axes = figure.add_subplot(cells[column])
            _draw_part_of_rotation(axes, estimates, name + part, record, time_axis)
    known = all(f"{stem}_truth" in estimates for stem in drawn.values())
    if drawn:
        cells = grid[-1, :].subgridspec(1, 2 if known else 1)
        track = figure.add_subplot(cells[0])
        if "drawn_fixes" in tables:
            _draw_fixes(track, tables["drawn_fixes"], record, time_axis)
        _draw_track(track, estimates, record, time_axis)
        if known:
            _draw_error(figure.add_subplot(cells[1]), estimates, record, time_axis)
    for axes in figure.axes:
        tidy(axes)
    legend_below(figure, 4 if known else 5)
    word = "believable" if record["believable"] else "not believable"
    heading(figure, f"{record['title']}: {word}")
    return figure
