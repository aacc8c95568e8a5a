"""Dates that were saved as plain numbers: a spreadsheet's serial days, or 20240531."""

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.tables.dates import DAY
from gpbounds.tables.keys import AS_WRITTEN, NUMBERED_DATES, ReadingKeys
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import Notes

SERIAL_OF_1970 = 25_569
# The years 1990 to 2050, and 1800 to 2100.
LIKELY = {"serial": (32_874, 54_789), "yyyymmdd": (18_000_101, 21_000_101)}


def _seconds(values: Array, kind: str) -> Array:
    if kind == "serial":
        return np.round((values - SERIAL_OF_1970) * DAY, 3)
    digits = pd.Series(values).map("{:.10g}".format)
    days = pd.to_datetime(digits, format="%Y%m%d", errors="coerce").to_numpy("datetime64[s]")
    return (days - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def numbered_dates(values: Array, name: str, keys: ReadingKeys, notes: Notes) -> Array | None:
    """Seconds since 1970, if the key `date_format` says that this column of times holds such dates.

    Without the key they stay as they are, since seconds can be just as large. A remark says so.
    """
    known = values[np.isfinite(values)]
    if keys.date_format in NUMBERED_DATES:
        seconds = _seconds(values, keys.date_format)
        return seconds if np.isfinite(seconds).sum() == len(known) else None
    letters, unit = name_and_unit(name)
    if keys.date_format == AS_WRITTEN or unit or not len(known):
        return None
    for kind, (low, high) in LIKELY.items():
        if low <= known.min() and known.max() < high and np.isfinite(_seconds(known, kind)).all():
            first = pd.Timestamp(_seconds(known[:1], kind)[0], unit="s")
            key = f"{keys.section}.date_format"
            remark = (
                f"{name} is taken as plain numbers. If {known[0]:.12g} is the date "
                f"{first:%Y-%m-%d}, give {key}={kind}; if not, {key}={AS_WRITTEN} says so"
            )
            if "date" in letters or kind == "yyyymmdd":
                warn(f"{remark}.")
            else:
                notes.assume(remark)
    return None
