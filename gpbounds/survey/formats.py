"""From a file to its sheets. The format is told by the content, not by the name."""

import hashlib
import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from gpbounds.errors import InputError
from gpbounds.survey.delimited import read_delimited
from gpbounds.survey.sheet import Sheet, check_size, sheet_from_rows, sheet_of

MOST_BYTES = 500_000_000
MOST_UNPACKED = 2 * MOST_BYTES
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_duration(column.type):
        seconds = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        column = pc.divide(seconds, PER_SECOND[column.type.unit])
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # UTC, which needs no zone database
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # a list or a picture, which no role takes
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


def _check_archive(path: Path, content: bytes) -> None:
    """A workbook is unpacked whole, and its sheets become full rectangles."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
            raise InputError(f"{path} unpacks to over {MOST_UNPACKED // 10**6} MB, the limit.")
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4000))
            if corner:
                columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                check_size(str(path), int(corner[2]), columns)


def _cell(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    if content.startswith(b"PK"):
        _check_archive(path, content)
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        title = f'{path}, sheet "{name}"' if len(book.sheet_names) > 1 else str(path)
        sheets.append(sheet_from_rows(title, enumerate((list(map(_cell, r)) for r in rows), 1)))
    return sheets


def read_sheets(path: Path) -> tuple[list[Sheet], str]:
    """The sheets that are not empty, and the SHA-256 of the file."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is past the limit of {MOST_BYTES // 10**6} MB for one file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        if content.startswith(b"PAR1"):
            sheets = [_parquet(path, content)]
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets = _workbook(path, content)
        else:
            sheets = [read_delimited(path, content)]
    except InputError:
        raise
    except (pa.ArrowException, OSError, zipfile.BadZipFile, zlib.error, CalamineError) as error:
        raise InputError(
            f"{path} is damaged, or is no table ({error}). Save it as CSV, Parquet or xlsx."
        ) from None
    if not (sheets := [sheet for sheet in sheets if len(sheet.lines)]):
        raise InputError(f"{path} is empty.")
    return sheets, hashlib.sha256(content).hexdigest()
