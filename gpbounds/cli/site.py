"""`gpbounds replay`, `map` and `place`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gpbounds.catalogue import instantiate
from gpbounds.cli.arguments import parse
from gpbounds.cli.build import site_of
from gpbounds.cli.config import configure
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.run import base_of, show
from gpbounds.cli.stored import Config, announce_code, as_yaml
from gpbounds.cli.summary import aligned, figure
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.accuracy import AccuracyMap
from gpbounds.experiment.files import write_pictures, write_result
from gpbounds.experiment.floor_plan import checked_extent, read_floor_plan
from gpbounds.experiment.placement import Placement
from gpbounds.experiment.replay import Replay
from gpbounds.experiment.result import Result
from gpbounds.figures.style import label

STUDIES = {"replay": Replay, "map": AccuracyMap, "place": Placement}
COMMON = ("model", "survey", "estimator", "floor_plan", "floor_extent", "config_dir", "out")


def _study(command: str, config: Config) -> Replay | AccuracyMap | Placement:
    options = {key: value for key, value in config.items() if key not in COMMON}
    if "estimator" in config:
        options["estimators"] = instantiate(config["estimator"])
    return STUDIES[command](site_of(config), **options)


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


def study(command: str, words: Sequence[str]) -> None:
    request, warnings = parse(words), list[str]()
    if request.multirun:
        raise InputError(f"Only gpbounds run takes -m. Call {command} once for each value.")
    if request.shown is not None:
        return show(request, command)
    config = configure(request.points[0], base_of(request), command)
    announce_code([config] if request.config else [])
    with messages(warnings):
        plan = config["floor_plan"] and read_floor_plan(Path(config["floor_plan"]).expanduser())
        extent = None if plan is None else checked_extent(config["floor_extent"])
        work = _study(command, config)
        inputs = dict(work.site.survey.hashes)
        for chosen in work.estimators.values() if isinstance(work, Replay) else ():
            inputs |= chosen.inputs if isinstance(chosen, UserFilter) else {}
        with locked(config["out"], command) as folder:
            check_same_job(folder, config, inputs, command)
            result = work()
            title = f"{config['model']['name']}, {result.record['title']}"
            more = {"title": title, "floor_extent": extent, "inputs": inputs, "warnings": warnings}
            result = replace(result, record={**result.record, **more}, _floor_plan=plan)
            write_result(folder, result, as_yaml(config))
            write_pictures(folder, result)
    lines = {"replay": _replay_lines, "map": _map_lines, "place": _place_lines}[command](result)
    account = (f"  {line}" for line in result.record["account"])
    print(title, *account, *lines, "", f"Results: {folder}", sep="\n")
