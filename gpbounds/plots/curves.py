"""The picture of one run: errors and bounds against the step."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.plots.style import (
    BEST,
    LINES,
    colour,
    draw_range,
    draw_requirement,
    heading,
    is_range,
    label,
    literal,
    tidy,
    with_caveat,
)
from gpbounds.plots.timeline import MOST_POINTS, Timeline

LOG_RANGE = 30  # curves whose levels differ by more than this get a logarithmic axis


def _points(axes: Axes, rows: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    """The places of the steps, the values, and the values less and plus two standard errors."""
    rows = rows.iloc[:: 1 + len(rows) // MOST_POINTS]
    k, value, se = (rows[name].to_numpy(float) for name in ("place", "value", "se"))
    low, high = value - 2 * se, value + 2 * se
    if axes.get_yscale() == "log":  # The band must not reach zero.
        low = value**2 / high.clip(1e-300)
    return k, value, low, high


def _draw(axes: Axes, rows: pd.DataFrame, **style: object) -> None:
    k, value, low, high = _points(axes, rows)
    (line,) = axes.plot(k, value, **style)  # type: ignore[arg-type]
    axes.fill_between(k, low, high, color=line.get_color(), alpha=0.2, lw=0)


def _draw_best(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    rows = rows[rows.duplicated("k", keep=False)]  # An end may be infinite, and left out.
    k, lower, low, _ = _points(axes, rows[rows.metric == "lower_bound"])
    _, upper, _, high = _points(axes, rows[rows.metric == "upper_bound"])
    draw_range(axes, k, lower, upper, name)
    axes.fill_between(k, low, high, color=colour("best"), alpha=0.3, lw=0)


def _panel(axes: Axes, rows: pd.DataFrame, caveats: Mapping[str, str], timeline: Timeline) -> None:
    steps = rows.k.to_numpy(float)
    timeline.set_up(axes, steps.max(initial=1))
    rows = rows.assign(place=timeline.places(steps))
    on_walk = set(rows.source[rows.metric == "rcmse"])  # Their bias is drawn, and may be negative.
    levels = rows[rows.metric.isin(LINES)].groupby(["source", "metric"]).value.median()
    if not on_walk and 0 < LOG_RANGE * levels.min() < levels.max():
        axes.set_yscale("log")
    ends = is_range(rows)
    if ends.any():
        _draw_best(axes, rows[ends], with_caveat(BEST, caveats.get("best")))
    for (source, metric), curve in rows[~ends].groupby(["source", "metric"], sort=False):
        style = {"color": colour(source), "label": literal(label(source, metric, caveats))}
        if metric in LINES:
            _draw(axes, curve, ls=LINES[metric], lw=1 if metric == "rcmse" else 1.7, **style)
        elif metric == "bias" and source in on_walk:
            _draw(axes, curve, ls=":", lw=1.3, **style)
    if not on_walk and axes.get_yscale() == "linear" and not (levels < 0).any():
        axes.set_ylim(bottom=0)
    tidy(axes)


def draw_curves(
    metrics: pd.DataFrame,
    panels: Mapping[str, str],
    title: str,
    caveats: Mapping[str, str],
    timeline: Timeline,
    step: object = None,
    required: Mapping[str, float] | None = None,
    outage: Sequence[int] | None = None,
) -> Figure:
    """`panels` gives the components to draw, each with its label.

    A `step` is marked, and so is the distance that is `required` of a component. An `outage`
    has its first and last step.
    """
    columns = min(len(panels), 2)
    lines = -(-len(panels) // columns)
    figure = Figure(figsize=(2.5 + 4.5 * columns, 1.1 + 3.4 * lines), layout="constrained")
    for place, (component, name) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(lines, columns, place)
        _panel(
            axes, metrics[(metrics.component == component) & metrics.k.notna()], caveats, timeline
        )
        axes.set_ylabel(literal(name))
        if required and component in required:
            draw_requirement(axes, required[component])
        if outage:
            ends = timeline.places([outage[0] - 1, outage[1]])
            axes.axvspan(*ends, color="#88CCEE", alpha=0.15, lw=0, zorder=0, label="outage")
        if isinstance(step, int):
            axes.axvline(float(timeline.places(step)), color="black", lw=0.8, ls=":")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=1 + columns,
        frameon=False,
        title="Bands: two standard errors",
        title_fontsize="small",
    )
    heading(figure, title)
    return figure
