"""`gpbounds solve`."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from gpbounds.catalogue import names
from gpbounds.cli.arguments import parse_single
from gpbounds.cli.build import asked_of, build, logs_and_first, options_of
from gpbounds.cli.config import configure, keep_logged_model
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.differences import FREE, differences
from gpbounds.cli.run import base_of
from gpbounds.cli.settings import typed_values
from gpbounds.cli.stored import Config, announce_code, dump, flatten, stored
from gpbounds.cli.terminal import messages
from gpbounds.cli.trips import logged_trip
from gpbounds.errors import InputError
from gpbounds.experiment.study import Study
from gpbounds.requirements.parameters import checked_ranges, middles
from gpbounds.requirements.solving import ParameterSearch
from gpbounds.requirements.trials import Job
from gpbounds.results.files import note_on_files, write_pictures, write_result
from gpbounds.results.report import Report


def _take_question(point: dict[str, str], base: Config) -> Config:
    """Take `vary.*` and `target` out of the keys and out of the stored config."""
    own = {key: point.pop(key) for key in list(point) if key == "target" or key.startswith("vary.")}
    typed = typed_values(own)
    kept = base.pop("vary", {})
    vary = {key.removeprefix("vary."): ends for key, ends in typed.items() if key != "target"}
    if not vary and isinstance(kept, dict):
        vary = dict(flatten(kept))
    if not vary:
        raise InputError('Say what to vary, as in "vary.model.args.sigma=[0.1,10]".')
    return {"vary": vary, "target": typed.get("target", base.pop("target", None))}


def _add_source(point: dict[str, str], base: Config | None, varied: Sequence[str]) -> None:
    """Set `report.source` in the point, and add it to the choices if it is not among them.

    By default it is the filter that is varied, named or stored, or else best.
    """
    config = configure(point, base)
    candidates = [key.split(".")[1] for key in varied if key.startswith("estimator.")]
    if "estimator" in point or base is not None:
        candidates.extend(config["estimator"])
    source = config["report"]["source"] or next(iter(candidates), "best")
    point["report.source"] = source
    if source not in {**config["estimator"], **config["bound"]}:
        point["bound" if source in names("bound") else "estimator"] = source
    if source in config["estimator"] or point.get("estimator") == source:
        point.setdefault("bound", "best" if config["report"]["metric"] == "headroom" else "none")
    else:
        point.setdefault("estimator", "none")


def solve(words: Sequence[str]) -> None:
    request = parse_single("solve", words)
    point = request.points[0]
    base = base_of(request, "solve")
    question = _take_question(point, base or {})
    ranges = checked_ranges(question["vary"])
    _add_source(point, base, list(ranges))

    def config_at(values: Mapping[str, float]) -> Config:
        return configure(point | {key: repr(float(value)) for key, value in values.items()}, base)

    config = config_at(middles(ranges))
    if "log" in config:
        config.pop("logged_model", None)
        keep_logged_model(config, configure(point, base))
    kept = stored(config) | question
    if request.shown is not None:
        print(dump(kept), end="")
        return
    if request.config:
        announce_code([config])
    warnings: list[str] = []
    with messages(warnings):
        logs, log = logs_and_first(config)
        build(config, log)  # to refuse what cannot run before the log is checked
        trip = logged_trip(config, logs, checks_changes=False) if log else None
        if trip:
            varied = [key for key in ranges if key.startswith("model.")]
            changed = list(dict.fromkeys([*trip.check.get("changed", ()), *varied]))
            trip = trip._replace(check={**trip.check, "changed": changed})

        def study(values: Mapping[str, float]) -> Study:
            return build(config_at(values), log, trip)

        report = Report(**config["report"]).of_requirement(asdict(asked_of(config)))
        search = ParameterSearch(study, ranges, question["target"], report, options_of(config))
        with locked(config["out"], "solve") as folder:
            job = Job({key: value for key, value in kept.items() if key not in FREE}, differences)
            check_same_job(folder, kept, None, "solve")
            try:
                result = search(folder, job, config["model"]["name"])
            except KeyboardInterrupt as stop:
                where = shlex.quote(f"out={folder}")
                stop.add_note(
                    f"Finished trials are saved. To go on, repeat the command with {where}"
                )
                raise
            result = replace(result, record={**result.record, "warnings": warnings})
            write_result(folder, result, dump(kept))
            write_pictures(folder, result)
    print(result, "", f"Results: {folder}", *note_on_files(result), sep="\n")
