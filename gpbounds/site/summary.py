"""The printed summaries of replay, map and place."""

from collections.abc import Iterator

import pandas as pd

from gpbounds.plots.style import label
from gpbounds.results.formatting import aligned, figure
from gpbounds.results.result import Result


def _replay_lines(result: Result) -> Iterator[str]:
    metrics, fits = result.metrics, result.record["fits"]
    if sigma := fits["transition"].get("sigma_w"):
        yield f"  motion noise: sigma_w {sigma:.3g} m/s^1.5"
    share, seconds = fits["drift"]["share"], fits["drift"]["time"]
    yield f"  radio errors: {share:.0%} of their variance drifts over {seconds:.2g} s"
    whole = metrics[
        metrics.k.isna() & (metrics.component == "position") & (metrics.metric != "nees")
    ]
    table = [[label(r.source, r.metric), figure(r.value, r.se)] for r in whole.itertuples()]
    first, *grounds = result.record["verdict"]
    yield from ["", *aligned([["position (m)", "whole run"], *table]), "", f"Verdict: {first}"]
    yield from (f"  {line}" for line in grounds)


def _map_lines(result: Result) -> Iterator[str]:
    values = result.metrics.set_index(["source", "metric", "component"]).value
    within = f"within {result.record['accuracy']:g} m"
    table = [["position bound", "median, surveyed", f"{within}, surveyed", f"{within}, all"]]
    for source in result.metrics.source.unique():
        shares = (f"{values[source, 'share_within', area]:.0%}" for area in ("surveyed", "all"))
        median = f"{values[source, 'median_bound', 'surveyed']:.3g} m"
        table.append([source.replace("_", " "), median, *shares])
    surveyed, cell = result.tables["map"].surveyed.mean(), result.record["cell"]
    yield from [
        "",
        *aligned(table),
        "",
        f"  {surveyed:.0%} of the cells of {cell:g} m are surveyed.",
    ]


def _place_lines(result: Result) -> Iterator[str]:
    nodes: pd.DataFrame = result.tables["nodes"]
    table = [[n.id, f"{n.x:.2f}", f"{n.y:.2f}", n.status] for n in nodes.itertuples()]
    before, after = result.metrics.value
    yield from ["", *aligned([["node", "x", "y", "status"], *table]), ""]
    yield f"  mean bound along the walks: {before:.3g} m before, {after:.3g} m after"
    if result.record["search"] == "exchange":
        yield "  There were too many sets to try all; no single exchange improves this one."


def summary(result: Result) -> list[str]:
    record = result.record
    lines = {"replay": _replay_lines, "map": _map_lines, "place": _place_lines}[record["command"]]
    return [record["title"], *(f"  {line}" for line in record["account"]), *lines(result)]
