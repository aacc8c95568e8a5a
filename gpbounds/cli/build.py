"""From a config to the experiment that it describes."""

from gpbounds.catalogue import instantiate
from gpbounds.cli.config import Config
from gpbounds.errors import check_count
from gpbounds.experiment.plan import Experiment
from gpbounds.experiment.threads import MOST_THREADS


def build(config: Config) -> Experiment:
    if config["threads"] is not None:
        check_count("threads", config["threads"], MOST_THREADS)
    estimators, bounds = instantiate(config["estimator"]), instantiate(config["bound"])
    model = instantiate({key: value for key, value in config["model"].items() if key != "name"})
    return Experiment(model, estimators, bounds, config["runs"], config["steps"], config["seed"])
