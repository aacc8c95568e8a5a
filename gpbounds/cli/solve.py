"""`gpbounds solve`."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from gpbounds.catalogue import names
from gpbounds.cli.arguments import parse
from gpbounds.cli.build import asked_of, build, first_log, options_of
from gpbounds.cli.config import configure
from gpbounds.cli.destination import FREE, check_same_job, locked
from gpbounds.cli.run import base_of
from gpbounds.cli.settings import typed_values
from gpbounds.cli.stored import Config, announce_code, dump, flatten, stored
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError
from gpbounds.experiment.study import Study
from gpbounds.requirements.solving import Search, checked_ranges
from gpbounds.results.files import write_pictures, write_result
from gpbounds.results.report import Report


def _question(point: dict[str, str], base: Config) -> Config:
    """Take `vary.*` and `target` out of the keys and out of the stored config."""
    own = {key: point.pop(key) for key in list(point) if key == "target" or key.startswith("vary.")}
    typed, kept = typed_values(own), base.pop("vary", {})
    vary = {key.removeprefix("vary."): ends for key, ends in typed.items() if key != "target"}
    if not (vary := vary or (dict(flatten(kept)) if isinstance(kept, dict) else {})):
        raise InputError('Say what to vary, as in "vary.model.args.sigma=[0.1,10]".')
    return {"vary": vary, "target": typed.get("target", base.pop("target", None))}


def _with_source(point: dict[str, str], base: Config | None, varied: Sequence[str]) -> None:
    """By default it is the filter that is varied, named or stored, or else best.

    It need not be among the choices.
    """
    config = configure(point, base)
    tuned = [key.split(".")[1] for key in varied if key.startswith("estimator.")]
    named = [*config["estimator"]] * ("estimator" in point or base is not None)
    source = config["report"]["source"] or [*tuned, *named, "best"][0]
    point["report.source"] = source
    if source not in {**config["estimator"], **config["bound"]}:
        point["bound" if source in names("bound") else "estimator"] = source
    if source in config["estimator"] or point.get("estimator") == source:
        point.setdefault("bound", "best" if config["report"]["metric"] == "headroom" else "none")
    else:
        point.setdefault("estimator", "none")


def solve(words: Sequence[str]) -> None:
    request, warnings = parse(words), list[str]()
    if request.multirun:
        raise InputError("Only gpbounds run takes -m. Call solve once for each value.")
    point, base = request.points[0], base_of(request, "solve")
    question = _question(point, base or {})
    ranges = checked_ranges(question["vary"])
    _with_source(point, base, list(ranges))

    def config_at(values: Mapping[str, float]) -> Config:
        return configure(point | {key: repr(float(value)) for key, value in values.items()}, base)

    config = config_at({key: own.at(0.5) for key, own in ranges.items()})
    kept = stored(config) | question
    if request.shown is not None:
        return print(dump(kept), end="")
    announce_code([config] if request.config else [])
    with messages(warnings):
        log = first_log(config)

        def study(values: Mapping[str, float]) -> Study:
            return build(config_at(values), log)

        report = Report(**config["report"]).of_requirement(asdict(asked_of(config)))
        search = Search(study, ranges, question["target"], report, options_of(config))
        with locked(config["out"], "solve") as folder:
            job = {key: value for key, value in kept.items() if key not in FREE}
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
    print(result, "", f"Results: {folder}", sep="\n")
