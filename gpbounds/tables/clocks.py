"""Telling which column times the rows of a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.names import name_and_unit, names_a_time, places_of, without_unit

# Any other name may mean something else, so its values must look like a clock's too.
SURE_NAMES = "time", "timestamp", "datetime", "date"
COUNTER_NAME = re.compile(
    r"t|ts|k|(?i:step|year|day|hour|minute|epoch|frame|sample|lap|secs?|seconds|millis)"
)
MOSTLY = 0.8  # of a clock's steps go in one direction, or are of one length
UNIX = 1e8  # seconds, past which a number can hardly be a duration


class Clock(NamedTuple):
    name: str
    times: Array  # NaN where a row has none
    dated: bool  # whether they were written as dates or times of day

    @property
    def is_sure(self) -> bool:
        """Whether it can hardly be anything else, such as a temperature or the length of a step."""
        known = self.times[np.isfinite(self.times)]
        if self.dated or np.median(known) > UNIX or _is_evenly_spread(known):
            return True
        return name_and_unit(self.name)[0] in SURE_NAMES and _runs_one_way(known)


def _is_evenly_spread(times: Array) -> bool:
    """Whether they are a clock's at a steady rate, once they are sorted."""
    steps = np.diff(np.unique(times))
    if len(steps) < 3:
        return False
    usual = np.median(steps)
    return bool((np.abs(steps - usual) <= 0.25 * usual).mean() >= MOSTLY)


def _runs_one_way(times: Array) -> bool:
    steps = np.diff(times)
    moves = steps[steps != 0]
    return bool(len(moves) and max((moves > 0).mean(), (moves < 0).mean()) >= MOSTLY)


def could_be_clock(times: Array) -> bool:
    """Whether these numbers can be the times of rows, in whatever order the rows are."""
    if len(times) < 2:
        return False
    is_mostly_distinct = len(np.unique(times)) > len(times) / 2
    is_shuffled = is_mostly_distinct and (_is_evenly_spread(times) or np.median(times) > UNIX)
    return _runs_one_way(times) or is_shuffled


def _rank(clock: Clock) -> tuple[bool, bool, int] | None:
    """The higher, the likelier it times the rows. None if it cannot."""
    rows, times = len(clock.times), clock.times[np.isfinite(clock.times)]
    if len(times) < max(2, rows / 2) or not np.ptp(times):
        return None
    distinct = len(np.unique(times))
    is_fine = distinct > rows / 2
    last_word = without_unit(clock.name).rpartition(".")[2]
    may_be_named = names_a_time(clock.name) or COUNTER_NAME.fullmatch(last_word)
    is_named = name_and_unit(clock.name)[0] in SURE_NAMES or (
        may_be_named and could_be_clock(times)
    )
    if not (is_named or (clock.dated and is_fine)):
        return None
    # A column that is in order is the best sign that the file is, unless it is coarse.
    return is_fine and bool((np.diff(times) >= 0).all()), clock.dated, distinct


def _candidates(contents: Contents, rows: int) -> dict[str, Clock]:
    return {
        name: Clock(name, values, name in contents.times)
        for name, values in (contents.arrays | contents.times).items()
        if values.shape == (rows,) and values.dtype.kind == "f"
    }


def find_clock(contents: Contents, rows: int, measured: Sequence[str]) -> Clock | None:
    """The `measured` columns are none, though one may be a time of flight."""
    clocks = _candidates(contents, rows)
    names = list(clocks)
    readings = {names[i] for name in measured for i in places_of(name, names)}
    ranks = {
        name: rank
        for name, clock in clocks.items()
        if name not in readings and (rank := _rank(clock))
    }
    return clocks[max(ranks, key=lambda name: ranks[name])] if ranks else None


def named_clock(contents: Contents, rows: int, name: str) -> Clock:
    """The column that the key `log.order` or `log.time` names."""
    clock = _candidates(contents, rows).get(Columns(contents).full_name(name))
    if clock is None or np.isnan(clock.times).any():
        raise InputError(f'"{name}" of {contents.file} has no time for each row.')
    return clock
