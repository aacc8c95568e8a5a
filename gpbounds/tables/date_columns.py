"""Dates that stand apart from their times of day: in a column of their own, or in three."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.tables.cells import has_no_value, matches
from gpbounds.tables.dates import HOUR, as_times
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.table import Table

DATE_NAME = re.compile(r".*dat(e|um).*|day|fecha")
PARTS = "yy|yyyy|yr|year", "mm|mo|month", "dd|dy|day", "hh|hr|hour", "mm|mn|min|minute", "ss|second"
UNITS = HOUR, 60, 1


def _parts(names: Sequence[str]) -> list[int]:
    """The columns of the year, month and day, and of as much of the time as follows them."""
    words = [name.lower() for name in names]
    for first in range(len(words)):
        fits = [re.fullmatch(part, word) for part, word in zip(PARTS, words[first:], strict=False)]
        count = fits.index(None) if None in fits else len(fits)
        if count >= 3:
            return list(range(first, first + count))
    return []


def _joined_dates(table: Table, places: Sequence[int]) -> pa.ChunkedArray | None:
    year, month, day = (table.text(place) for place in places[:3])
    if not matches(year, r"^\d{4}$").all():
        return None
    return pc.binary_join_element_wise(year, month, day, "-")


def dates_for(table: Table, place: int) -> pa.ChunkedArray | None:
    """The dates of a column with times of day. An empty one is the date above it."""
    names = table.header.cells
    dated = [
        other
        for other, name in enumerate(names)
        if other != place
        and DATE_NAME.fullmatch(name_and_unit(name)[0])
        and table.holds_times(other)
    ]
    if not dated:
        parts = _parts(names)
        return _joined_dates(table, parts) if parts else None
    cells = table.text(min(dated, key=lambda other: abs(other - place)))
    return pc.fill_null_forward(pc.if_else(has_no_value(cells), None, cells)).fill_null("")


def times_of_parts(table: Table) -> Array | None:
    """Seconds since 1970, from columns such as Year, Month, Day and Hour."""
    parts = _parts(table.header.cells)
    dates = _joined_dates(table, parts) if parts else None
    if dates is None:
        return None
    seconds = as_times(dates, "the date", table.keys).seconds
    for place, unit in zip(parts[3:], UNITS, strict=False):
        seconds = seconds + unit * table.parsed(place).values
    return seconds if np.isfinite(seconds).all() else None
