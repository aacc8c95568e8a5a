"""From a file to its sheets. The format is told by the content, not by the name."""

import hashlib
import io
import re
import zipfile
import zlib
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from gpbounds.errors import InputError
from gpbounds.tables.arrays import arrays_in
from gpbounds.tables.delimited import read_delimited
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.of_arrays import sheet_of_arrays
from gpbounds.tables.sheet import (
    Sheet,
    check_bytes,
    check_size,
    check_unpacked,
    sheet_from_rows,
    sheet_of,
)

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_duration(column.type):
        seconds = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        column = pc.divide(seconds, PER_SECOND[column.type.unit])
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # UTC, which needs no zone database
    try:
        if isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
            column = pc.binary_join(column.cast(pa.list_(pa.string())), ",")  # a position
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # a picture, say, which no role takes
        return pa.chunked_array([pa.repeat("", len(column))])


def _parquet(path: Path, content: bytes) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(str(path), file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    columns = [
        pa.chunked_array([pa.array([name]), *_as_text(column).chunks])
        for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    lines = np.arange(len(table) + 1)
    return sheet_of(str(path), columns, lines, np.full(len(lines), len(columns)))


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
    """Of an archive that is small enough to unpack. The reader gives them as empty."""
    count = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(path, archive)
        for name in archive.namelist():
            if "worksheets/" in name or name == "content.xml":
                _check_cells(path, text := archive.read(name))
                count += text.count(b' t="e"') + text.count(b'value-type="error"')
    return count


def _cell(value: object) -> str:
    if isinstance(value, date) and value.year <= 1900:  # a clock time past 24 hours
        value = datetime.fromisoformat(value.isoformat()) - datetime(1899, 12, 31)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _workbook(path: Path, content: bytes, notes: Notes, title: str | None) -> list[Sheet]:
    errors = _error_cells(path, content) if content.startswith(b"PK") else 0
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if title is None:
        notes.dropped["hidden sheet(s)"] += len(book.sheet_names) - len(names)
    elif not (names := [n for n in book.sheet_names if n.casefold().strip() == title.casefold()]):
        raise InputError(f'{path} has no sheet "{title}", only {some(book.sheet_names, 20)}.')
    for name in names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        label = f'{path}, sheet "{name}"' if len(book.sheet_names) > 1 else str(path)
        sheets.append(sheet_from_rows(label, enumerate((list(map(_cell, r)) for r in rows), 1)))
    notes.dropped["error cell(s), such as #DIV/0!"] += errors
    return sheets


def _holds_arrays(content: bytes) -> bool:
    return content.startswith((b"MATLAB", b"\x93NUMPY")) or (
        content[:2] == b"PK" and b".npy" in content[:400]
    )


def read_content(path: Path) -> bytes:
    try:
        check_bytes(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_sheets(
    path: Path, notes: Notes, title: str | None = None, encoding: str | None = None
) -> tuple[list[Sheet], str]:
    """The sheets that are not empty, and the SHA-256 of the file."""
    content = read_content(path)
    return sheets_in(path, content, notes, title, encoding), hashlib.sha256(content).hexdigest()


def sheets_in(
    path: Path, content: bytes, notes: Notes, title: str | None = None, encoding: str | None = None
) -> list[Sheet]:
    check_bytes(path, len(content))
    try:
        if content.startswith(b"PAR1"):
            sheets = [_parquet(path, content)]
        elif _holds_arrays(content) and (arrays := arrays_in(path, content, "table")) is not None:
            sheets = [sheet_of_arrays(str(path), arrays)]
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets = _workbook(path, content, notes, title)
        else:
            sheets = [read_delimited(path, content, encoding, notes)]
    except InputError:
        raise
    except (pa.ArrowException, OSError, zipfile.BadZipFile, zlib.error, CalamineError) as error:
        raise InputError(
            f"{path} is damaged, or is no table ({error}). Save it as CSV, Parquet or xlsx."
        ) from None
    if not (sheets := [sheet for sheet in sheets if len(sheet.lines)]):
        raise InputError(f"{path} is empty.")
    return sheets
