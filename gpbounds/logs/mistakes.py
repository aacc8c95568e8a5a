"""Slips in handing over a log, which would otherwise pass for faults of the model."""

from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.filtering.estimates import leaps
from gpbounds.logs.log import Log
from gpbounds.logs.streams import LogColumns
from gpbounds.logs.suspicions import exactly
from gpbounds.tables.fills import Suspect, suspects

LEAP = 1e8  # times the usual standard deviation, which leaves half of a double's digits


def _suspected_fills(log: Log) -> Iterator[tuple[str, Suspect]]:
    """Each with what it is among. A truth or an input may well rest at one value for long."""
    for name, column in zip(log.names, log.y.T, strict=True):
        for suspect in suspects(column):
            yield f"readings of {name}", suspect
    others = {f"true values of {state}": track for state, track in log.truth.items()}
    if isinstance(log.columns, LogColumns):
        for name, values in log.columns.inputs().items():
            if values.dtype.kind == "f":
                others[f"values of {name}"] = values
    for what, values in others.items():
        for suspect in suspects(values):
            if suspect.is_far and suspect.value != 0:
                yield what, suspect


def warn_of_fill_values(log: Log) -> None:
    """If a value such as -999 stands out among the readings, the truth or the inputs."""
    first = next(_suspected_fills(log), None)
    if first is None:
        return
    what, suspect = first
    value = exactly(suspect.value)
    cure = f"give log.missing={value}" if log.inputs else "replace it with NaN"
    warn(
        f"{log.name}: {suspect.times:,} {what} are exactly {value}. If that stands for no "
        f"reading, {cure}."
    )


def warn_of_leaps(log: Log, deviations: Array) -> None:
    """`deviations` (steps, size) are those that the filter expects of the innovations."""
    for column, factor in zip(deviations.T, leaps(deviations), strict=True):
        if factor > LEAP:
            warn(
                f"{log.name}: the prediction for step {np.nanargmax(column) + 1:,} is {factor:.1g} "
                "times as uncertain as usual, so rounding may spoil the results near it. Narrow "
                "the prior, or look at the time step there: dates count their seconds from 1970."
            )
            return
