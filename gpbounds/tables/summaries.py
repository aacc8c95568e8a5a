"""The rule for summary rows: totals, means and footers, with a label or without one.

A word such as "average" is no proof, since a column of modes may hold it. A summary also breaks the
pattern of the rows around it, or repeats a statistic of those above.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tables.cells import (
    column_of,
    filled,
    has_no_value,
    joined,
    look_like_values,
    matches,
    plain_floats,
    rows_of,
)
from gpbounds.tables.dates import are_times
from gpbounds.tables.names import names_a_time
from gpbounds.tables.numbers import as_numbers, number_in
from gpbounds.tables.sheet import Sheet

LABEL = (
    r"(?i)^((grand|sub)[ -]?)?(totals?|totale|sum|summe|somme|suma|gesamt|average|avg|mean|median"
    r"|mittelwert|moyenne|media|min|minimum|max|maximum|count|rmse?|std|stdev|sd|var|variance"
    r"|(std|st|standard)\.?[ _]?(dev|deviation)|合计|总计|合計|平均)[.:]?$"
)
ID = re.compile(r"(?i)(?=.*[a-df-z])(?=.*\d)[\w:-]+")  # such as B7, or an address
LAST_ROWS = 12  # in which a footer may begin
SAMPLE = 200  # rows above those, which show the pattern of each column
MOST_CLOCKS = 8  # columns, from the left, that are tried as one
FEWEST = 3  # rows, of which a summary is made
FEWEST_UNMARKED = 12  # the same, where nothing but its numbers marks a row as one
CHANCE = 1e-4  # that a row of data matches a statistic, below which it is taken for a summary
CHANCE_APART = 0.02  # the same, for rows that a blank line sets apart
STATISTICS: dict[str, Callable[[Array], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "std": np.std,
    "sample std": lambda values: np.std(values, ddof=1),
    "min": np.min,
    "max": np.max,
}


class _Pattern(NamedTuple):
    """Of each column, in some rows of data."""

    numeric: Array
    always_filled: Array
    is_clock: Array  # by its name or its dates
    counts_on: Array  # as a clock does, and any other column that never turns back

    @classmethod
    def of(cls, sheet: Sheet, names: Sequence[str], rows: Array) -> "_Pattern":
        cells = joined(rows_of(column, rows) for column in sheet.columns)
        values = look_like_values(cells).reshape(-1, len(rows))
        empty = has_no_value(cells).reshape(-1, len(rows))
        numeric = values.sum(1) > 4 * (~(values | empty)).sum(1)
        always_filled = empty.sum(1) <= len(rows) // 40  # but for a summary or two
        is_clock, counts_on = np.zeros((2, len(sheet.columns)), bool)
        for place in np.flatnonzero(numeric & always_filled).tolist()[:MOST_CLOCKS]:
            column = rows_of(sheet.columns[place], rows)
            is_named = place < len(names) and names_a_time(names[place])
            is_clock[place] = is_named or are_times(column)
            steps = np.diff(_known(as_numbers(column).values))
            one_way = (steps >= 0).all() or (steps <= 0).all()
            counts_on[place] = is_clock[place] or (one_way and np.count_nonzero(steps) >= FEWEST)
        return cls(numeric, always_filled, is_clock, counts_on)


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _goes_on(times: Array, following: float) -> bool:
    """Whether it follows them closely, as their mean or their sum would not."""
    span = times[-1] - times[0]
    return bool(span and 0 <= (following - times[-1]) / span <= 0.25)


def _half_of_last_digit(cell: str, value: float) -> float:
    decimals = re.search(r"[.,](\d*)$", cell)
    if "e" in cell.lower():
        return 1e-6 * abs(value)
    return max(0.5 * 10.0 ** -len(decimals[1] if decimals else ""), 1e-12 * abs(value))


@dataclass
class _Body:
    """The rows above a suspected summary."""

    sheet: Sheet
    names: Sequence[str]
    rows: Array
    column: Callable[[int], Array]  # the numbers of a column, in these rows and those after them

    @cached_property
    def pattern(self) -> _Pattern:
        return _Pattern.of(self.sheet, self.names, self.rows[-SAMPLE:])

    @property
    def ends_in_a_blank(self) -> bool:
        """Whether the only blank line since the first row comes right after the last."""
        first, last = self.sheet.lines[self.rows[[0, -1]]]
        blanks = [line for line, _ in self.sheet.blanks if line > first]
        return bool(blanks) and blanks[0] == last + 1

    def chance_of_match(self, cells: list[str], statistic: str) -> float:
        """That data would equal the statistic as closely as these cells do. 1 if they do not."""
        chance = 1.0
        for place in np.flatnonzero(self.pattern.numeric).tolist():
            value = number_in(cells[place])
            if not np.isfinite(value):
                continue
            above = _known(self.column(place)[: len(self.rows)])
            if len(above) < FEWEST:
                continue
            slack = _half_of_last_digit(cells[place], value)
            with np.errstate(all="ignore"):
                if not abs(value - STATISTICS[statistic](above)) <= 1.001 * slack:
                    return 1.0
                chance *= slack / max(slack, above.std())
        return chance

    def goes_on_with(self, cells: list[str]) -> bool:
        """Whether the row continues a time or a counter."""
        for place in np.flatnonzero(self.pattern.counts_on).tolist():
            above = rows_of(self.sheet.columns[place], self.rows[-SAMPLE:])
            recent = _known(as_numbers(above).values)
            if not len(recent):  # They are dates.
                return bool(look_like_values(column_of([cells[place]]))[0])
            if _goes_on(recent, number_in(cells[place])):
                return True
        return False


def _is_summary(body: _Body, cells: list[str]) -> bool:
    """Of a row near the end."""
    pattern, row = body.pattern, column_of(cells)
    values, empty = look_like_values(row), has_no_value(row)
    first = int(filled(row).argmax())
    is_labelled = not (values[first] or empty[first] or re.search(r"\d", cells[first]))
    if is_labelled and re.match(LABEL, cells[first]):
        if pattern.numeric[first] or (pattern.always_filled & empty).any():
            return True
        return any(body.chance_of_match(cells, statistic) < 1 for statistic in STATISTICS)
    is_text = re.search(r"[^\W\d_]{3}", cells[first]) and not (empty[first] or are_times(row))
    rest = slice(first + 1, None)
    stands_alone = empty[rest].all() if values[first] else not values[rest].any()
    if is_text and stands_alone and pattern.numeric.sum() > 1:
        return bool(pattern.always_filled.any())  # a footer of words alone
    if is_labelled and pattern.counts_on[first]:
        return True
    if body.goes_on_with(cells):
        return False
    if pattern.is_clock.any() and empty[pattern.is_clock].all():
        return True
    if (pattern.counts_on & empty).any():
        return any(body.chance_of_match(cells, statistic) < 1 for statistic in STATISTICS)
    if len(body.rows) < FEWEST_UNMARKED or cells == body.sheet.row(body.rows[-1]):
        return False
    if body.ends_in_a_blank:
        return any(body.chance_of_match(cells, name) < CHANCE_APART for name in STATISTICS)
    # A time that is the sum or the mean of the others is already a strong sign.
    limit = 1 if pattern.is_clock.any() else CHANCE
    return any(body.chance_of_match(cells, statistic) < limit for statistic in ("sum", "mean"))


def _is_plainly_data(sheet: Sheet, rows: Array) -> bool:
    """Whether the last row starts with a time that goes on, or with a number and has an id.

    That is so in most files, and spares them the slower tests.
    """
    firsts = plain_floats(rows_of(sheet.columns[0], rows[-SAMPLE:]))
    if firsts is None or not np.isfinite(firsts).all():
        return False
    if (np.diff(firsts) >= 0).mean() > 0.9 and _goes_on(firsts[:-1], firsts[-1]):
        return True
    return any(ID.fullmatch(cell) for cell in sheet.row(rows[-1]))


def _at_the_end(sheet: Sheet, names: Sequence[str], rows: Array) -> Array:
    """The last rows, from the first one that only summaries follow."""

    @cache
    def column(place: int) -> Array:
        return as_numbers(sheet.columns[place].take(rows)).values

    if len(rows) < 2 or _is_plainly_data(sheet, rows):
        return rows[:0]
    last = sheet.row(rows[-1])
    if not re.match(LABEL, last[0]) and _Body(sheet, names, rows[:-1], column).goes_on_with(last):
        return rows[:0]
    for count in range(min(LAST_ROWS, len(rows) // 2), 0, -1):
        body = _Body(sheet, names, rows[:-count], column)
        if all(_is_summary(body, sheet.row(row)) for row in rows[-count:]):
            return rows[-count:]
    return rows[:0]


def preamble_rows(sheet: Sheet, names: Sequence[str], data: Array) -> Array:
    """The first rows, where they have a label in place of the time, as limits or serial numbers do.

    A single one may also have nothing there.
    """
    rows, preamble = np.flatnonzero(data), np.zeros(len(data), bool)
    clocks = [place for place, name in enumerate(names[: len(sheet.columns)]) if names_a_time(name)]
    if not clocks or len(rows) < 2 * LAST_ROWS:
        return preamble
    cells = rows_of(sheet.columns[clocks[0]], rows[:SAMPLE])
    if plain_floats(cells) is not None and filled(cells).all():
        return preamble
    timed = look_like_values(cells)
    count = int(timed.argmax())
    is_labelled = filled(cells)[:count].any() and not has_no_value(cells)[:count].any()
    has_units = count > 0 and not re.search(r"\d", "".join(sheet.row(rows[count - 1])))
    if count <= LAST_ROWS and timed[count:].all() and (is_labelled or has_units or count == 1):
        preamble[rows[:count]] = True
    return preamble


def summary_rows(sheet: Sheet, names: Sequence[str], data: Array) -> Array:
    """Which of the rows that are marked in `data` are summaries."""
    summaries = np.zeros(len(data), bool)
    summaries[_at_the_end(sheet, names, np.flatnonzero(data))] = True
    labelled = data & ~summaries & matches(sheet.columns[0], LABEL)
    others = np.flatnonzero(data & ~summaries & ~labelled)
    if labelled.any() and len(others):  # Subtotals, between the rows.
        pattern = _Pattern.of(sheet, names, others[:SAMPLE])
        lacks_time = np.zeros(len(data), bool)
        for place in np.flatnonzero(pattern.counts_on).tolist():
            lacks_time |= ~look_like_values(sheet.columns[place])
        summaries |= labelled & (lacks_time | pattern.numeric[0])
    return summaries
