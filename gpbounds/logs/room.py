"""Making a model ready for a log, unless that cannot fit in memory."""

from collections.abc import Mapping
from typing import Any

from gpbounds.errors import InputError
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.memory import GIB, available_bytes
from gpbounds.experiment.recorded import plan_for
from gpbounds.logs.log import Log
from gpbounds.models.model import Model

# The numbers that a check holds for each step, as measured.
FOR_A_STATE, FOR_A_READING = 11, 10
COVARIANCES = 4  # of a filter that cannot take the log in stretches, with its smoother


def check_room(model: Model, filters: Mapping[str, Any], log: Log) -> None:
    states = len(model.states)
    numbers = FOR_A_STATE * states + FOR_A_READING * model.measurement.size
    cure = "Use a part of the log"
    for name, chosen in filters.items():
        if not isinstance(chosen, ExtendedKalman | UnscentedKalman):
            numbers += COVARIANCES * states**2
            cure += f", or ekf or ukf in place of {name}"
            break
    need, have = 8 * numbers * len(log.y), available_bytes()
    if need > have:
        raise InputError(
            f"The {len(log.y):,} steps of {log.name} need about {need / GIB:,.1f} GiB of memory, "
            f"and {have / GIB:,.1f} GiB are available. {cure}."
        )


def ready_for(
    model: Model, filters: Mapping[str, Any], log: Log, seed: int, compile: bool
) -> Model:
    """Return the model with its functions checked. Refuse filters that cannot run on the log."""
    steps = len(log.readings(model))
    check_room(model, filters, log)
    return plan_for(model, filters, steps, seed, compile, keeps_runs=False).model
