"""Reading each column of a file as what it holds: numbers, times, vectors or text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.cells import column_of, filled, has_no_value, matches
from gpbounds.tables.date_columns import dates_for, times_of_parts
from gpbounds.tables.dates import are_times, as_times
from gpbounds.tables.digits import is_large, remainders_of_stored, remainders_of_text
from gpbounds.tables.formats import TableFile
from gpbounds.tables.header import find_header
from gpbounds.tables.keys import TwoReadings
from gpbounds.tables.names import names_a_time, places_of, split_index
from gpbounds.tables.notes import some
from gpbounds.tables.numbered_dates import numbered_dates
from gpbounds.tables.numbers import ParsedNumbers, as_vectors
from gpbounds.tables.of_arrays import part_of
from gpbounds.tables.sheet import MOST_CELLS
from gpbounds.tables.table import Table
from gpbounds.tables.variables import Variables, plain

TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
OF_PARTS = "the date"  # the name of a clock that several columns make up


class SeveralSheets(InputError):
    def __init__(self, message: str, titles: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.titles = titles


@dataclass
class Contents:
    """What a file holds, before its rows are put in order."""

    file: str  # for messages
    arrays: dict[str, Array] = field(default_factory=dict)  # of floats, or of text
    faults: dict[str, str] = field(default_factory=dict)  # why a column cannot be read
    aliases: dict[str, str] = field(default_factory=dict)  # further names of columns
    # The columns that were written as dates or times, under the likelier reading if they have two.
    times: dict[str, Array] = field(default_factory=dict)
    unnamed: set[str] = field(default_factory=set)  # named by their place, as an index is
    rows: int | None = None  # of a table; arrays may differ in length
    units: dict[str, str] = field(default_factory=dict)  # where the file states them
    remainders: dict[str, Array] = field(default_factory=dict)  # as in digits.py
    clock: str | None = None  # the column that times the rows, where the format says so
    latlon: Sequence[str] = ()  # the columns of a position, where a key names them
    column_major: bool = False  # whether an array's first index runs fastest, as in MATLAB


def _untimed_values(table: Table, place: int, parsed: ParsedNumbers) -> Array:
    """Numbers, a matrix of them, or text."""
    values, wrong, _ = parsed
    if not wrong.any():
        return values
    cells = table.text(place)
    words, empty = pc.utf8_lower(cells), has_no_value(cells)
    if (pc.is_in(words, pa.array(TRUTHS)).to_numpy() | empty).all():
        return np.array([TRUTHS.get(word, np.nan) for word in words.to_pylist()])
    if (matches(cells, r"^(array)?[(\[].*[)\]]$") | empty).all():
        entries = pc.count_substring_regex(cells, r"[^,;\s()\[\]]+")
        longest = max(1, min(pc.max(entries).as_py(), MOST_CELLS // len(cells)))
        vectors = as_vectors(cells, longest)
        if not vectors.wrong.any():
            return vectors.values[:, : max(1, vectors.lengths.max())]
    if wrong.sum() > np.isfinite(values).sum():
        return np.array(cells.to_pylist(), str)
    raise table.no_number(place, wrong)


def _silent_lines(table: Table, others: Sequence[int]) -> Array:
    """The lines of the blank rows that are steps without a reading.

    They are only spacing if one of the `others`, the columns that are no readings, is otherwise
    always filled, as a time is; or if a line without any cell follows every row.
    """
    sheet, lines = table.sheet, table.sheet.lines[table.rows]
    blank, widths = np.array(sheet.blanks, int).reshape(-1, 2).T
    above = sheet.lines[table.header.start - 1] if table.header.start else lines[0]
    double_spaced = len(lines) > 2 and (np.diff(lines) == 2).all() and not widths.any()
    if double_spaced or any(filled(table.text(place)).all() for place in others):
        between = (lines[0] < blank) & (blank < lines[-1]) & (widths > 0)
        table.notes.dropped["blank row(s)"] += int(between.sum())
        return blank[:0]
    lone = len(table.header.cells or sheet.columns) == 1
    has_footer = table.rows[-1] < len(sheet.lines) - 1
    inside = (blank > above) & ((blank < lines[-1]) | (not has_footer))
    return blank[inside & ((widths > 0) | (lone & (blank < lines[-1])))]


def _distinct_names(table: Table, contents: Contents) -> dict[int, str]:
    """The name of each column that has one. Those that share one are NAME[0], NAME[1], ..."""
    cells = table.header.cells or [table.name(i) for i in range(len(table.sheet.columns))]
    names = {}
    for name in dict.fromkeys(filter(None, cells)):
        places = [i for i, cell in enumerate(cells) if cell == name]
        if all(table.text(i).equals(table.text(places[0])) for i in places[1:]):
            names[places[0]] = name
            continue
        numbered = {place: f"{name}[{i}]" for i, place in enumerate(places)}
        names |= numbered
        count = "two" if len(places) == 2 else len(places)
        contents.faults[name] = (
            f'{contents.file} has {count} columns "{name}". Name one, as '
            f"{' or '.join(numbered.values())}."
        )
    for place, cell in enumerate(cells):
        if not cell and filled(table.text(place)).any():
            contents.unnamed.add(names.setdefault(place, f"column{place + 1}"))
    for place, long_name in enumerate(table.header.long_names):
        if place in names:
            contents.aliases[long_name] = names[place]
    contents.aliases |= {f"column{place + 1}": name for place, name in names.items()}
    return dict(sorted(names.items()))


def contents_of_table(table: Table, readings: Sequence[str]) -> Contents:
    """`readings` name the columns in which a blank row may be a gap. Without any, all are."""
    sheet = table.sheet
    widths = sheet.widths[table.rows]
    if widths[-1] < widths[:-1].min(initial=widths.max()):
        raise table.mistake(-1, "the last row is cut short. Mend or drop it.")
    contents = Contents(sheet.name)
    names = _distinct_names(table, contents)
    measured = set(names)
    if readings:
        known = [names.get(place, "") for place in range(max(names, default=0) + 1)]
        measured = {place for name in readings for place in places_of(name, known)}
        measured |= {p for name in readings for p in table.header.places_of(split_index(name)[0])}
    silent = _silent_lines(table, [place for place in names if place not in measured])
    if len(silent):
        table.notes.assume(f"{len(silent):,} blank row(s) taken as steps without a reading")
    gaps = np.searchsorted(sheet.lines[table.rows], silent)
    contents.rows = len(table.rows) + len(gaps)

    def with_gaps(values: Array) -> Array:
        return np.insert(values, gaps, np.nan if values.dtype == float else "", axis=0)

    for place, name in names.items():
        try:
            if table.holds_times(place):
                values = table.times(place, dates_for(table, place))
                contents.arrays[name] = contents.times[name] = with_gaps(values)
            else:
                parsed = table.parsed(place)
                values = _untimed_values(table, place, parsed)
                contents.arrays[name] = with_gaps(values)
                contents.units[name] = parsed.unit or table.header.unit(place)
            if is_large(values):
                contents.remainders[name] = with_gaps(remainders_of_text(table.text(place), values))
        except InputError as fault:  # It matters only to whoever asks for this column.
            contents.faults[name] = str(fault)
            if isinstance(fault, TwoReadings) and fault.likelier is not None:
                contents.times[name] = with_gaps(fault.likelier)
    of_parts = times_of_parts(table)
    if of_parts is not None:
        contents.times[OF_PARTS] = with_gaps(of_parts)
    return contents


def contents_of_variables(file: str, variables: Variables) -> Contents:
    """From arrays in the types that they are stored in."""
    contents = Contents(file)
    for name, stored in variables.items():
        if isinstance(stored, str):
            contents.faults[name] = f'{file}: "{name}" {stored}'
            continue
        values = contents.arrays[name] = plain(stored)
        if stored.dtype.kind in "Mm":
            contents.units[name] = "s"
        if is_large(values):
            contents.remainders[name] = remainders_of_stored(stored, values)
    return contents


def _contents_of_arrays(file: TableFile, part: str | None) -> Contents:
    variables = file.stored_variables or {}
    if part is not None:
        if not part_of(variables, part):
            names = some(list(variables), 40)
            raise InputError(f'{file.path} has no array with "{part}" in its name: {names}.')
        variables = part_of(variables, part)
    squeezed = {
        name: own if isinstance(own, str) else own.squeeze() for name, own in variables.items()
    }
    contents = contents_of_variables(str(file.path), squeezed)
    contents.column_major = file.is_matlab
    for name, values in list(contents.arrays.items()):
        if values.dtype.kind != "U" or values.ndim != 1:
            continue
        cells = pc.utf8_trim_whitespace(column_of(values.tolist()))
        if are_times(cells):
            try:
                seconds, assumed = as_times(cells, name, file.keys)
            except TwoReadings as doubt:
                del contents.arrays[name]
                contents.faults[name] = f"{file.path}: {doubt}"
                continue
            if (np.isfinite(seconds) | has_no_value(cells)).all():
                contents.arrays[name] = contents.times[name] = seconds
                file.notes.assumed |= dict.fromkeys(assumed)
    return contents


def _contents_of_sheets(file: TableFile, readings: Sequence[str], part: str | None) -> Contents:
    sheets = file.sheets(part)
    headed = [(sheet, find_header(sheet, readings)) for sheet in sheets]
    fitting = [(sheet, header) for sheet, header in headed if all(map(header.has, readings))]
    if len(fitting) > 1:
        key = f"{file.keys.section}.sheet"
        titles = [sheet.title for sheet, _ in fitting]
        raise SeveralSheets(
            f"{file.path} has a log on {len(titles)} sheets: {some(titles, 20)}. Name one in "
            f"{key}, or as FILE:SHEET.",
            titles,
        )
    sheet, header = max(fitting or headed, key=lambda pair: len(pair[0].lines))
    file.notes.dropped["sheet(s) that are no log"] += len(sheets) - 1
    return contents_of_table(Table.under(header, sheet, file.keys, file.notes), readings)


def read_contents(file: TableFile, readings: Sequence[str], part: str | None = None) -> Contents:
    """`readings` are names that it should have. They tell the header, and the sheet."""
    if file.stored_variables is None:
        contents = _contents_of_sheets(file, readings, part)
    else:
        contents = _contents_of_arrays(file, part)
    for name, values in contents.arrays.items():
        is_plain = name not in contents.times and values.ndim == 1 and values.dtype.kind == "f"
        if is_plain and names_a_time(name):
            seconds = numbered_dates(values, name, file.keys, file.notes)
            if seconds is not None:
                contents.arrays[name] = contents.times[name] = seconds
                contents.remainders.pop(name, None)
    return contents
