"""Slips in handing over a log, which would otherwise pass for faults of the model."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.logs.log import Log

FEWEST_VALUES, OFTEN = 10, 5
LEAP = 1e8  # times the usual standard deviation, which leaves half of a double's digits


def warn_of_fill_values(log: Log) -> None:
    """If the least or the greatest reading comes far more often than any other, as -999 would."""
    for name, column in zip(log.names, log.y.T, strict=True):
        values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        if len(values) <= FEWEST_VALUES:
            continue
        # A sensor that saturates repeats its end too, and that is seldom a round number.
        is_round = round(values[end := 0 if counts[0] > counts[-1] else -1], 2) == values[end]
        if is_round and counts[end] >= OFTEN * counts[1:-1].max():
            value = f"{values[end]:.10g}"
            cure = f"give log.missing={value}" if log.inputs else "replace it with NaN"
            return warn(
                f"{log.name}: {counts[end]:,} readings of {name} are exactly {value}. If that "
                f"stands for no reading, {cure}."
            )


def warn_of_leaps(log: Log, deviations: Array) -> None:
    """`deviations` (steps, size) are those that the filter expects of the innovations."""
    for column in deviations.T:
        known = column[column > 0]
        if len(known) and (factor := known.max() / np.median(known)) > LEAP:
            return warn(
                f"{log.name}: the prediction for step {np.nanargmax(column) + 1:,} is {factor:.1g} "
                "times as uncertain as usual, so rounding may spoil the results near it. Narrow "
                "the prior, or look at the time step there: dates count their seconds from 1970."
            )
