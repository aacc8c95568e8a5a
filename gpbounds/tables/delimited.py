"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from gpbounds.errors import InputError
from gpbounds.tables.cells import COMMENT_MARKS, matches
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.plain_rows import plain_rows
from gpbounds.tables.sheet import (
    TOP_LINES,
    Chunk,
    Sheet,
    check_size,
    chunks_of,
    sheet_from_chunks,
    sheet_from_rows,
)
from gpbounds.text import decoded

SEPARATORS = "\t;|,"  # the first of several that fit is taken
SAMPLE = 40  # lines
QUOTED = re.compile(r'"[^"]*"')
GROUPED = r"[+-]?\d{1,3}(,\d{3})+(\.\d+)?"
# A cell in which any comma is decimal or parts thousands.
COMMA_NUMBER = re.compile(rf"[^,]*|\s*([+-]?[\d.: /T-]*\d,\d+([eE][+-]?\d+)?|{GROUPED})\s*")
NUMBER_ALONE = re.compile(r"(?<![^\W_])\d")  # and not as in x1 or m3/s
SPLIT_DATE = re.compile(r"(?<!\S)\d{1,4}[./-]\d\d?[./-]\d{1,4} \d\d?:\d\d[^\s\"]*")
LONE_NUMBER = re.compile(rf'-?\d+(,\d+)?|{GROUPED}|-?\d{{1,3}}\.\d+|""')


def _unquoted(line: str) -> str:
    return QUOTED.sub('""', line).strip("\r\n ")


def _header_line(lines: Sequence[str]) -> str:
    """The last line without a number before the data, if there is one."""
    header, since = "", 0
    for line in lines[: 1 + len(lines) // 2]:  # A footer is none.
        since += 1
        if not NUMBER_ALONE.search(line):
            header, since = line, 0
        if since > SAMPLE:
            break
    return _unquoted(header)


def _commas_are_in_numbers(separator: str, header: str, data: Sequence[str]) -> bool:
    """Whether the separator leaves no comma but inside numbers, where the header has none."""
    if "," in header and (separator == " " or separator not in header):
        return False
    numeric = [line for line in data if not re.search(r"[^\W\d_]{2}", line)]
    cells = (cell for line in numeric or data for cell in line.split(separator))
    return all(COMMA_NUMBER.fullmatch(cell) for cell in cells)


def _is_one_column(lines: Sequence[str]) -> bool:
    if not lines or "," in _unquoted(lines[0]):
        return False
    return all(LONE_NUMBER.fullmatch(_unquoted(line)) for line in lines[1:])


def _is_spaced(header: str, data: Sequence[str]) -> bool:
    """Although it has commas, as "0,5 1,5" does."""
    if header:
        fits = sum(len(line.split()) == len(header.split()) > 1 for line in data)
    else:
        fits = sum(bool(re.search(r",\d+\s+[+-]?\d+,\d", line)) for line in data)
    return fits > len(data) / 2 and _commas_are_in_numbers(" ", header, data)


def _separator(top: Sequence[str]) -> str:
    """A space stands for any run of spaces and tabs, and for a file of one column."""
    lines = [line for line in top if not (line.isspace() or line.startswith(COMMENT_MARKS))]
    data = [_unquoted(line) for line in lines[-min(SAMPLE, max(10, len(lines) // 2)) :]]
    header = _header_line(lines)
    for mark in "\t;|":
        is_usual = sum(mark in line for line in data) > 0.6 * len(data)
        if is_usual and _commas_are_in_numbers(mark, header, data):
            return " " if mark == "\t" and _spaces_part_numbers(data) else mark
    if _is_one_column(lines) or _is_spaced(header, data):
        return " "
    for least, needed in (2, 0.1), (1, 0.6):
        counts = {mark: sum(line.count(mark) >= least for line in data) for mark in SEPARATORS}
        if max(counts.values()) > needed * len(data):
            return next(mark for mark in counts if counts[mark] >= 0.7 * max(counts.values()))
    return " "


def _spaces_part_numbers(data: Sequence[str]) -> bool:
    """As in a file that aligns its columns with both tabs and spaces."""
    two_numbers = re.compile(r"(^|\t)\s*[+-]?\d*\.\d+ +[+-]?[\d.]+(\s|$)|\d {2,}[+-]?\d")
    return sum(bool(two_numbers.search(line)) for line in data) > len(data) / 2


def _has_split_dates(top: Sequence[str]) -> bool:
    """Whether the space between a date and its time makes the rows longer than the header."""
    last = top[-1] if top else ""
    if not SPLIT_DATE.search(last):
        return False
    is_wordy = [not NUMBER_ALONE.search(line) for line in top[:SAMPLE]]
    words = [
        line.lstrip("#% ").split() for line, wordy in zip(top, is_wordy, strict=False) if wordy
    ]
    return bool(words) and len(last.split()) not in map(len, words)


def _has_swallowed_rows(sheet: Sheet, separator: str) -> bool:
    """Whether a stray quote, such as a ditto or inch mark, has made one cell of several rows."""
    last_line = max([0, *sheet.lines[-1:], *(line for line, _ in sheet.blanks[-1:])])
    if last_line == len(sheet.lines) + len(sheet.blanks):
        return False
    mark = re.escape(separator)
    whole_row = rf"\n([^\n{mark}]*{mark}){{{min(int(np.median(sheet.widths)) - 1, 900)}}}"
    with_a_number = rf"\n[^\n]*\d{mark}"
    return any(
        (matches(own, whole_row) & matches(own, with_a_number)).any() for own in sheet.columns
    )


@dataclass(frozen=True)
class _Splitter:
    name: str
    separator: str
    joins_dates: bool

    def _tidied(self, lines: Iterable[str]) -> Iterable[str]:
        if self.separator != " ":
            return lines
        tidied = (line.replace("\t", " ").strip() for line in lines)
        if self.joins_dates:
            return (SPLIT_DATE.sub(r'"\g<0>"', line) for line in tidied)
        return tidied

    def rows(self, lines: Iterable[str], before: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Each with the line that it ends in, of which so many come `before` these."""
        reader = csv.reader(self._tidied(lines), delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                yield before + reader.line_num, row
        except csv.Error as error:
            raise InputError(
                f"{self.name}, line {before + reader.line_num}: {error}. Is a quote left open?"
            ) from None

    def row_for_each(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Whatever quotes are left open."""
        for before, line in enumerate(lines):
            yield from self.rows([line.rstrip("\r\n")], before)


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _chunks(content: bytes, top: Sequence[str], splitter: _Splitter) -> Iterator[Chunk]:
    if len(top) < TOP_LINES:
        yield from chunks_of(splitter.rows(top))
        return
    first_rows, middle = list(splitter.rows(top)), None
    # Then no quote is left open where the first lines end.
    is_closed = len(first_rows) == TOP_LINES and '"' not in top[-1]
    if is_closed and not splitter.joins_dates:
        middle = plain_rows(content, len("".join(top).encode()), splitter.separator)
    if middle is None:
        yield from chunks_of(splitter.rows(_lines(content)))
        return
    yield from chunks_of(first_rows)
    yield from middle.chunks(len(top))
    yield from chunks_of(splitter.rows(_lines(content[middle.end :]), len(top) + len(middle.table)))


def read_delimited(path: Path, content: bytes, keys: ReadingKeys, notes: Notes) -> Sheet:
    if content.endswith(b"\0" * 4):  # A card that loses power leaves the rest of its block empty.
        content = content.rstrip(b"\0")
        notes.assume(CUT_OFF.format(path.name))
    text, encoding = decoded(path, content, keys.encoding, f"{keys.section}.encoding")
    if not (keys.encoding or encoding.startswith("utf")):
        notes.assume(f"text read as {encoding}; if names look wrong, give {keys.section}.encoding")
    check_size(str(path), max(text.count("\n"), text.count("\r")), 1)
    unfinished = keys.section == "log" and not text.endswith(("\n", "\r"))
    content = text.encode()
    del text
    top = list(islice(_lines(content), TOP_LINES))
    separator = _separator(top)
    splitter = _Splitter(str(path), separator, separator == " " and _has_split_dates(top))
    sheet = sheet_from_chunks(str(path), _chunks(content, top, splitter))
    if _has_swallowed_rows(sheet, separator):
        sheet = sheet_from_rows(str(path), splitter.row_for_each(_lines(content)))
    return replace(sheet, separator=separator, top=dict(enumerate(top, 1)), unfinished=unfinished)
