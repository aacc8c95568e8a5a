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
from gpbounds.plots.outages import draw_outages
from gpbounds.plots.replay import draw_replay
from gpbounds.plots.site import draw_map, draw_placement, draw_radio
from gpbounds.plots.style import put_first, with_caveat
from gpbounds.plots.sweep import draw_sweep
from gpbounds.plots.terms import draw_terms
from gpbounds.plots.timeline import Timeline
from gpbounds.plots.trials import draw_trials
from gpbounds.results.asked import percentile_of
from gpbounds.results.report import Report, caption, family, unit_of
from gpbounds.results.summaries.doubted import groups_of
from gpbounds.results.summaries.outages import outage_title, shown_outages
from gpbounds.results.summaries.repair import term_sentences
from gpbounds.results.summaries.sweep import sweep_figures
from gpbounds.results.summaries.trust import is_rejected, trust_caption
from gpbounds.results.unbiased import caveats_of

Pictures = Iterator[tuple[str, Figure]]  # each with the stem of its file, "plot" first


def _axis_label(report: Report, record: Mapping[str, Any]) -> str:
    if report.metric != "rmse":
        return caption(report, record).rpartition(",")[0]
    name = "error of all states" if report.component == "all" else f"{report.component} error"
    unit = unit_of(record, report.component)
    return f"{name} ({unit})" if unit else name


def _as_errors(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Any metric is drawn as the RMSE is, and the ends of its best value as that one's."""
    if metric == "rmse":
        return rows
    names = dict(zip(family(metric), ["figure", "lower_bound", "upper_bound"], strict=True))
    rows = rows[rows.metric.isin(names) & np.isfinite(rows.value)]
    return rows.assign(metric=rows.metric.map(names))


def _panels(record: Mapping[str, Any], report: Report, alone: bool) -> dict[str, str]:
    """The components to draw, each with the label of its axis."""
    names = [str(report.component)] if alone else record["panels"]
    return {name: _axis_label(replace(report, component=name), record) for name in names}


def _required(record: Mapping[str, Any], report: Report) -> dict[str, float]:
    """A distance is required of the report's component, whose unit the others may not have."""
    accuracy = (record.get("asked") or {}).get("accuracy")
    if accuracy and percentile_of(str(report.metric)):
        return {str(report.component): accuracy}
    return {}


def _of_run(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    report: Report,
    alone: bool,
) -> Pictures:
    title = record["title"]
    timeline = Timeline.of(record)
    caveats = caveats_of(record)
    rows = _as_errors(report.of_source(metrics), str(report.metric))
    panels = _panels(record, report, alone)
    required = _required(record, report)
    outage = record.get("outage")
    yield "plot", draw_curves(rows, panels, title, caveats, timeline, report.step, required, outage)
    if "budget" in tables:
        budget = report.of_source(tables["budget"])
        yield "budget", draw_budget(budget, str(report.component), title, timeline)


def _of_sweep(
    metrics: pd.DataFrame, record: Mapping[str, Any], report: Report, alone: bool
) -> Figure:
    panels = _panels(record, report, alone)
    parts = [sweep_figures(metrics, record, replace(report, component=name)) for name in panels]
    rows = _as_errors(pd.concat(parts), str(report.metric))
    title = f"{record['title']}: {report.when}"
    return draw_sweep(
        rows, record["swept"], panels, title, caveats_of(record), _required(record, report)
    )


def _of_site(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    floor_plan: Array | None,
) -> Pictures:
    title = record["title"]
    floor = Floor(
        tables["nodes"],
        tables["walks"],
        timed=record["timed"],
        plan=floor_plan,
        extent=record.get("floor_extent"),
        planned=record.get("planned", False),
    )
    if record["command"] == "replay":
        forecast = record.get("forecast")
        yield "plot", draw_replay(floor, tables["estimates"], metrics, forecast, title)
    elif record["command"] == "place":
        yield "plot", draw_placement(floor, tables["bounds"], title)
    else:
        yield "plot", draw_map(floor, tables["map"], record["accuracy"], title)
        for page, figure in enumerate(draw_radio(floor, tables["radio"]), 1):
            yield "radio" if page == 1 else f"radio_{page}", figure


def _with_trust(figure: Figure, record: Mapping[str, Any]) -> Figure:
    is_warning = is_rejected(record) or "straying" in record
    return put_first(figure, trust_caption(record), is_warning)


def _of_check(
    metrics: pd.DataFrame, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Pictures:
    yield "plot", draw_log(metrics, record, tables, groups_of(record))
    if "outages" in tables:
        table = tables["outages"]
        title = f"{record['title']}: {outage_title(table, record)}"
        panels = shown_outages(table, record)
        figure = draw_outages(table, panels, record["outages"]["unit"], title)
        yield "outages", _with_trust(figure, {"check": record})
    if "terms" in tables:
        title = f"{record['title']}: the error terms"
        yield (
            "terms",
            draw_terms(tables["terms"], record["portraits"], term_sentences(record), title),
        )


def _of_solve(
    record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], report: Report
) -> Figure:
    source = str(report.source)
    label = with_caveat(caption(report, record), caveats_of(record).get(source))
    return draw_trials(tables["trials"], record["solution"], source, label, record["title"])


def pictures(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    floor_plan: Array | None,
    report: Report,
    alone: bool,
) -> Pictures:
    """`alone` leaves out other components than the report's."""
    command = record["command"]
    if command == "run":
        for stem, figure in _of_run(metrics, record, tables, report, alone):
            yield stem, _with_trust(figure, record)
    elif command == "sweep":
        yield "plot", _with_trust(_of_sweep(metrics, record, report, alone), record)
    elif command == "solve":
        yield "plot", _with_trust(_of_solve(record, tables, report), record)
    elif command in ("check", "fit", "repair"):
        yield from _of_check(metrics, record, tables)
    else:
        yield from _of_site(metrics, record, tables, floor_plan)
