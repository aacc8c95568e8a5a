"""Running an experiment from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpbounds.errors import InputError
from gpbounds.experiment.choosing import chosen
from gpbounds.experiment.plan import Experiment
from gpbounds.experiment.result import Result
from gpbounds.experiment.runner import run_experiment
from gpbounds.models.model import Model

Choices = str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None


def _made(group: str, given: Choices) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        given = {name: {} for name in ([given] if isinstance(given, str) else given)}
    return {name: chosen(group, name, options) for name, options in given.items() if name != "none"}


def run(
    model: Model,
    *,
    estimators: Choices = ("pf",),
    bounds: Choices = ("pcrb",),
    runs: int = 1000,
    steps: int = 30,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Simulate `model`, run the estimators on the same tracks, and compute the bounds.

    Both are named as on the command line, in a list, or in a mapping with their options:
    `{"pf": {"particles": 500}}`. `threads` defaults to all cores, and changes no number.
    """
    if not isinstance(model, Model):
        raise InputError(f"run takes a gpbounds.Model, not {type(model).__name__}.")
    plan = Experiment(
        model, _made("estimator", estimators), _made("bound", bounds), runs, steps, seed
    )
    return run_experiment(plan, threads)
