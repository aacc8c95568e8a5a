"""Which rows under a header hold data. The others are counted in the notes."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.cells import COMMENT, filled, has_no_value, look_like_values, matches
from gpbounds.tables.header import RULE, Header
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.sheet import ERROR_CELLS, Sheet
from gpbounds.tables.summaries import preamble_rows, summary_rows

UNDER_THE_HEADER = "row(s) of units or names under the header"
FEWEST_WHOLE = 20  # rows, whose last cells show how many decimals a whole one has
ID_ROLES = "beacon", "id"


def _comments(sheet: Sheet, header: Header, below: Array) -> Array:
    """Rows that start with a comment mark, unless they are whole and the mark is part of an id."""
    first = sheet.columns[0]
    marked = below & matches(first, COMMENT)
    if not marked.any():
        return marked
    rows = np.flatnonzero(marked & ~has_no_value(first))
    cells, others = first.take(rows), first.filter(below & ~marked)
    certain = pc.is_in(pc.utf8_ltrim(cells, "#%/ "), pc.unique(others)).to_numpy()
    if len(others) and look_like_values(others[:100]).mean() > 0.9:
        certain[:] = True
    if not any(header.places.get(role) == 0 for role in ID_ROLES):
        certain |= matches(cells, rf"{COMMENT}( |$)")
    has_values = np.zeros(len(rows), bool)
    for column in sheet.columns[1:]:
        has_values |= look_like_values(column.take(rows))
    short = sheet.widths[rows] < np.median(sheet.widths[below])
    comments = np.zeros(len(marked), bool)
    comments[rows] = certain | short | ~has_values
    return comments


def _check_one_order(sheet: Sheet, header: Header, comments: Array) -> None:
    """Where the header is a comment, a later comment may give the columns in another order."""
    names = re.findall(r"\w+", " ".join(header.cells))
    for row in np.flatnonzero(comments)[:100].tolist():
        words = re.findall(r"\w+", " ".join(sheet.row(row)))
        if words != names and sorted(words) == sorted(names):
            raise InputError(
                f"{sheet.name}, line {sheet.lines[row]}: the columns are in another order from "
                "here on. Split the file there."
            )


def _drawn_lines(sheet: Sheet, below: Array) -> Array:
    drawn = below & matches(sheet.columns[0], f"^{RULE.pattern}$")
    for row in np.flatnonzero(drawn).tolist():
        drawn[row] = bool(RULE.fullmatch("".join(sheet.row(row))))
    return drawn


def _repeated_headers(sheet: Sheet, header: Header, below: Array) -> Array:
    """Files that were joined repeat all that stands above their data."""
    above = {tuple(sheet.row(row)) for row in range(max(0, header.start - 100), header.start)}
    above = {cells for cells in above if re.search(r"[^\W\d_]", "".join(cells))}
    repeated = below.copy()
    for place, column in enumerate(sheet.columns):
        known = pa.array([cells[place] for cells in above], pa.string())
        repeated &= pc.is_in(column, known).to_numpy()
        if not repeated.any():
            break
    for row in np.flatnonzero(repeated).tolist():
        repeated[row] = tuple(sheet.row(row)) in above
    return repeated


def _cut_row(sheet: Sheet, data: Array) -> Array:
    """The last row, if the file ends in it, and it lacks cells or decimals that all others have."""
    cut, others = np.zeros(len(data), bool), np.flatnonzero(data[:-1])[-1000:]
    if not (sheet.unfinished and data[-1] and len(others)):
        return cut
    width = int(sheet.widths[-1])
    cut[-1] = width < sheet.widths[others].min()
    if not cut[-1] and len(others) >= FEWEST_WHOLE:
        *whole, last = (
            len(re.split("[.,]", cell)[-1]) if re.search("[.,]", cell) else 0
            for cell in sheet.columns[width - 1].take([*others, len(data) - 1]).to_pylist()
        )
        is_fixed = len(set(whole)) == 1  # Otherwise a few decimals fewer are chance.
        cut[-1] = last < (min(whole) if is_fixed else min(whole) / 2)
    return cut


def _check_widths(sheet: Sheet, header: Header, data: Array, needed: int) -> None:
    if sheet.spaced:  # A gap would shift the cells after it, and nothing tells where it is.
        counts = np.sum([filled(column) for column in sheet.columns], axis=0)
        short = data & (counts < counts[data].max())
        if short.any():
            raise InputError(
                f"{sheet.name}, line {sheet.lines[short.argmax()]}: the row is short, with "
                f"{counts[short.argmax()]} cells of {counts[data].max()}, and spaces do not "
                "show which is empty. Write NaN there, or save it with commas."
            )
    wrong = sheet.widths < needed
    if header.cells:  # A longer row most often holds a decimal comma, which shifts its columns.
        for beyond in sheet.columns[len(header.cells) :]:
            wrong |= filled(beyond)
    if (wrong & data).any():
        row = (wrong & data).argmax()
        raise InputError(
            f"{sheet.name}, line {sheet.lines[row]}: the row has {sheet.widths[row]} cells "
            f"where {len(header.cells) or needed} are expected. Mend or drop it."
        )


def data_rows(sheet: Sheet, header: Header, needed: int, notes: Notes) -> Array:
    """`needed` is the number of cells that no row may lack."""
    data = np.arange(len(sheet.lines)) >= header.start
    if sheet.only_data:
        return np.flatnonzero(data)
    above = "row(s) above the header" if header.cells else "row(s) above the data"
    notes.dropped[above] += header.first_row
    if header.cells:
        notes.dropped[UNDER_THE_HEADER] += header.start - header.row - 1
    notes.dropped[ERROR_CELLS] += sheet.errors

    def set_aside(kind: str, rows: Array) -> None:
        notes.dropped[kind] += int(rows.sum())
        data[rows] = False

    set_aside("repeated header row(s)", _repeated_headers(sheet, header, data))
    comments = _comments(sheet, header, data)
    _check_one_order(sheet, header, comments)
    set_aside("comment row(s)", comments | _drawn_lines(sheet, data))
    set_aside(UNDER_THE_HEADER, preamble_rows(sheet, header.cells, data))
    set_aside("summary or footer row(s)", summary_rows(sheet, header.cells, data))
    if (cut := _cut_row(sheet, data)).any():
        set_aside("last row that is cut short", cut)
        notes.assume(CUT_OFF.format(Path(sheet.name).name))
    if not data.any():
        raise InputError(f"{sheet.name} has a header but no rows.")
    _check_widths(sheet, header, data, needed)
    return np.flatnonzero(data)
