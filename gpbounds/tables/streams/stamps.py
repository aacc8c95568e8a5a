"""The column that times a stream's rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.clocks import could_be_clock, find_clock
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.names import SECONDS, SHORT, name_and_unit, names_a_time
from gpbounds.tables.notes import some
from gpbounds.tables.unix_times import is_unix, ticks_at_1970, unix_unit

NO_TIME = np.iinfo(np.int64).min
LATEST = 4.6e18  # nanoseconds, so that a difference of two times fits 64 bits
COUNTERS = "k", "step", "year", "day", "hour", "minute", "frame", "sample", "lap"
OTHER_CLOCKS = re.compile(
    r"(gps)?(i?tow|sow|secs?|seconds)(of(the)?(week|day))?|.*elapsed|ms|us|ns"
)
MAY_TIME = re.compile(r"(?i)time|stamp|epoch|millis|micros|nanos")
OWN_STAMP = re.compile(r"(.*[./])?header[./]stamp|field\.stamp")  # as ROS exports a message's
WHOLE_SECONDS = re.compile(r"((?:.*[._/])?)sec(s?)")  # beside a column of the nanoseconds


@dataclass(frozen=True)
class Stamps:
    """A clock's values, whose unit may still be unknown."""

    column: str
    values: Array  # NaN where a row has none
    remainders: Array | float = 0.0  # as in digits.py
    unit: str | None = None
    is_time_of_day: bool = False
    file: str = ""  # The streams of one table share their clock.

    @cached_property
    def known(self) -> Array:
        """The distinct values, in order."""
        return np.unique(self.values[np.isfinite(self.values)])

    @property
    def size(self) -> float:
        return float(np.median(self.known))

    @cached_property
    def step(self) -> float:
        """The usual one, or 0 if there is only one time."""
        return float(np.median(np.diff(self.known))) if len(self.known) > 1 else 0.0

    def nanoseconds(self, unit: str) -> Array:
        """NO_TIME where a row has none."""
        is_known = np.isfinite(self.values)
        values, start = np.where(is_known, self.values, self.size), 0
        scale = round(SECONDS[unit] * 1e9)
        if unit == "ns" and not self.unit and (ticks := ticks_at_1970(self.size)):
            start, scale = ticks, 100
        if np.abs(values - start).max() * scale > LATEST:
            raise InputError(
                f'The times in "{self.column}" reach {np.abs(values).max():.3g} {unit}, which is '
                "past the limit of 145 years from their zero. Is that their unit?"
            )
        whole = np.floor(values)
        rest = np.round((values - whole + np.nan_to_num(self.remainders)) * scale)
        exact = (whole.astype(np.int64) - start) * scale + rest.astype(np.int64)
        return np.where(is_known, exact, NO_TIME)


def _stated_unit(contents: Contents, name: str) -> str | None:
    if name in contents.times:
        return "s"
    letters, unit = name_and_unit(name)
    unit = contents.units.get(name) or unit or SHORT.get(letters, "")
    return unit if unit in SECONDS else None


def _of_column(contents: Contents, name: str) -> Stamps:
    if name in contents.faults:
        raise InputError(contents.faults[name])
    values = contents.times.get(name, contents.arrays.get(name))
    assert values is not None
    if values.ndim != 1 or values.dtype != float or not np.isfinite(values).any():
        raise InputError(f'{contents.file}: "{name}" holds no time for each row.')
    stamps = Stamps(name, values, contents.remainders.get(name, 0.0), _stated_unit(contents, name))
    if unix_unit(stamps.size) or contents.clock:  # There, a sender without a time writes zero.
        later = stamps.known[stamps.known > 0]
        if len(later) > 1 and later[0] > 1000 * stamps.step and (values == 0).any():
            stamps = replace(stamps, values=np.where(values == 0, np.nan, values))
    return replace(stamps, is_time_of_day=name in contents.times and not is_unix(stamps.size))


def _of_two_columns(contents: Contents, name: str) -> Stamps | None:
    """From whole seconds, and the nanoseconds beside them."""
    match = WHOLE_SECONDS.fullmatch(name)
    if not match:
        return None
    for word in "nanosec", "nsec":
        fine = contents.arrays.get(f"{match[1]}{word}{match[2]}")
        if fine is not None and fine.dtype == float and contents.arrays[name].dtype == float:
            seconds = contents.arrays[name]
            values = seconds + fine / 1e9
            return Stamps(name, values, fine / 1e9 - (values - seconds), "s")
    return None


def stamps_in(contents: Contents, name: str) -> Stamps:
    """Those of the column that has this name in the file."""
    stamps = _of_two_columns(contents, name) or _of_column(contents, name)
    return replace(stamps, file=contents.file)


def _runs(values: Array) -> bool:
    return values.ndim == 1 and values.dtype == float and could_be_clock(values[values > 0])


def _rises(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps))


def _has_clear_unit(contents: Contents, name: str) -> bool:
    if name in contents.times or _stated_unit(contents, name):
        return True
    return unix_unit(float(np.nanmedian(contents.arrays[name]))) is not None


def counts_steps(name: str) -> bool:
    """Whether the column may well put rows in order, but says nothing of seconds."""
    return name_and_unit(name)[0] in COUNTERS


def likeliest_clock(contents: Contents, rows: int, measured: Sequence[str] = ()) -> str | None:
    """The name of the column that times the rows, if any seems to."""
    if contents.clock:
        return contents.clock
    arrays = {name: own for name, own in contents.arrays.items() if own.shape == (rows,)}
    for name, values in arrays.items():
        joined = _of_two_columns(contents, name)
        if (joined and _runs(joined.values)) or (OWN_STAMP.fullmatch(name) and _runs(values)):
            return name
    clock = find_clock(contents, rows, measured)
    is_found = clock is not None and not counts_steps(clock.name)
    if clock and is_found and _has_clear_unit(contents, clock.name):
        return clock.name
    for name, values in arrays.items():
        is_rival = name not in measured and MAY_TIME.search(name) and _runs(values)
        if is_rival and unix_unit(float(np.nanmedian(values))):
            return name
    if clock and is_found:
        return clock.name
    for name, values in arrays.items():
        if name in measured or values.dtype != float:
            continue
        letters, unit = name_and_unit(name)
        is_too_short_to_tell = rows < 3 and (names_a_time(name) or letters == "t")
        may_be_clock = OTHER_CLOCKS.fullmatch(letters) or (not letters and unit in SECONDS)
        if name in contents.times or is_too_short_to_tell or (may_be_clock and _runs(values)):
            return name
    if (
        "column1" in arrays
        and arrays["column1"].dtype == float
        and "column1" not in contents.unnamed
    ):
        return "column1" if _rises(arrays["column1"]) else None
    return None


def stamps_of(contents: Contents, rows: int, stream: str, named: str | None) -> Stamps:
    """`named` is the value of the key `log.time`."""
    name = Columns(contents).full_name(named) if named else likeliest_clock(contents, rows)
    if name is None:
        timelike = [own for own in contents.faults if names_a_time(own)]
        if timelike:
            raise InputError(contents.faults[timelike[0]])
        raise InputError(
            f"{contents.file} has no column that is clearly its time. Name one in "
            f"log.time.{stream}. It has: {some([*contents.arrays], 40)}."
        )
    return stamps_in(contents, name)
