"""A table of text cells, whatever file it came from, and the limits on its size."""

import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.cells import filled

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 5000, 100_000_000
MOST_BYTES = 500_000_000
MOST_UNPACKED = 2 * MOST_BYTES
TOP_LINES = 2000  # in which the data must begin
CHUNK = 2000
ERRORS = pa.array(
    [
        *("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
        *("#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#NOMBRE!", "#NOM?", "#¡VALOR!", "#¡DIV/0!"),
    ]
)
ERROR_CELLS = "error cell(s), such as #DIV/0!"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, kept by column."""

    name: str  # for messages: the file, and the sheet of a workbook
    columns: Sequence[pa.ChunkedArray]
    lines: Array  # where each row ends in the file
    widths: Array  # the cells that each row had
    errors: int = 0  # cells that hold a spreadsheet's error, and count as empty
    blanks: Sequence[tuple[int, int]] = ()  # the line and the number of cells of each blank row
    separator: str | None = None  # of a text file
    top: Mapping[int, str] = field(default_factory=dict)  # its first lines, by their numbers
    unfinished: bool = False  # whether a text ends without a line break, as after a crash
    title: str = ""  # by which FILE:TITLE picks it, if its file has several
    only_data: bool = False  # whether its format leaves no room for comments or summaries
    named: bool = False  # whether the format keeps the names apart, which are then the first row

    @property
    def spaced(self) -> bool:
        """Whether spaces part the cells, so that an empty one leaves no trace."""
        return self.separator == " "

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.columns]


def check_size(name: str, rows: int, columns: int) -> None:
    for count, most, what in [
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ]:
        if count > most:
            raise InputError(f"{name} is past the limit of {most:,} {what}. Split or thin it.")


def check_bytes(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path} is past the limit of {MOST_BYTES // 10**6} MB for one table.")


def check_unpacked(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
        raise InputError(f"{path} unpacks to over {MOST_UNPACKED // 10**6} MB, the limit.")


def sheet_of(name: str, columns: Sequence[pa.ChunkedArray], lines: Array, widths: Array) -> Sheet:
    trimmed = [pc.utf8_trim_whitespace(column) for column in columns]
    kept = np.zeros(len(lines), bool)
    for column in trimmed:
        kept |= filled(column)
    if not kept.all():
        trimmed = [column.filter(kept) for column in trimmed]
    failed = [pc.is_in(column, ERRORS) for column in trimmed]
    errors = sum(pc.sum(column).as_py() or 0 for column in failed)
    if errors:
        trimmed = [pc.if_else(bad, "", cells) for bad, cells in zip(failed, trimmed, strict=True)]
    blanks = list(zip(lines[~kept].tolist(), widths[~kept].tolist(), strict=True))
    return Sheet(name, trimmed, lines[kept], widths[kept], errors, blanks)


def named_sheet(name: str, columns: Sequence[tuple[str, pa.ChunkedArray]]) -> Sheet:
    """From a format that names its columns. The rows count from 1."""
    headed = [pa.chunked_array([pa.array([title]), *cells.chunks]) for title, cells in columns]
    lines = np.arange(len(headed[0]) if headed else 0)
    sheet = sheet_of(name, headed, lines, np.full(len(lines), len(headed)))
    return replace(sheet, named=True)


class Chunk(NamedTuple):
    """Some rows that follow each other."""

    columns: Sequence[pa.Array]
    lines: Array
    widths: Array


def chunks_of(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Chunk]:
    """From (line, cells). Only a chunk of the rows is ever held as Python strings."""
    rest = iter(rows)
    while chunk := list(islice(rest, CHUNK)):
        lines, cells = zip(*chunk, strict=True)
        widths = np.array(list(map(len, cells)))
        if widths.max() > MOST_COLUMNS:  # It is refused, and need not be made.
            yield Chunk([], np.array(lines), widths)
            return
        columns = [pa.array(own, pa.string()) for own in zip_longest(*cells, fillvalue="")]
        yield Chunk(columns, np.array(lines), widths)


def sheet_from_chunks(name: str, chunks: Iterable[Chunk]) -> Sheet:
    kept, count, widest = [Chunk([], np.zeros(0, int), np.zeros(0, int))], 0, 0
    for chunk in chunks:
        count, widest = count + len(chunk.lines), max(widest, int(chunk.widths.max()))
        check_size(name, count, widest)
        kept.append(chunk)
    columns = [
        pa.chunked_array(
            own.columns[i] if i < len(own.columns) else pa.repeat("", len(own.lines))
            for own in kept[1:]
        )
        for i in range(widest)
    ]
    lines = np.concatenate([own.lines for own in kept])
    return sheet_of(name, columns, lines, np.concatenate([own.widths for own in kept]))


def sheet_from_rows(name: str, rows: Iterable[tuple[int, Sequence[str]]]) -> Sheet:
    return sheet_from_chunks(name, chunks_of(rows))
