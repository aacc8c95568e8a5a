"""The pictures of each command's result."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.plots.budget import draw_budget
from gpbounds.plots.curves import draw_curves
from gpbounds.plots.floor import Floor
from gpbounds.plots.log import draw_log
from gpbounds.plots.site import draw_map, draw_placement, draw_radio, draw_replay
from gpbounds.plots.sweep import draw_sweep
from gpbounds.plots.trials import draw_trials
from gpbounds.results.asked import percentile_of
from gpbounds.results.report import Report, caption, family, unit_of
from gpbounds.results.summaries.sweep import sweep_figures


def _axis(report: Report, record: Mapping[str, Any]) -> str:
    if report.metric != "rmse":
        return caption(report, record).rpartition(",")[0]
    name = "error of all states" if report.component == "all" else f"{report.component} error"
    return f"{name} ({unit})" if (unit := unit_of(record, report.component)) else name


def _as_errors(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Any metric is drawn as the RMSE is, and the ends of its best value as that one's."""
    if metric == "rmse":
        return rows
    names = dict(zip(family(metric), ["figure", "lower_bound", "upper_bound"], strict=True))
    rows = rows[rows.metric.isin(names) & np.isfinite(rows.value)]
    return rows.assign(metric=rows.metric.map(names))


def pictures(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    floor_plan: Array | None,
    report: Report,
    alone: bool,
) -> Iterator[tuple[str, Figure]]:
    """Each with the stem of its file, "plot" first. `alone` leaves out other components."""
    command, title, void = record["command"], record["title"], record.get("void_bounds", ())
    if command == "solve":
        given = str(report.source), caption(report, record), title
        yield "plot", draw_trials(tables["trials"], record["solution"], *given)
        return
    if command in ("run", "sweep"):
        component, metric, dt = str(report.component), str(report.metric), record.get("dt")
        names = [component] if alone else record["panels"]
        panels = {name: _axis(replace(report, component=name), record) for name in names}
        # A distance is required of the report's component, whose unit the others may not have.
        accuracy = (record.get("asked") or {}).get("accuracy") if percentile_of(metric) else None
        required = {component: accuracy} if accuracy else {}
    if command == "run":
        rows = _as_errors(report.of_source(metrics), metric)
        yield "plot", draw_curves(rows, panels, title, void, dt, report.step, required)
        if "budget" in tables:
            yield "budget", draw_budget(report.of_source(tables["budget"]), component, title, dt)
        return
    if command == "sweep":
        rows = pd.concat(
            [sweep_figures(metrics, record, replace(report, component=name)) for name in panels]
        )
        title, rows = f"{title}: {report.when}", _as_errors(rows, metric)
        yield "plot", draw_sweep(rows, record["swept"], panels, title, void, required)
        return
    if command in ("check", "fit"):
        yield "plot", draw_log(metrics, record, tables)
        return
    extent, planned = record.get("floor_extent"), record.get("planned", False)
    floor = Floor(tables["nodes"], tables["walks"], record["timed"], floor_plan, extent, planned)
    if command == "replay":
        yield (
            "plot",
            draw_replay(floor, tables["estimates"], metrics, record.get("forecast"), title),
        )
    elif command == "place":
        yield "plot", draw_placement(floor, tables["bounds"], title)
    else:
        yield "plot", draw_map(floor, tables["map"], record["accuracy"], title)
        for page, figure in enumerate(draw_radio(floor, tables["radio"]), 1):
            yield "radio" if page == 1 else f"radio_{page}", figure
