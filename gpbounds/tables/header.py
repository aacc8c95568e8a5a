"""The header finder: where the data of a sheet begin, and what the rows above call each column."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from gpbounds.tables.names import name_and_unit, places_of, split_index
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.top import Top

MOST_HEADERS = 50  # rows that are tried as the header
MOST_BELOW = 3  # rows of units or further names between the header and the data
RULE = re.compile(r"[-=_+:*| ]{3,}")  # a line that is drawn with characters
UNIT_LIKE = re.compile(
    r"[(\[].*[)\]]|.*[/°%^].*|-|[cmk]?m|[mun]?s|sec|deg|rad|dbm?|1", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    start: int  # the first row of data
    cells: list[str] = field(default_factory=list)  # the names; none in a file without a header
    units: list[str] = field(default_factory=list)  # of each column, or empty
    long_names: list[str] = field(default_factory=list)  # with the rows above and below the name
    row: int = 0  # that holds the names
    first_row: int = 0  # of all that belong to the header
    places: Mapping[str, int] = field(default_factory=dict)  # the column of each role, if any

    def unit(self, column: str | int) -> str:
        place = self.places.get(column) if isinstance(column, str) else column
        return self.units[place] if place is not None and place < len(self.units) else ""

    def places_of(self, name: str) -> list[int]:
        return places_of(name, self.cells) or places_of(name, self.long_names)

    def has(self, name: str) -> bool:
        return bool(self.places_of(name) or self.places_of(split_index(name)[0]))


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return list(cells[:width]) + [""] * (width - len(cells))


def _carried_right(cells: Sequence[str], width: int) -> list[str]:
    """A label over merged cells is stored in the first of them."""
    labels, last = [], ""
    for cell in _padded(cells, width):
        last = "" if cell.startswith("Unnamed: ") else cell or last
        labels.append(last)
    return labels


def _is_units(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell]
    return sum(bool(UNIT_LIKE.fullmatch(cell)) for cell in present) >= len(present) / 2


def _unit_in(cell: str) -> str:
    """Of a row of units, which may have them bare or in brackets."""
    name, unit = name_and_unit(cell)
    return unit if unit or not name else name_and_unit(f"({cell})")[1]


def _header_at(top: Top, row: int) -> Header:
    names, start, below = top.cells(row), row + 1, []
    while start - row <= MOST_BELOW and top.continues_header(start):
        cells = top.cells(start)
        if not RULE.fullmatch("".join(cells)):
            below.append(cells)
        start += 1
    if top.has_row_names(names, start):
        names = ["", *names]
    width = max(map(len, [names, *below]))
    names = _padded(names, width)
    below = [_padded(cells, width) for cells in below]

    units = [name_and_unit(name)[1] for name in names]
    levels, first_row = [names], row
    for cells in below:
        if _is_units(cells):
            units = [_unit_in(cell) or unit for cell, unit in zip(cells, units, strict=True)]
        else:
            levels = [*(_carried_right(level, width) for level in levels), cells]
            units = [name_and_unit(c)[1] or unit for c, unit in zip(cells, units, strict=True)]
    repeats = Counter(names)
    if row > 0 and not top.values[row - 1].any():
        above = top.cells(row - 1)
        if sum(map(bool, above)) > 1 or any(repeats[name] > 1 for name in names if name):
            levels, first_row = [_carried_right(above, width), *levels], row - 1
    long_names = [
        " ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*levels, strict=True)
    ]
    short = [
        name if name and repeats[name] == 1 else long_name
        for name, long_name in zip(names, long_names, strict=True)
    ]
    return Header(start, short, units, long_names, row, first_row)


def _candidate_rows(top: Top) -> list[int]:
    """The likeliest first: the row above the data that has most names, and the nearest of those."""
    if top.sheet.named:
        return [0]

    def likeness(row: int) -> tuple[bool, bool, int, int, int]:
        cells = top.cells(row)
        named = min(top.width, sum(map(bool, cells)))
        words = named - int(top.values[row, top.numeric].sum())
        fits = top.sheet.spaced and len(cells) in (top.width, top.width - 1)
        return not (_is_units(cells) or RULE.fullmatch("".join(cells))), fits, words, named, row

    above = range(max(0, top.first_data - MOST_HEADERS), top.first_data)
    # Rows of settings may pass for data, and numbers may name columns.
    later = [row for row in range(top.first_data, top.count) if top.names_in[row]]
    last_resort = [top.first_data] if top.first_data < top.count else range(top.count)
    rows = [*sorted(above, key=likeness, reverse=True), *later[:MOST_HEADERS], *last_resort]
    return list(islice(dict.fromkeys(rows), 2 * MOST_HEADERS))


def headers(top: Top) -> Iterator[Header]:
    """Each of the first rows that could be the header, read as that. The likeliest comes first."""
    return (_header_at(top, row) for row in _candidate_rows(top))


def no_header(top: Top) -> Header:
    """For columns that are taken by their places. Whatever stands above the data is passed over."""
    return Header(top.first_data, first_row=top.first_data)


def likeliest_header(top: Top) -> Header:
    """Without names if the data come first, or if the rows above them name no columns."""
    if top.first_data > 0:
        header = next(headers(top))
        named = sum(map(bool, top.cells(header.row)))
        if top.numbers_the_columns(header.row) and not top.sheet.named:
            names_columns = False
        elif top.comments[header.row]:
            names_columns = len(header.cells) == top.width and not top.values[header.row].any()
        elif top.sheet.spaced:
            names_columns = len(header.cells) == top.width
        else:
            names_columns = 2 * named > top.values[top.first_data :].any(0).sum()
        if names_columns or top.sheet.named or top.first_data == top.count:
            return header
    return no_header(top)


def find_header(sheet: Sheet, wanted: Sequence[str]) -> Header:
    """The likeliest of those that have most of the `wanted` names."""
    top = Top(sheet)
    best, most = likeliest_header(top), 0
    for header in headers(top):
        if most == len(wanted):
            break
        count = sum(header.has(name) for name in wanted)
        if count > most:
            best, most = header, count
    return best
