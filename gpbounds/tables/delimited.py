"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.errors import InputError
from gpbounds.tables.cells import COMMENT_MARKS, matches
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes
from gpbounds.tables.sheet import TOP_LINES, Sheet, check_size, sheet_from_rows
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


def _has_swallowed_rows(sheet: Sheet, separator: str, lines: int) -> bool:
    """Whether a stray quote, such as a ditto or inch mark, has made one cell of several rows."""
    if lines == len(sheet.lines) + len(sheet.blanks):
        return False
    mark = re.escape(separator)
    whole_row = rf"\n([^\n{mark}]*{mark}){{{min(int(np.median(sheet.widths)) - 1, 900)}}}"
    with_a_number = rf"\n[^\n]*\d{mark}"
    return any(
        (matches(own, whole_row) & matches(own, with_a_number)).any() for own in sheet.columns
    )


def read_delimited(path: Path, content: bytes, keys: ReadingKeys, notes: Notes) -> Sheet:
    text, encoding = decoded(path, content, keys.encoding, f"{keys.section}.encoding")
    if not (keys.encoding or encoding.startswith("utf")):
        notes.assume(f"text read as {encoding}; if names look wrong, give {keys.section}.encoding")
    check_size(str(path), max(text.count("\n"), text.count("\r")), 1)
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    del text
    top = list(islice(stream, TOP_LINES))
    separator = _separator(top)
    joins_dates = separator == " " and _has_split_dates(top)

    def lines() -> Iterator[str]:
        stream.seek(0)
        if separator != " ":
            return iter(stream)
        tidied = (line.replace("\t", " ").strip() for line in stream)
        return (SPLIT_DATE.sub(r'"\g<0>"', line) for line in tidied) if joins_dates else tidied

    def split(lines: Iterable[str]) -> Any:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)

    reader = split(lines())
    try:
        sheet = sheet_from_rows(str(path), ((reader.line_num, row) for row in reader))
        if _has_swallowed_rows(sheet, separator, reader.line_num):
            rows: Iterator[list[str]] = (next(split([line.rstrip("\r\n")]), []) for line in lines())
            sheet = sheet_from_rows(str(path), enumerate(rows, 1))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None
    return replace(sheet, separator=separator, top=dict(enumerate(top, 1)))
