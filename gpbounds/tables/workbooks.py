"""The sheets of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gpbounds.errors import InputError
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import ERROR_CELLS, Sheet, check_size, check_unpacked, sheet_from_rows


def _check_cells(path: Path, text: bytes) -> None:
    """A sheet becomes a full rectangle, out to its last value. A format alone does not count."""
    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', text[:4000])
    if corner is None:
        return
    try:
        check_size(str(path), int(corner[2]), _column_number(corner[1]))
    except InputError:
        rows, letters = 0, set[bytes]()
        for cell in re.finditer(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/)', text):
            rows = max(rows, int(cell[2]))
            letters.add(cell[1])
        check_size(str(path), rows, max(map(_column_number, letters), default=0))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _error_cells(path: Path, content: bytes) -> int:
    """Count the cells with an error, which the reader gives as empty, and check the size."""
    count = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(path, archive)
        for name in archive.namelist():
            if "worksheets/" in name or name == "content.xml":
                text = archive.read(name)
                _check_cells(path, text)
                count += text.count(b' t="e"') + text.count(b'value-type="error"')
    return count


def _cell(value: object) -> str:
    if isinstance(value, date) and value.year <= 1900:  # a clock time past 24 hours
        value = datetime.fromisoformat(value.isoformat()) - datetime(1899, 12, 31)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _rows(sheet: CalamineSheet) -> list[list[Any]]:
    """A cell that is merged downwards holds for each of its rows, as pandas writes an index."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _titles(path: Path, book: CalamineWorkbook, title: str | None, notes: Notes) -> list[str]:
    """Of the sheet that is asked for, or else of all that are not hidden."""
    if title is None:
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        notes.dropped["hidden sheet(s)"] += len(book.sheet_names) - len(visible)
        return visible
    titles = [name for name in book.sheet_names if name.casefold().strip() == title.casefold()]
    if not titles:
        raise InputError(f'{path} has no sheet "{title}", only {some(book.sheet_names, 20)}.')
    return titles


def read_workbook(path: Path, content: bytes, title: str | None, notes: Notes) -> list[Sheet]:
    if content.startswith(b"PK"):
        notes.dropped[ERROR_CELLS] += _error_cells(path, content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = []
    for name in _titles(path, book, title, notes):
        rows = _rows(book.get_sheet_by_name(name))
        label = f'{path}, sheet "{name}"' if len(book.sheet_names) > 1 else str(path)
        sheet = sheet_from_rows(label, enumerate((list(map(_cell, row)) for row in rows), 1))
        sheets.append(replace(sheet, title=name))
    return sheets
