"""Splitting a text file into cells, however it was saved."""

import codecs
import csv
import hashlib
import io
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gpbounds.errors import InputError

MOST_BYTES = 500_000_000
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Sheet(NamedTuple):
    """The rows of a file that are not blank, and the lines that they end on."""

    path: Path
    sha256: str
    lines: list[int]
    rows: list[list[str]]


def decode(path: Path, content: bytes) -> str:
    encodings = [name for mark, name in MARKS if content.startswith(mark)]
    head = content[:2000]
    if head.count(0) > len(head) / 3:
        encodings.append("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    # Any legacy code page will do for the last: numbers and separators are the same in all.
    for encoding in [*encodings, "utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.translate(INVISIBLE)
    raise InputError(f"{path} is not a text file. Save it as CSV.")


def _delimiter(text: str) -> str:
    """The first separator that gives most lines three cells or more. A comma may be decimal."""
    lines = [line for line in text[:50_000].splitlines()[:200] if line.strip()]
    counts = Counter({mark: sum(line.count(mark) >= 2 for line in lines) for mark in "\t;|,"})
    best = max(counts.values())
    return next(mark for mark in counts if counts[mark] >= 0.7 * best) if best else " "


def read_sheet(path: Path) -> Sheet:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is past the limit of {MOST_BYTES // 10**6} MB for one file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    text = decode(path, content)
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=_delimiter(text), skipinitialspace=True)
    lines, rows = [], []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None
    if not rows:
        raise InputError(f"{path} is empty.")
    return Sheet(path, hashlib.sha256(content).hexdigest(), lines, rows)
