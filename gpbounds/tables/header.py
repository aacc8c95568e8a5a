"""The header finder: where the data of a sheet begin, and what the rows above call each column."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from gpbounds.tables.cells import COMMENT, COMMENT_MARKS, has_no_value, joined, look_like_values
from gpbounds.tables.names import name_and_unit, places_of, split_index
from gpbounds.tables.numbers import as_numbers
from gpbounds.tables.sheet import TOP_LINES, Sheet

FIRST_ROWS = 300  # that are looked at, unless the data begin late
MOST_HEADERS = 50  # rows that are tried as the header
MOST_BELOW = 3  # rows of units or further names between the header and the data
RULE = re.compile(r"[-=_+:*| ]{3,}")  # a line that is drawn with characters
UNIT_LIKE = re.compile(
    r"[(\[].*[)\]]|.*[/°%^].*|-|[cmk]?m|[mun]?s|sec|deg|rad|dbm?|1", re.IGNORECASE
)
COUNTERS = re.compile(r"(?i)[iknt]|(step|index|id|no|nr|sample|frame|run|seq|count|time|epoch).*")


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


class Top:
    """The first rows of a sheet, with what each cell looks like."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        most = min(TOP_LINES, len(sheet.lines))
        self._look_at(min(most, FIRST_ROWS))
        if self.first_data > self.count // 4 and self.count < most:
            self._look_at(most)

    def _look_at(self, count: int) -> None:
        sheet, self.count = self.sheet, count
        cells = joined(column[:count] for column in sheet.columns)
        empty = has_no_value(cells).reshape(-1, count).T
        self.values = look_like_values(cells).reshape(-1, count).T
        self.words = ~(self.values | empty)
        first_cells = sheet.columns[0][:count].to_pylist()
        self.comments = np.array([cell.startswith(COMMENT_MARKS) for cell in first_cells])
        self.comments &= ~empty[:, 0]
        if self.comments[count // 2 :].mean() > 0.9 and self.values[self.comments, 1:].any(1).all():
            self.comments[:] = False  # They are ids, such as #1.

        later = np.flatnonzero(~self.comments)
        later = later[len(later) // 2 :]
        # The columns of numbers and times, in which a header stands out by its words.
        self.numeric = self.values[later].sum(0) > self.words[later].sum(0)
        self.numeric |= ~self.words[later].any(0) & self.values[~self.comments].any(0)
        self.width = int(np.median(sheet.widths[later])) if len(later) else len(sheet.columns)
        self.names_in = self.words[:, self.numeric].sum(1)
        is_data = self.values[:, self.numeric].sum(1) > self.names_in
        is_data &= ~self.comments & (2 * sheet.widths[:count] > self.width)
        if sheet.named:
            is_data = np.arange(count) > 0
        self.first_data = int(is_data.argmax()) if is_data.any() else count

    def cells(self, row: int) -> list[str]:
        """The row's names. A comment may hold them, and need not have the data's separator."""
        sheet = self.sheet
        cells = sheet.row(row)[: sheet.widths[row]]
        if sheet.named:
            return cells
        line = sheet.top.get(int(sheet.lines[row]), "").strip()
        if self.comments[row]:
            cells[0] = re.sub(COMMENT, "", cells[0]).strip()
            line = re.sub(COMMENT, "", line).strip()
            if sheet.spaced and not cells[0]:
                cells = cells[1:]
        if not (sheet.spaced or (self.comments[row] and len(cells) == 1)) or not line:
            return cells
        if len(cells) == self.width and not re.search(r"[,;]", line):
            return cells
        if self.width == 1:
            return [" ".join(cells)]
        # The last keeps a unit with its name, as in "time [s] speed [m/s]".
        for separator in r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}", r"\s+(?![(\[])":
            if len(parts := re.split(separator, line)) == self.width:
                return [part.strip('"') for part in parts]
        return cells

    def continues_header(self, row: int) -> bool:
        """Whether the row holds units, further names or a drawn line, and no data."""
        if row >= self.count or self.sheet.named:
            return False
        cells = self.sheet.row(row)
        if self.comments[row]:
            return sum(map(bool, self.cells(row))) == self.width
        numbers = {cells[i] for i in np.flatnonzero(self.values[row] & self.numeric)}
        if self.names_in[row]:
            return numbers <= {"1", "[1]"} or self.names_in[row] > 2 * len(numbers)
        # Dashes are gaps in a column of readings, and units if they are in the time's too.
        never_empty = self.numeric & self.values[row + 1 :].all(0)
        return set(cells) - {""} == {"-"} and self.numeric.sum() > 1 and bool(never_empty.any())

    def has_row_names(self, names: Sequence[str], start: int) -> bool:
        """Whether each row starts with a label that the header leaves out, as R writes it."""
        sheet = self.sheet
        if start >= self.count or sheet.separator is None or self.width != len(names) + 1:
            return False
        if not (self.values | self.words)[start:, len(names)].any():
            return False  # The rows end in a separator.
        if re.match(r'"\d+"', sheet.top.get(int(sheet.lines[start]), "")):
            return True
        if sheet.separator == ",":  # There, one cell more is likelier to be a decimal comma.
            return False
        labels, first = (as_numbers(own[start : self.count]).values for own in sheet.columns[:2])
        if labels[0] not in (0, 1) or (np.diff(labels) != 1).any():
            return False
        # Under "step", the labels may be the steps, and the last column the one without a name.
        return not COUNTERS.fullmatch(names[0]) or bool((np.diff(first) > 0).all())


def _carried_right(cells: Sequence[str], width: int) -> list[str]:
    """A label over merged cells is stored in the first of them."""
    labels, last = [], ""
    for cell in [*cells, *[""] * width][:width]:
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
    names, *below = ([*cells, *[""] * (width - len(cells))] for cells in (names, *below))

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

    def likeness(row: int) -> tuple[bool, bool, int, int]:
        cells = top.cells(row)
        named = min(top.width, sum(map(bool, cells)))
        fits = top.sheet.spaced and len(cells) in (top.width, top.width - 1)
        return not (_is_units(cells) or RULE.fullmatch("".join(cells))), fits, named, row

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
        if top.comments[header.row] or top.sheet.spaced:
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
