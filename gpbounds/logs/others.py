"""Estimates of a log that another program made."""

from gpbounds.arrays import Array
from gpbounds.estimators.file import FileEstimates
from gpbounds.logs.log import Log
from gpbounds.models.model import Model
from gpbounds.results.estimates import LogShape


def stored_estimates(estimator: FileEstimates, model: Model, log: Log) -> tuple[Array, Array]:
    return estimator.of_log(
        LogShape(model.states, log.truth, len(log.y), log.rows_moved, log.times)
    )
