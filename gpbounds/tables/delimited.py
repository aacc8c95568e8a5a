"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.cells import COMMENT
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes
from gpbounds.tables.sheet import TOP_LINES, Sheet, check_size, sheet_from_rows
from gpbounds.text import decoded

SEPARATORS = "\t;|,"  # the first of several that fit is taken
SAMPLE = 200  # lines
# A cell in which any comma is decimal or parts thousands.
COMMA_NUMBER = re.compile(r"[^,]*|\s*[+-]?[\d.: /T-]*\d,\d+([eE][+-]?\d+)?\s*")


def _sample(top: Iterable[str]) -> tuple[list[str], list[str]]:
    """The lines that are no comments, without what they quote: all, and the later ones alone."""
    lines = [re.sub(r'"[^"]*"', '""', line).strip("\r\n ") for line in top]
    lines = [line for line in lines if line.strip() and not re.match(COMMENT, line)]
    return lines, lines[-min(SAMPLE, max(10, len(lines) // 2)) :]


def _commas_are_decimal(separator: str, lines: Sequence[str], data: Sequence[str]) -> bool:
    """Whether the separator leaves no comma but inside numbers, and the header has none."""
    numeric = [line for line in data if not re.search(r"[^\W\d_]{2}", line)]
    header = next((line for line in reversed(lines) if not re.search(r"\d", line)), "")
    if separator == " " and ("," in header or not numeric):
        return False
    if "," in header and separator not in header:
        return False
    cells = (cell for line in numeric or data for cell in line.split(separator))
    return all(COMMA_NUMBER.fullmatch(cell) for cell in cells)


def _separator(top: Sequence[str]) -> str:
    """A space stands for any run of spaces and tabs, and for a file of one column."""
    lines, data = _sample(top)
    shares = {mark: sum(mark in line for line in data) / max(1, len(data)) for mark in SEPARATORS}
    for mark in "\t;|":
        if shares[mark] > 0.6 and _commas_are_decimal(mark, lines, data):
            return " " if mark == "\t" and _spaces_part_numbers(data) else mark
    has_header = any(not re.search(r"\d", line) for line in lines)
    pairs = sum(bool(re.search(r",\d+\s+[+-]?\d+,\d", line)) for line in data)
    lone = all(re.fullmatch(r'-?\d+(,\d+)?|""', line) for line in lines[1:])
    lone = lone and bool(lines) and "," not in lines[0]
    if lone or ((has_header or pairs > len(data) / 2) and _commas_are_decimal(" ", lines, data)):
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


def read_delimited(path: Path, content: bytes, keys: ReadingKeys, notes: Notes) -> Sheet:
    text, encoding = decoded(path, content, keys.encoding, f"{keys.section}.encoding")
    if not (keys.encoding or encoding.startswith("utf")):
        notes.assume(f"text read as {encoding}; if names look wrong, give {keys.section}.encoding")
    check_size(str(path), max(text.count("\n"), text.count("\r")), 1)
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    del text
    top = list(islice(stream, TOP_LINES))
    stream.seek(0)
    separator = _separator(top)
    lines: Iterable[str] = stream
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        sheet = sheet_from_rows(str(path), ((reader.line_num, row) for row in reader))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None
    return replace(sheet, separator=separator, top=dict(enumerate(top, 1)))
