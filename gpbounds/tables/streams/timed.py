"""A stream with its rows in the order of their times, and what is amiss with those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.notes import Notes
from gpbounds.tables.order import NEAR, is_safe_to_sort, with_rows, without_copies
from gpbounds.tables.streams.stamps import NO_TIME, Stamps

SECOND = 10**9  # nanoseconds
SAME_TIME = 1000  # nanoseconds
RECORDED = "recorded"  # a bag's column of the times at which its messages arrived
ROS_CLOCKS = "header.stamp", RECORDED


@dataclass(frozen=True, eq=False)
class TimedStream:
    name: str
    contents: Contents
    times: Array  # nanoseconds, in order
    stamps: Stamps  # as they stand in the file
    unit: str

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.contents)

    @property
    def first(self) -> int:
        return int(self.times[0])

    @property
    def last(self) -> int:
        return int(self.times[-1])

    @property
    def clock(self) -> str:
        """Its column and unit, as a summary names them."""
        is_dated = self.stamps.column in self.contents.times or self.stamps.column in ROS_CLOCKS
        return self.stamps.column if is_dated else f"{self.stamps.column} in {self.unit}"

    @cached_property
    def period(self) -> float:
        """The usual step in nanoseconds, or 0 if it has only one time."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > SAME_TIME])) if (steps > SAME_TIME).any() else 0.0

    def shifted(self, nanoseconds: int) -> "TimedStream":
        return replace(self, times=self.times + nanoseconds)


def longest_usual_step(times: Array) -> float:
    """A longer one is a gap. Rows may come in bursts, so the median would be no measure."""
    steps = np.diff(times)
    steps = steps[steps > SAME_TIME]
    return NEAR * float(np.quantile(steps, 0.9, method="lower")) if len(steps) else 0.0


def _check_falls(name: str, stream: TimedStream, is_forced: bool, notes: Notes) -> None:
    """Of a stream whose rows are still in the file's order."""
    seconds = (stream.times - stream.times.min()) / SECOND
    steps = np.diff(seconds)
    if (steps <= 0).all():
        notes.assume(f"{name}: rows reversed, as {stream.stamps.column} runs backwards")
        return
    row, fall = int(steps.argmin()), -steps.min()
    usual = np.median(np.diff(np.unique(seconds)))
    is_safe = is_forced or is_safe_to_sort(seconds, dated=False)
    if is_safe or fall <= max(1, NEAR * usual):
        notes.assume(
            f"{name}: rows sorted, as its clock jumps back {(steps < 0).sum():,} time(s), by up "
            f"to {fall:.3g} s at row {row + 2:,}"
        )
        return
    cure = "Split the file there"
    if RECORDED in stream.contents.arrays and stream.stamps.column != RECORDED:
        cure = f"Take the recorder's clock with log.time.{name}={RECORDED}"
    raise InputError(
        f"The clock of {name} jumps back by {fall:,.6g} s at row {row + 2:,} of "
        f"{stream.contents.file}, as if it wrapped or started again. {cure}, or give "
        "log.order=time to sort the rows all the same."
    )


def in_order(
    name: str, contents: Contents, stamps: Stamps, unit: str, is_forced: bool, notes: Notes
) -> TimedStream:
    """With `is_forced`, the rows are sorted whatever speaks against it."""
    times = stamps.nanoseconds(unit)
    rows = np.flatnonzero(times != NO_TIME)
    notes.dropped[f"row(s) of {name} without a time"] += len(times) - len(rows)
    if (np.diff(times[rows]) < 0).any():
        _check_falls(name, TimedStream(name, contents, times[rows], stamps, unit), is_forced, notes)
    distinct = np.intersect1d(rows, without_copies(contents, times), assume_unique=True)
    notes.dropped[f"row(s) of {name} that copy another"] += len(rows) - len(distinct)
    rows = distinct[np.argsort(times[distinct], kind="stable")]
    if not np.array_equal(rows, np.arange(len(times))):
        contents = with_rows(contents, len(times), rows)
    return TimedStream(name, contents, times[rows], stamps, unit)
