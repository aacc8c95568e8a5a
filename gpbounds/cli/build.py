"""From a config to the experiment that it describes."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpbounds.catalogue import choices, instantiate
from gpbounds.cli.filters import believed
from gpbounds.cli.stored import Config
from gpbounds.errors import InputError, check_count
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.percentiles import runs_needed
from gpbounds.experiment.runner import RunOptions
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.functions.user_code import describe, imported_hashes, importing_from
from gpbounds.logs.detaching import build_beside
from gpbounds.logs.files import LogFiles
from gpbounds.logs.log import Log
from gpbounds.logs.streams import LogColumns
from gpbounds.logs.trips import Trip, with_log, with_trip
from gpbounds.logs.with_terms import extended_for
from gpbounds.models.extension.extending import extended
from gpbounds.models.extension.terms import listed_terms
from gpbounds.models.model import Model
from gpbounds.models.outage import Outage, with_outage
from gpbounds.models.trip import DRAWN, RECORDED, on_tracks
from gpbounds.network.model import Network
from gpbounds.results.asked import SHARE, Asked, percentile_of
from gpbounds.results.report import Report
from gpbounds.views import inner

LOG_WORK = 500_000  # runs times steps, by default, for a log


def _own_model(section: Config, name: str, folder: Path) -> Any:
    """The model of a user's YAML, whose `_target_` may be in a module of theirs."""
    if "_target_" not in section:
        raise InputError(f'The model "{name}" needs `defaults: [python]` or a `_target_`.')
    try:
        with importing_from(folder), importing_from(Path.cwd()):
            model = inner(instantiate(section))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f'The model "{name}" cannot be made: {describe(error)}.') from error
    if not isinstance(model, Model | Network):
        raise InputError(f'The model "{name}" must be a Model, not a {type(model).__name__}.')
    if isinstance(model, Network):
        return model
    inputs = {**model.setting.inputs, **imported_hashes(folder), **imported_hashes(Path.cwd())}
    return replace(model, setting=replace(model.setting, inputs=inputs))


def logs_of(config: Config) -> list[Log]:
    return LogFiles(**config["log"]).read(partial(_model_on, config))


def without_terms(config: Config) -> tuple[Config, list[Any]]:
    """Return it without the model's error terms, and those.

    A model from a user's YAML may have an argument of that name, which is then no list of them.
    """
    section = dict(config["model"])
    errors = section.get("errors")
    listed = errors if isinstance(errors, list) else [errors]
    are_terms = all(isinstance(term, dict) and "kind" in term for term in listed)
    if not are_terms and section["name"] not in choices("model") and "file" not in section:
        return config, []
    section.pop("errors", None)
    return config | {"model": section}, [] if errors is None else listed_terms(errors)


def model_of(config: Config, log: Log | None = None) -> Any:
    model, terms = _model_on(config, log.columns if log else None), without_terms(config)[1]
    if not terms:
        return model
    if not isinstance(model, Model):
        raise InputError("model.errors goes with any model but wsn.")
    return extended_for(model, terms, log) if log else extended(model, terms)


def _model_on(config: Config, columns: LogColumns | None) -> Any:
    name = config["model"]["name"]
    section = {key: v for key, v in without_terms(config)[0]["model"].items() if key != "name"}
    if columns is not None and name == "wsn":
        raise InputError("A log goes with any model but wsn, whose returns are no fixed vector.")
    if columns is not None and section.get("_target_") == "gpbounds.models.python.python_model":
        section["log"] = columns
    if name in choices("model"):
        return instantiate(section)
    return _own_model(section, name, Path(config["config_dir"]).expanduser().absolute())


def options_of(config: Config) -> RunOptions:
    executor = instantiate({key: v for key, v in config["executor"].items() if key != "name"})
    return RunOptions(config["threads"], executor, config["precision"])


def _estimator(config: Config, name: str, log: Log | None) -> Any:
    section = config["estimator"][name]
    made = instantiate({key: v for key, v in section.items() if key not in ("use", "model")})
    if "model" not in section:
        return made
    build_believed = partial(model_of, believed(config, section["model"]), log)
    if config["model"]["name"] in choices("model") and "file" not in config["model"]:
        return Mismatched.of(name, made, build_believed())  # Our own models share nothing.
    steps = len(log.y) if log else config["steps"]
    check_count("steps", steps, Study.most_steps)
    return Mismatched.of(
        name, made, build_beside(build_believed, partial(model_of, config, log), steps)
    )


def estimators_of(config: Config, log: Log | None) -> dict[str, Any]:
    return {name: _estimator(config, name, log) for name in config["estimator"]}


def logs_and_first(config: Config) -> tuple[list[Log], Log | None]:
    """A run takes the first log, and its verdict is on all of them."""
    logs = logs_of(config) if "log" in config else []
    return logs, next(iter(logs), None)


def _usual_runs(config: Config, steps: int) -> int:
    """Those of a run on a log. On its trip they are cheap, and enough for the percentiles."""
    groups = max(2, LOG_WORK // (GROUPS * steps))
    if config["tracks"] == RECORDED:
        needed = max(map(runs_needed, asked_of(config).percentiles), default=0)
        groups = max(groups, math.ceil(needed / GROUPS))
    return min(1000, GROUPS * groups)


def simulated(config: Config, log: Log | None, trip: Trip | None = None) -> tuple[Any, int, int]:
    """The model, the runs and the steps. With a log they have its length, inputs and silences."""
    model, outage = model_of(config, log), Outage.of(config["outage"])
    runs, steps = config["runs"], config["steps"]
    if not isinstance(model, Model):
        if outage or config["tracks"] != DRAWN:
            raise InputError("tracks and outage go with any model but wsn, which has its routes.")
        return model, runs, steps
    model = on_tracks(model, config["tracks"])
    if log:
        model = with_log(model, log)
        steps = len(log.y) if steps is None else steps
        check_count(f"steps (at most those of {log.name})", steps, len(log.y))
    if trip:
        model = with_trip(model, trip, as_track=model.recorded)
    if outage:
        labels = log.innovation_names(model) if log else None
        model, steps = with_outage(model, outage, steps, labels)
    return model, _usual_runs(config, steps) if log and runs is None else runs, steps


def asked_of(config: Config) -> Asked:
    """A percentile that is to be reported need not be listed."""
    report = Report(**config["report"])
    step = report.step if isinstance(report.step, int) and report.step > 0 else None
    asked = Asked(
        percentiles=config["percentiles"],
        accuracy=config["accuracy"],
        budget=config["budget"],
        step=step,
        lost=config["lost_distance"],
    )
    if report.metric == SHARE and not asked.accuracy:
        raise InputError("report.metric=share_within needs a distance, such as accuracy=2.")
    if percentile := percentile_of(str(report.metric)):
        return replace(asked, percentiles=[*asked.percentiles, percentile])
    return asked


def build(config: Config, log: Log | None = None, trip: Trip | None = None) -> Study:
    estimators = estimators_of(config, log)
    bounds = instantiate(config["bound"])
    model, runs, steps = simulated(config, log, trip)
    plan: type[Study] = Experiment
    if isinstance(model, Network):
        from gpbounds.network.experiment import NetworkExperiment  # slow to import

        plan = NetworkExperiment
    seed, compile = config["seed"], config["compile"]
    return plan(model, estimators, bounds, runs, steps, seed, compile, asked=asked_of(config))
