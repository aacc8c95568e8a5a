"""From a config to the experiment that it describes."""

from gpbounds.catalogue import instantiate
from gpbounds.cli.config import Config
from gpbounds.errors import check_count
from gpbounds.experiment.plan import Experiment, NetworkExperiment, Plan
from gpbounds.experiment.threads import MOST_THREADS
from gpbounds.models.wsn import Network


def build(config: Config) -> Plan:
    if config["threads"] is not None:
        check_count("threads", config["threads"], MOST_THREADS)
    estimators, bounds = instantiate(config["estimator"]), instantiate(config["bound"])
    model = instantiate({key: value for key, value in config["model"].items() if key != "name"})
    plan = NetworkExperiment if isinstance(model, Network) else Experiment
    return plan(model, estimators, bounds, config["runs"], config["steps"], config["seed"])
