"""Decoding a text file, however it was saved."""

import codecs
from decimal import Decimal
from pathlib import Path

from gpbounds.errors import InputError

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


def decode(path: Path, content: bytes) -> str:
    return decoded(path, content)[0]


def decoded(
    path: Path, content: bytes, stated: str | None = None, key: str = "encoding"
) -> tuple[str, str]:
    """The text and its encoding. One that is `stated` in `key` yields to plain UTF."""
    encodings = [name for mark, name in MARKS if content.startswith(mark)]
    head = content[:2000]
    if head.count(0) > len(head) / 3:
        encodings.append("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    # Any legacy code page will do for the last: numbers and separators are the same in all.
    for encoding in [*encodings, "utf-8", *([stated] if stated else ["cp1252", "latin-1"])]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            for mark in INVISIBLE:
                text = text.replace(mark, "")
            return text, encoding
    if stated:
        raise InputError(f"{path} is not text in {stated}. Check {key}.")
    raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, without an exponent: 210, and not 2.1e+02."""
    return f"{Decimal(f'{value:.{digits}g}'):f}"
