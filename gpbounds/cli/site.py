"""`gpbounds replay`, `map` and `place`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpbounds.catalogue import instantiate
from gpbounds.cli.arguments import parse_single
from gpbounds.cli.config import configure
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.run import base_of, show
from gpbounds.cli.stored import Config, announce_code, dump, stored
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError
from gpbounds.estimators.python import UserFilter
from gpbounds.results.files import write_pictures, write_result
from gpbounds.results.floor_plan import checked_extent, read_floor_plan
from gpbounds.site.commands.accuracy_map import AccuracyMap
from gpbounds.site.commands.placement import Placement
from gpbounds.site.commands.replay import Replay
from gpbounds.site.commands.summary import summary
from gpbounds.site.model import Site

STUDIES = {"replay": Replay, "map": AccuracyMap, "place": Placement}
COMMON = ("model", "survey", "estimator", "floor_plan", "floor_extent", "config_dir", "out")


def site_of(config: Config) -> Site:
    parts = {key: v for key, v in config["model"].items() if key not in ("name", "_target_")}
    if "survey" not in parts:
        raise InputError("This command takes a model of a survey, such as case1.")
    parts.pop("gp_error", None)  # It is of simulated runs, and a site has none.
    return Site.of(**instantiate(parts))


def _study(command: str, config: Config) -> Replay | AccuracyMap | Placement:
    options = {key: value for key, value in config.items() if key not in COMMON}
    if "estimator" in config:
        options["estimators"] = instantiate(config["estimator"])
    return STUDIES[command](site_of(config), **options)


def study(command: str, words: Sequence[str]) -> None:
    request = parse_single(command, words)
    if request.shown is not None:
        show(request, command)
        return
    config = configure(request.points[0], base_of(request, command), command)
    if request.config:
        announce_code([config])
    warnings: list[str] = []
    with messages(warnings):
        plan = extent = None
        if config["floor_plan"]:
            plan = read_floor_plan(Path(config["floor_plan"]).expanduser())
            extent = checked_extent(config["floor_extent"])
        work = _study(command, config)
        inputs = dict(work.site.survey.hashes)
        if isinstance(work, Replay):
            for chosen in work.estimators.values():
                if isinstance(chosen, UserFilter):
                    inputs |= chosen.files
        kept = stored(config)
        with locked(config["out"], command) as folder:
            check_same_job(folder, kept, inputs, command)
            result = work()
            title = f"{config['model']['name']}, {result.record['title']}"
            more = {"title": title, "floor_extent": extent, "inputs": inputs, "warnings": warnings}
            result = replace(result, record={**result.record, **more}, _floor_plan=plan)
            result = replace(
                result, record={**result.record, "summary": "\n".join(summary(result))}
            )
            write_result(folder, result, dump(kept))
            write_pictures(folder, result)
    print(result, "", f"Results: {folder}", sep="\n")
