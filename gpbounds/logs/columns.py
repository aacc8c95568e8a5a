"""The columns of a log, or its arrays, by name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import TITLE_ROWS, Header, name_and_unit, without_unit
from gpbounds.survey.times import seconds_from_text
from gpbounds.tables.arrays import arrays_in
from gpbounds.tables.cells import NO_VALUE, as_numbers
from gpbounds.tables.formats import sheets_in
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet, filled

TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "": np.nan}
COMMENT = re.compile(r"^(#|%|//)+\s*")


def _fitting(name: str, known: Iterable[str]) -> list[str]:
    """As it is written; or else in any case, without a unit or a struct's name, or by letters."""
    for fold in (
        str,
        str.casefold,
        lambda text: text.rpartition(".")[2] if "." not in name else text,
        lambda text: without_unit(text).casefold() if without_unit(name) == name else text,
        lambda text: re.sub(r"[\W_]+", "", text).casefold(),
    ):
        if found := [other for other in known if fold(other) == fold(name) != ""]:
            return found
    return []


class LogColumns(dict[str, Array]):
    """What `build(log)` gets. Its arrays are read-only, as a fit calls `build` many times."""

    def __init__(self, file: str, found: Mapping[str, Array | str]) -> None:
        """In place of a column that cannot be read, `found` has the reason."""
        super().__init__({n: values for n, values in found.items() if not isinstance(values, str)})
        self.file, self.faults = file, {n: why for n, why in found.items() if isinstance(why, str)}
        self.used: set[str] = set()
        for values in self.values():
            values.flags.writeable = False

    def __getitem__(self, name: str) -> Array:
        self.used.add(name)
        return super().__getitem__(name)

    def gaps(self) -> str:
        """A sentence on each column that has been `used` and has an empty cell."""
        found = {n: np.isnan(v) for n, v in self.items() if n in self.used and v.dtype.kind == "f"}
        return "".join(
            f' The model reads "{name}" of {self.file}, which is empty in row {empty.argmax() + 1}.'
            for name, empty in found.items()
            if empty.ndim == 1 and empty.any()
        )

    def __missing__(self, name: str) -> Array:
        names = [*self, *self.faults]
        if len(found := _fitting(str(name), names)) > 1:
            raise InputError(f'{self.file}: "{name}" could be {" or ".join(found)}. Name one.')
        if not found:
            raise InputError(f'{self.file} has no column "{name}". It has: {some(names, 40)}.')
        if found[0] in self.faults:
            raise InputError(self.faults[found[0]])
        return self[found[0]]

    def numbers(self, name: str) -> Array:
        if (values := self[name]).dtype.kind != "f":
            first = next((str(cell) for cell in values.flat if str(cell)), "")
            raise InputError(
                f'{self.file}: "{name}" holds text such as "{first[:40]}", no numbers.'
            )
        return values


def _cells(sheet: Sheet, row: int) -> list[str]:
    cells = sheet.row(row)[: sheet.widths[row]]
    cells[0] = COMMENT.sub("", cells[0])
    return cells[1:] if sheet.spaced and not cells[0] else cells


def _numbers_in(sheet: Sheet, row: int) -> int:
    if COMMENT.match(sheet.columns[0][row].as_py()) and sheet.row(row)[0].upper() != "#N/A":
        return 0
    return int(np.isfinite(as_numbers(pa.chunked_array([sheet.row(row)]))[0]).sum())


def _header(sheet: Sheet, wanted: Sequence[str]) -> Header:
    """The row with most of the `wanted` names, or else the fullest before the numbers begin."""
    rows = range(min(TITLE_ROWS, len(sheet.lines)))
    cells = [_cells(sheet, row) for row in rows]
    hits = [sum(bool(_fitting(name, own)) for name in wanted) for own in cells]
    if any(hits):
        row = max(
            rows, key=lambda i: (hits[i], not _numbers_in(sheet, i), sum(map(bool, cells[i])))
        )
    else:
        widest = max(sheet.widths[: len(rows)])
        data = (i for i in rows if _numbers_in(sheet, i) and 2 * sheet.widths[i] > widest)
        if not (first := next(data, len(rows))):
            return Header(0, [], {}, [])
        row = max(range(first), key=lambda i: sum(map(bool, cells[i])))
    names, start = cells[row], row + 1
    if sheet.spaced and start < len(sheet.lines) and sheet.widths[start:].max() == 1:
        names = [" ".join(names)]
    if start < len(sheet.lines):
        below = {cell.lower() for cell in sheet.row(start)} - set(NO_VALUE.to_pylist())
        units = bool(below) and not re.search(r"(?<![a-z^])\d|true|false", " ".join(below))
        # Dashes are gaps if they fill one column, and units if they fill the time's too.
        start += units or (set(sheet.row(start)) - {""} == {"-"} and len(names) > len(wanted))
    place = next((i for i, name in enumerate(names) if name), 0)
    return Header(start, names, {"first": place}, [name_and_unit(name)[1] for name in names])


def _values(table: Columns, place: int, name: str) -> Array | str:
    """Numbers; times as seconds; text; or why it is none of these."""
    values, wrong = as_numbers(cells := table.text(place), any_size=True)
    if not wrong.any():
        return values
    text: pd.Series = cells.to_pandas()
    if text.str.lower().isin(TRUTHS).all():
        return text.str.lower().map(TRUTHS).to_numpy(float)
    if wrong.sum() > np.isfinite(values).sum():
        if text[wrong][:20].str.contains(r"\d:\d\d|^\d{4}-\d\d-\d\d|^P\w*\d").mean() < 0.5:
            return text.to_numpy(str)
        dated = text[wrong].reset_index(drop=True)
        values[wrong] = seconds_from_text(dated, pd.Series("", dated.index))
        wrong &= np.isnan(values)
    if not wrong.any():
        return values
    row = int(wrong.argmax())
    return str(table.mistake(row, f'"{name}" is "{text[row][:40]}", which is no number. Mend it.'))


def _silent_rows(table: Columns, others: Iterable[int]) -> Array:
    """The lines of the blank rows that are steps without a reading.

    They are only spacing if one of the `others`, the columns that are no readings, is otherwise
    always filled, as a time is; or if a line without any cell follows every row.
    """
    sheet, lines = table.sheet, table.sheet.lines[table.rows]
    blank, widths = np.array(sheet.blanks, int).reshape(-1, 2).T
    above = sheet.lines[table.header.start - 1] if table.header.start else lines[0]
    if any(filled(table.text(place)).all() for place in others) or (
        len(lines) > 2 and (np.diff(lines) == 2).all() and not widths.any()
    ):
        return blank[:0]
    lone = len(table.header.cells or sheet.columns) == 1
    return blank[(blank > above) & ((widths > 0) | (lone & (blank < lines[-1])))]


def _from_sheet(sheet: Sheet, readings: Sequence[str], notes: Notes) -> dict[str, Array | str]:
    header = _header(sheet, readings)
    names = header.cells or [f"column{i + 1}" for i in range(len(sheet.columns))]
    table = Columns.under(header, sheet, needed=1)
    if (widths := sheet.widths[table.rows])[-1] < widths[:-1].min(initial=widths.max()):
        raise table.mistake(-1, "the last row is cut short. Mend or drop it.")
    read = {found for name in readings for found in _fitting(name, names)} if readings else names
    silent = _silent_rows(table, (i for i, name in enumerate(names) if name not in read))
    if len(silent):
        notes.assume(f"{len(silent):,} blank row(s) taken as steps without a reading")
    places, found = np.searchsorted(sheet.lines[table.rows], silent), dict[str, Array | str]()
    for i, name in enumerate(names):
        if name in found and not table.text(i).equals(table.text(names.index(name))):
            found[name] = f'{sheet.name} has two columns "{name}". Rename one.'
        elif name and name not in found:
            values = found[name] = _values(table, i, name)
            if not isinstance(values, str):
                found[name] = np.insert(values, places, np.nan if values.dtype == float else "")
    notes.dropped["error cell(s), such as #DIV/0!"] += sheet.errors
    return found


def read_columns(
    path: Path,
    content: bytes,
    readings: Sequence[str],
    notes: Notes,
    title: str | None = None,
    encoding: str | None = None,
) -> LogColumns:
    """`readings` are names that it should have. They tell the header, and the sheet."""
    if (arrays := arrays_in(path, content, "y")) is not None:
        squeezed = {name: np.squeeze(values) for name, values in arrays.items()}
        plain = {n: a.astype(float) if a.dtype.kind in "biuf" else a for n, a in squeezed.items()}
        return LogColumns(str(path), plain)
    sheets = sheets_in(path, content, notes, title, encoding)
    fitting = [s for s in sheets if all(_fitting(n, _header(s, readings).cells) for n in readings)]
    if len(fitting) > 1:
        raise InputError(f"{path} has a log on {len(fitting)} sheets. Name one in log.sheet.")
    sheet = fitting[0] if fitting else max(sheets, key=lambda sheet: len(sheet.lines))
    return LogColumns(sheet.name, _from_sheet(sheet, readings, notes))
