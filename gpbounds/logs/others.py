"""Estimates of a log that another program made."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.estimators.file import FileEstimates
from gpbounds.logs.columns import LogColumns, read_columns
from gpbounds.logs.log import Log
from gpbounds.models.model import Model
from gpbounds.tables.notes import Notes


def _rows(columns: LogColumns, numbering: str | None, count: int, steps: int) -> Array:
    """The row of each step from 1."""
    wanted = np.arange(1, steps + 1)
    if numbering:
        ks = columns.numbers(numbering)
        if len(np.unique(ks)) < len(ks) or not np.isin(wanted, ks).all():
            raise InputError(f"{columns.file} must have one row for each k from 1 to {steps:,}.")
        return np.argsort(ks)[np.searchsorted(np.sort(ks), wanted)]
    if count != steps:
        raise InputError(
            f"{columns.file} has {count:,} rows, and the log {steps:,} steps. Give a row for each "
            "step from 1, or number the rows in a column k."
        )
    return wanted - 1


def stored_estimates(estimator: FileEstimates, model: Model, log: Log) -> tuple[Array, Array]:
    """The means (steps, states) and their covariances, with NaN for what the file leaves out."""
    states, size = list(model.states), len(model.states)
    columns = read_columns(*estimator.content(), list(log.truth), Notes(section="log"))
    whole = next((name for name in ("mean", "y") if name in columns and name not in states), None)
    if whole and columns[whole].shape[1:] == ((size,) if size > 1 else ()):
        mean = columns.numbers(whole).reshape(-1, size)
        cov = columns.numbers("cov") if "cov" in columns else np.full(mean.size * size, np.nan)
        if cov.size != mean.size * size:
            raise InputError(f"{columns.file}: cov must have the shape {(*mean.shape, size)}.")
        cov = cov.reshape(-1, size, size)
    else:
        given = {state: columns.numbers(state) for state in log.truth}
        unknown = np.nan * next(iter(given.values()))
        mean = np.column_stack([given.get(state, unknown) for state in states])
        cov = np.array(
            [
                [columns.get(f"cov_{a}_{b}", columns.get(f"cov_{b}_{a}", unknown)) for a in states]
                for b in states
            ],
            float,
        ).T
    numbering = next((n for n in ("k", "step") if n in columns and n not in states), None)
    rows = _rows(columns, numbering, len(mean), len(log.y))
    return mean[rows], cov[rows]
