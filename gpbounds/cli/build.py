"""From a config to the objects that it describes."""

from typing import Any

from hydra.utils import get_object

from gpbounds.cli.config import Config, every_choice
from gpbounds.errors import InputError, check_count
from gpbounds.experiment.plan import Experiment, Mismatch
from gpbounds.experiment.threads import MOST_THREADS


def _instantiate(node: Any) -> Any:
    """Hydra's `instantiate` would wrap our errors, and read "${" in a path as a reference."""
    if not isinstance(node, dict):
        return node
    arguments = {key: _instantiate(value) for key, value in node.items() if key != "_target_"}
    return get_object(node["_target_"])(**arguments) if "_target_" in node else arguments


def build(config: Config) -> Experiment:
    if config["threads"] is not None:
        check_count("threads", config["threads"], MOST_THREADS)
    estimators, bounds = _instantiate(config["estimator"]), _instantiate(config["bound"])
    model = _instantiate({key: value for key, value in config["model"].items() if key != "name"})
    try:
        return Experiment(
            model, estimators, bounds, config["runs"], config["steps"], config["seed"]
        )
    except Mismatch as error:
        everything = _instantiate(every_choice(error.kind))
        working = [name for name, choice in everything.items() if not choice.obstacle(model)]
        raise InputError(f"{error} Choose from: {', '.join(working or ['none'])}.") from None
