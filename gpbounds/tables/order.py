"""The rule for times that run backwards or repeat, in a table with a row for each step.

Rows are sorted only where that is sure to give the order in which they were recorded. A clock may
also wrap, start again or be set back, and sorting would then scramble rows that are in order.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.tables.clocks import Clock
from gpbounds.tables.contents import Contents
from gpbounds.tables.dates import HOUR
from gpbounds.tables.notes import Notes

NEAR = 3.5  # usual steps, within which a row is only late
SHUFFLED = 0.35  # the share of the steps that go each way, from which the rows are in no order


def row_axis(values: Array, rows: int) -> int | None:
    return values.shape.index(rows) if rows in values.shape else None


def _same_rows(contents: Contents, rows: int, first: Array, second: Array) -> Array:
    """Which of these pairs of rows are equal in every column that has a name."""
    same = np.ones(len(first), bool)
    for name, values in contents.arrays.items():
        axis = row_axis(values, rows)
        if axis is not None and name not in contents.unnamed:
            by_row = np.moveaxis(values, axis, 0).reshape(rows, -1)
            a, b = by_row[first], by_row[second]
            same &= ((a == b) | (pd.isna(a) & pd.isna(b))).all(1)
    return same


def without_copies(contents: Contents, times: Array) -> Array:
    """The rows, less the copies of earlier ones. Under a coarse clock, equal rows are chance."""
    rows = np.arange(len(times))
    order = np.argsort(times, kind="stable")
    tied = np.flatnonzero(np.diff(times[order]) == 0)
    if not len(tied):
        return rows
    copied = _same_rows(contents, len(times), order[tied], order[tied + 1])
    return np.delete(rows, order[tied + 1][copied]) if copied.mean() >= 0.9 else rows


def is_safe_to_sort(times: Array, dated: bool) -> bool:
    """Of times that mostly rise, and fall somewhere."""
    steps = np.diff(times)
    falls = -steps[steps < 0]
    distinct = np.unique(times)
    if len(falls) > SHUFFLED * len(steps) and len(falls) > 3:
        return len(distinct) > 0.9 * len(times)
    usual = np.median(np.diff(distinct))
    if dated and usual < HOUR and (np.abs(falls + usual - HOUR) < usual / 2).any():
        return False  # The clocks went back in autumn.
    if falls.max() <= NEAR * usual:
        # A few equal times beside a fall are those of a clock that was set back.
        ties = len(times) - len(distinct)
        is_rare = len(falls) < 0.2 * len(steps) or len(falls) == 1
        # So are rows that would come far closer together than any in the file do.
        is_crowded = np.diff(distinct).min() < np.abs(steps[steps != 0]).min() / NEAR**2
        return is_rare and not (0 < ties < len(times) / 4 or is_crowded)
    # Stretches that are out of place fit together without a gap, and without an overlap.
    order = np.argsort(times, kind="stable")
    joints = np.diff(order) != 1
    gaps = np.diff(times[order])[joints]
    is_few = joints.sum() <= 3 * len(falls)
    return bool(is_few and (usual / NEAR <= gaps).all() and (gaps <= NEAR * usual).all())


def _doubt(contents: Contents, clock: Clock, cause: str, section: str) -> None:
    """Warn, and keep a sure clock from the model. One that does not read the time may not care."""
    message = f"{contents.file}: {cause}, so the rows stay as they are."
    if section == "log":
        message += (
            f' Give log.order=file if that is right, or "log.order={clock.name}" to sort them. '
            "Several trips go in files of their own."
        )
    warn(message)
    if clock.is_sure and contents.arrays.pop(clock.name, None) is not None:
        contents.faults[clock.name] = message


def rows_in_order(
    contents: Contents, clock: Clock, section: str, notes: Notes, forced: bool = False
) -> Array | None:
    """Which rows to take, in the order of their times. None if no order can be trusted.

    `section` is what the keys start with. With `forced`, they are sorted in any case.
    """
    name = clock.name
    rows = without_copies(contents, clock.times)
    timed = rows[np.isfinite(clock.times[rows])]
    times = clock.times[timed]
    steps = np.diff(times)
    if (steps < 0).any():
        if not (forced or clock.is_sure):
            _doubt(contents, clock, f"{name} does not rise, and may be no clock", section)
            return None
        direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
        if (steps <= 0).all():
            rows = rows[::-1]
            notes.assume(f"rows reversed, as {name} runs backwards")
        elif forced or (
            len(timed) == len(rows) and is_safe_to_sort(direction * times, clock.dated)
        ):
            rows = rows[np.argsort(times, kind="stable")]
            notes.assume(f"rows sorted by {name}, which went back {(steps < 0).sum():,} time(s)")
        else:
            row = timed[(direction * steps < 0).argmax() + 1] + 1
            cause = f"{name} goes back at row {row:,}, as if its clock wrapped or started again"
            _doubt(contents, clock, cause, section)
            return None
    notes.dropped["row(s) that copy another"] += len(clock.times) - len(rows)
    ties = len(times) - len(np.unique(times))
    if ties:
        notes.assume(f"{ties:,} row(s) repeat the {name} of the one before, and are steps too")
    return rows


def with_rows(contents: Contents, rows: int, taken: Array) -> Contents:
    """With the `taken` ones alone, in each array that has so many `rows`."""

    def chosen(arrays: dict[str, Array]) -> dict[str, Array]:
        kept = {}
        for name, values in arrays.items():
            axis = row_axis(values, rows)
            kept[name] = values if axis is None else values.take(taken, axis)
        return kept

    return replace(
        contents,
        arrays=chosen(contents.arrays),
        times=chosen(contents.times),
        remainders=chosen(contents.remainders),
        rows=None if contents.rows is None else len(taken),
    )
