"""Splitting text into cells, whatever separates them."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.notes import Notes
from gpbounds.tables.sheet import Sheet, check_size, sheet_from_rows
from gpbounds.text import decoded


def _delimiter(text: str) -> str:
    """The first separator that gives most lines three cells or more. A comma may be decimal."""
    lines = [line for line in text[:200_000].splitlines()[:200] if line.strip()]
    if (
        lines
        and "," not in lines[0]
        and all(re.fullmatch(r'\s*(-?\d+(,\d+)?|"")\s*', line) for line in lines[1:])
    ):
        return " "  # one column
    for least, needed in (2, len(lines) // 10), (1, 0.9 * len(lines)):
        counts = Counter({m: sum(line.count(m) >= least for line in lines) for m in "\t;|,"})
        if (best := max(counts.values())) > needed:
            return next(mark for mark in counts if counts[mark] >= 0.7 * best)
    return " "


def read_delimited(path: Path, content: bytes, encoding: str | None, notes: Notes) -> Sheet:
    text, used = decoded(path, content, encoding)
    if not (encoding or used.startswith("utf")):
        notes.assume(f"text read as {used}; if names look wrong, give {notes.section}.encoding")
    check_size(str(path), max(text.count("\n"), text.count("\r")), 1)
    delimiter, stream = _delimiter(text), io.BytesIO(text.encode())
    del text
    lines = io.TextIOWrapper(stream, "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        sheet = sheet_from_rows(str(path), ((reader.line_num, row) for row in reader))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None
    return replace(sheet, spaced=delimiter == " ")
