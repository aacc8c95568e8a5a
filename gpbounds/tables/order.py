"""The rule for times that run backwards or repeat, in a table with a row for each step."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.formats import TableFile
from gpbounds.tables.names import name_and_unit, names_a_time, places_of, without_unit

AS_IN_FILE = "file"
# Any other name may mean something else, so its values must look like a clock's too.
SURE_NAMES = "time", "timestamp", "datetime", "date"
COUNTER_NAME = re.compile(r"t|ts|k|(?i:step|year|day|epoch|frame|sample|secs?|seconds|millis)")
ONE_WAY = 0.8  # the share of a clock's steps that go in one direction
UNIX = 1e8  # seconds, past which a number can hardly be a duration
LATE_ROWS = 10  # by which a row may come too late, where more mean a clock that starts again


class Order(NamedTuple):
    """`rows` are those to keep, in the order of their times; None if no order can be trusted."""

    rows: Array | None
    copies: int = 0  # the rows that are left out, as they repeat another in full
    remark: str = ""  # what was done, or why nothing could be
    may_be_no_clock: bool = False


def _is_evenly_spread(times: Array) -> bool:
    """Whether they are a clock's at a steady rate, once they are sorted."""
    steps = np.diff(np.unique(times))
    if len(steps) < 3:
        return False
    usual = np.median(steps)
    return bool((np.abs(steps - usual) <= 0.25 * usual).mean() >= ONE_WAY)


def _runs_one_way(times: Array) -> bool:
    steps = np.diff(times)
    moves = steps[steps != 0]
    return bool(len(moves) and max((moves > 0).mean(), (moves < 0).mean()) >= ONE_WAY)


def could_be_clock(times: Array) -> bool:
    """Whether these numbers can be the times of rows, in whatever order the rows are."""
    if len(times) < 2:
        return False
    is_mostly_distinct = len(np.unique(times)) > len(times) / 2
    is_shuffled = is_mostly_distinct and (_is_evenly_spread(times) or np.median(times) > UNIX)
    return _runs_one_way(times) or is_shuffled


def clock_among(columns: Mapping[str, Array], dated: set[str]) -> str | None:
    """The column that times the rows. `dated` are those that were written as dates or times."""
    ranked = []
    for name, values in columns.items():
        times = values[np.isfinite(values)]
        if len(times) < max(2, len(values) / 2) or not np.ptp(times):
            continue
        distinct = len(np.unique(times))
        is_named = name_and_unit(name)[0] in SURE_NAMES
        if names_a_time(name) or COUNTER_NAME.fullmatch(without_unit(name).rpartition(".")[2]):
            is_named = is_named or could_be_clock(times)
        if is_named or (name in dated and distinct > len(values) / 2):
            rises = bool((np.diff(times) >= 0).all())
            # A column that is in order is the best sign that the file is, unless it is coarse.
            ranked.append((rises and distinct > len(values) / 2, name in dated, distinct, name))
    return max(ranked, key=lambda rank: rank[:-1])[-1] if ranked else None


def _without_copies(times: Array, are_same: Callable[[Array, Array], Array]) -> Array:
    """The rows, less the copies of earlier ones. Under a coarse clock, equal rows are chance."""
    order = np.argsort(times, kind="stable")
    tied = np.flatnonzero(np.diff(times[order]) == 0)
    copied = are_same(order[tied], order[tied + 1])
    if not len(tied) or copied.mean() < 0.9:
        return np.arange(len(times))
    return np.delete(np.arange(len(times)), order[tied + 1][copied])


def _starts_again(times: Array) -> bool:
    """Whether a stretch of the times goes back over another, and is not just a few late rows."""
    falls = np.flatnonzero(np.diff(times) < 0) + 1
    stops = np.append(falls[1:], len(times))
    most = min(LATE_ROWS, len(times) // 4)
    for start, stop in np.column_stack([falls, stops])[stops - falls > most]:
        before, after = times[:start], times[start:stop]
        passed = before[(after[0] <= before) & (before <= after[-1])]
        if len(passed) > most and (after <= passed.max()).sum() > most:
            return True
    return False


def order_by(
    name: str,
    times: Array,
    are_same: Callable[[Array, Array], Array],
    *,
    dated: bool = False,
    forced: bool = False,
) -> Order:
    """`are_same` tells which pairs of rows are equal in every column.

    With `forced`, the rows are sorted whatever speaks against it.
    """
    rows = _without_copies(times, are_same)
    copies = len(times) - len(rows)
    own = times[rows]
    known = own[np.isfinite(own)]
    steps = np.diff(known)
    ties = len(known) - len(np.unique(known))
    repeats = f"{ties:,} row(s) repeat the {name} of the one before, and are steps of their own"
    if (steps >= 0).all():
        return Order(rows, copies, repeats if ties else "")
    if (steps <= 0).all():
        return Order(rows[::-1], copies, f"rows reversed, as {name} runs backwards")

    fall = int(rows[np.isfinite(own)][(steps < 0).argmax() + 1])
    if len(known) < len(own):
        return Order(None, remark=f"{name} goes back at row {fall + 1:,}, and some rows lack it")
    if not forced:
        if not (dated or could_be_clock(own)):
            # It may be no clock, but the length of each step.
            return Order(None, remark=f"{name} is in no order", may_be_no_clock=True)
        forwards = own if (steps > 0).sum() >= (steps < 0).sum() else -own
        if _starts_again(forwards):
            remark = f"{name} goes back at row {fall + 1:,}, over times that other rows have"
            return Order(None, remark=remark)
    late = int((steps < 0).sum())
    remark = f"rows sorted by {name}, which went back {late:,} time(s)"
    if ties:
        remark += f"; {repeats}"
    return Order(rows[np.argsort(own, kind="stable")], copies, remark)


def _row_axis(values: Array, rows: int) -> int | None:
    return values.shape.index(rows) if rows in values.shape else None


def _same_rows(contents: Contents, rows: int, first: Array, second: Array) -> Array:
    same = np.ones(len(first), bool)
    for name, values in contents.arrays.items():
        axis = _row_axis(values, rows)
        if axis is not None and name not in contents.unnamed:
            by_row = np.moveaxis(values, axis, 0).reshape(rows, -1)
            a, b = by_row[first], by_row[second]
            same &= ((a == b) | (pd.isna(a) & pd.isna(b))).all(1)
    return same


def _vectors(contents: Contents, rows: int) -> dict[str, Array]:
    """The columns that could be the clock."""
    return {
        name: values
        for name, values in (contents.arrays | contents.times).items()
        if values.shape == (rows,) and values.dtype.kind == "f"
    }


def rows_in_order(
    contents: Contents, rows: int, stated: str | None, file: TableFile, measured: Sequence[str]
) -> Array | None:
    """Which of the rows to take, and in what order. None if no clock tells.

    `stated` is the key `log.order`: "file" to leave them as they are, or the column to sort by.
    The `measured` columns are no clock, though one may be a time of flight.
    A clock that starts again is moved to the faults of `contents`: a model that does not read the
    time may not care, so only one that does is refused.
    """
    if stated == AS_IN_FILE:
        return None
    vectors, file_name = _vectors(contents, rows), contents.file
    if stated is None:
        names = list(vectors)
        readings = {names[i] for name in measured for i in places_of(name, names)}
        others = {name: values for name, values in vectors.items() if name not in readings}
        name = clock_among(others, set(contents.times))
    else:
        name = Columns(contents).full_name(stated)
        if name not in vectors or np.isnan(vectors[name]).any():
            raise InputError(f'log.order: "{name}" of {file_name} has no time for each row.')
    if name is None:
        return None
    are_same = partial(_same_rows, contents, rows)
    dated = name in contents.times
    order = order_by(name, vectors[name], are_same, dated=dated, forced=stated is not None)
    if order.rows is not None:
        file.notes.dropped["row(s) that copy another"] += order.copies
        if order.remark:
            file.notes.assume(order.remark)
        return order.rows

    doubt = f"{file_name}: {order.remark}."
    if file.keys.section == "log":
        doubt += (
            f' Give log.order={AS_IN_FILE} to keep the rows as they are, or "log.order={name}" to '
            "sort them; several trips go in files of their own."
        )
    warn(doubt)
    if not order.may_be_no_clock:
        contents.arrays.pop(name, None)
        contents.faults[name] = doubt
    return None


def with_rows(contents: Contents, rows: int, taken: Array) -> Contents:
    """With the `taken` ones alone, in each array that has so many `rows`."""
    arrays = {}
    for name, values in contents.arrays.items():
        axis = _row_axis(values, rows)
        arrays[name] = values if axis is None else values.take(taken, axis)
    return replace(contents, arrays=arrays)
