"""The fits, tables and record that replay, map and place all report."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.distributions.protocols import fit_record
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity
from gpbounds.survey.ground import in_degrees

MOST_DRAWN = 20_000


def prepare(site: Site, recorder: Recorder) -> dict[str, Any]:
    """Fit what the survey allows, and return the record of the fits."""
    fits: dict[str, Any] = {"measurement": fit_record(site.measurement)}
    if site.survey.timed:
        fits["transition"] = fit_record(site.transition)
        if isinstance(site.motion, ConstantVelocity):
            fits["transition"] = {"sigma_w": site.motion.sigma_w}
    recorder.lap("fit")
    return fits


def node_table(site: Site) -> pd.DataFrame:
    nodes = site.survey.nodes
    x, y = nodes.positions + site.survey.origin
    table = pd.DataFrame({"id": nodes.ids, "x": x, "y": y, "estimated": nodes.estimated})
    return table.drop_duplicates("id", ignore_index=True)


def _with_degrees(table: pd.DataFrame, crs: str | None) -> pd.DataFrame:
    for prefix in "", "true_":
        if crs and f"{prefix}x" in table:
            east, north = in_degrees(crs, *table[[f"{prefix}x", f"{prefix}y"]].to_numpy(float).T)
            table = table.assign(**{f"{prefix}latitude": north, f"{prefix}longitude": east})
    return table


def _walk_table(site: Site) -> pd.DataFrame:
    walks = site.survey.train
    x, y = site.survey.positions + site.survey.origin
    numbers = np.repeat(np.arange(len(walks)) + 1, [len(walk.times) for walk in walks])
    table = pd.DataFrame({"walk": numbers, "x": x, "y": y})
    return table[:: 1 + len(table) // MOST_DRAWN].reset_index(drop=True)


def site_result(
    site: Site,
    recorder: Recorder,
    metrics: Iterable[pd.DataFrame],
    tables: dict[str, pd.DataFrame],
    **entries: Any,
) -> Result:
    recorder.lap(recorder.command)
    survey = site.survey
    record = recorder.record(
        title=survey.name,
        account=survey.account(),
        timed=survey.timed,
        planned=bool(survey.range_std),
        crs=survey.crs,
        inputs=dict(survey.hashes),
        **entries,
    )
    tables = {"nodes": node_table(site), "walks": _walk_table(site)} | tables
    tables = {name: _with_degrees(table, survey.crs) for name, table in tables.items()}
    return Result(pd.concat(metrics, ignore_index=True), record, tables)
