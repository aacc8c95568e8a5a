"""From a config to the experiment that it describes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpbounds.catalogue import choices, chosen, instantiate
from gpbounds.cli.filters import believed
from gpbounds.cli.stored import Config
from gpbounds.errors import InputError, check_count
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.runner import RunOptions
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.functions.user_code import describe, imported_hashes, importing_from
from gpbounds.logs.checking import check_logs
from gpbounds.logs.detaching import build_beside
from gpbounds.logs.files import LogFiles
from gpbounds.logs.filters import named_judge
from gpbounds.logs.log import Log
from gpbounds.logs.streams import LogColumns
from gpbounds.models.model import Model, with_silences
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


def model_of(config: Config, log: Log | None = None) -> Any:
    return _model_on(config, log.columns if log else None)


def _model_on(config: Config, columns: LogColumns | None) -> Any:
    name = config["model"]["name"]
    section = {key: value for key, value in config["model"].items() if key != "name"}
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


def first_log(config: Config) -> Log | None:
    return logs_of(config)[0] if "log" in config else None


def simulated(config: Config, log: Log | None) -> tuple[Any, int, int]:
    """The model, the runs and the steps. With a log they have its length, inputs and silences."""
    model = model_of(config, log)
    runs, steps = config["runs"], config["steps"]
    if not log:
        return model, runs, steps
    log.readings(model)
    if steps is None:
        steps = len(log.y)
    check_count(f"steps (at most those of {log.name})", steps, len(log.y))
    setting = model.setting
    account = [*setting.account, f"with the length, inputs and silences of {log.name}"]
    setting = replace(setting, account=account, inputs={**setting.inputs, **log.inputs})
    setting = replace(setting, seconds=log.seconds)
    if runs is None:
        runs = min(1000, GROUPS * max(2, LOG_WORK // (GROUPS * steps)))
    return replace(with_silences(model, log.y), setting=setting), runs, steps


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


def build(config: Config, log: Log | None = None) -> Study:
    estimators = estimators_of(config, log)
    bounds = instantiate(config["bound"])
    model, runs, steps = simulated(config, log)
    plan: type[Study] = Experiment
    if isinstance(model, Network):
        from gpbounds.network.experiment import NetworkExperiment  # slow to import

        plan = NetworkExperiment
    seed, compile = config["seed"], config["compile"]
    return plan(model, estimators, bounds, runs, steps, seed, compile, asked=asked_of(config))


def checked_log(config: Config, log: Log) -> dict[str, Any]:
    """What a run's record keeps of the check of its model against the log."""
    name = config["checked_by"]
    own = estimators_of(config, log)
    filters = {name: own.get(name) or chosen("estimator", name, {})} if name else {}
    filters = filters if named_judge(filters) else {}
    seed, compile = config["seed"], config["compile"]
    result = check_logs(partial(model_of, config), [log], filters, seed, compile, smooth=False)
    errors = result.metrics[result.metrics.metric == "rmse"]
    kept = "filter", "believable", "tests", "doubts", "caveat", "logs", "reading_groups"
    return {key: result.record[key] for key in kept} | {
        "rmse": dict(zip(errors.component, errors.value, strict=True))
    }
