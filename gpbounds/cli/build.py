"""From a config to the experiment that it describes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gpbounds.catalogue import choices, instantiate
from gpbounds.cli.filters import believed
from gpbounds.cli.stored import Config
from gpbounds.errors import InputError
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.runner import RunOptions
from gpbounds.experiment.study import Study
from gpbounds.functions.user_code import describe, imported_hashes, importing_from
from gpbounds.models.model import Model
from gpbounds.network.experiment import NetworkExperiment
from gpbounds.network.model import Network
from gpbounds.site.model import Site
from gpbounds.views import inner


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


def site_of(config: Config) -> Site:
    parts = {key: v for key, v in config["model"].items() if key not in ("name", "_target_")}
    if "survey" not in parts:
        raise InputError("This command takes a model of a survey, such as case1.")
    parts.pop("gp_error", None)  # It is of simulated runs, and a site has none.
    return Site.of(**instantiate(parts))


def model_of(config: Config) -> Any:
    name = config["model"]["name"]
    section = {key: value for key, value in config["model"].items() if key != "name"}
    if name in choices("model"):
        return instantiate(section)
    return _own_model(section, name, Path(config["config_dir"]).expanduser().absolute())


def options_of(config: Config) -> RunOptions:
    executor = instantiate({key: v for key, v in config["executor"].items() if key != "name"})
    return RunOptions(config["threads"], executor, config["precision"])


def _estimator(config: Config, name: str) -> Any:
    section = config["estimator"][name]
    made = instantiate({key: v for key, v in section.items() if key not in ("use", "model")})
    if "model" not in section:
        return made
    return Mismatched.of(name, made, model_of(believed(config, section["model"])))


def build(config: Config) -> Study:
    estimators = {name: _estimator(config, name) for name in config["estimator"]}
    bounds = instantiate(config["bound"])
    model = model_of(config)
    plan = NetworkExperiment if isinstance(model, Network) else Experiment
    return plan(
        model, estimators, bounds, *(config[key] for key in ("runs", "steps", "seed", "compile"))
    )
