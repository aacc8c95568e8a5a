"""Dates and times that were saved as plain numbers: a spreadsheet's days, 20240531 or 235959."""

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.tables.dates import DAY, HOUR, days_passed
from gpbounds.tables.keys import AS_WRITTEN, NUMBERED_DATES, ReadingKeys
from gpbounds.tables.names import SECONDS, name_and_unit
from gpbounds.tables.notes import Notes

SERIAL_OF_1970 = 25_569
LIKELY_SERIALS = 32_874, 54_789  # the years 1990 to 2050
BY_LENGTH = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def _of_digits(values: Array) -> Array | None:
    """From 20240531, which may go on with the hour, the minute and the second."""
    length = len(f"{values.max():.0f}")
    if length == 17:  # with milliseconds
        return _of_digits(values / 1000)
    if length not in BY_LENGTH or not 18 <= values.min() / 10 ** (length - 2) < 21:
        return None
    digits = pd.Series(values.astype(np.int64)).astype(str)
    moments = pd.to_datetime(digits, format=BY_LENGTH[length], errors="coerce")
    seconds = (moments.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return seconds + values % 1 if np.isfinite(seconds).all() else None


def _of_clock_digits(values: Array) -> Array | None:
    """From 235959.5, as NMEA writes the time of day, or from 235959500."""
    if values.max() >= 240_000 and not (values % 1).any():
        values = values / 1000
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if values.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    clock = HOUR * hours + 60 * minutes + seconds
    return clock + DAY * days_passed(clock, in_order=True)


def _seconds(values: Array, kind: str) -> Array | None:
    """None if they are not all of that kind."""
    if kind == "serial":
        return np.round((values - SERIAL_OF_1970) * DAY, 3)
    return _of_digits(values) if kind == "yyyymmdd" else _of_clock_digits(values)


def _likely_kind(values: Array) -> str | None:
    if _of_digits(values[:1]) is not None and _of_digits(values) is not None:
        return "yyyymmdd"
    clock = _of_clock_digits(values)
    if clock is not None and len(np.unique(values)) > 3:
        # Read so, the steps are even where the plain numbers leap by 40 at each minute.
        plain, read = (np.diff(np.unique(own)) for own in (values, clock))
        if np.ptp(read) < np.ptp(plain) / 4 and np.ptp(read) < 4 * np.median(read):
            return "hhmmss"
    if LIKELY_SERIALS[0] <= values.min() and values.max() < LIKELY_SERIALS[1]:
        return "serial"
    return None


def numbered_dates(values: Array, name: str, keys: ReadingKeys, notes: Notes) -> Array | None:
    """Seconds, if the key `date_format` says that this column of times holds such numbers.

    Without the key they stay as they are, since seconds can be just as large. A remark says so.
    """
    is_known = np.isfinite(values)
    known = values[is_known]
    if keys.date_format == AS_WRITTEN or not len(known):
        return None
    if keys.date_format in NUMBERED_DATES:
        seconds = _seconds(known, keys.date_format)
        if seconds is None:
            return None
        converted = values.copy()
        converted[is_known] = seconds
        return converted
    letters, unit = name_and_unit(name)
    kind = None if unit in SECONDS else _likely_kind(known)
    if kind:
        key = f"{keys.section}.date_format"
        remark = (
            f"{name} is taken as plain numbers. If {known[0]:.15g} is {NUMBERED_DATES[kind]}, give "
            f"{key}={kind}; if not, {key}={AS_WRITTEN} says so"
        )
        if kind == "serial" and "date" not in letters:  # Seconds of the day look the same.
            notes.assume(remark)
        else:
            warn(f"{remark}.")
    return None
