"""What a cell of text looks like: empty, a value, or a word."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array

NO_VALUE = pa.array(
    [
        *("", "nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "none", "#nv", "\\n"),
        *("-", "--", "---", ".", "?", "\N{EN DASH}", "\N{EM DASH}"),
    ]
)
NAN = r"(?i)^[+-]?(nan(\(\w*\))?|1[.,]#(ind|[qs]nan)0*)$"  # as C libraries print it
COMMENT_MARKS = "#", "%", "//"
COMMENT = rf"^({'|'.join(COMMENT_MARKS)})+"
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
TIME_LIKE = (
    r"(?i)^\[?([a-z]{3,9},? )?"
    rf"(\d+:\d\d|\d{{1,4}}[./-]\d\d?[./-]\d{{1,4}}|\d{{4}}[/-]\d\d$|"
    rf"\d\d?/\d{{4}}$|\d{{4}}年|\d{{8}}[T _]\d\d"
    rf"|\d+[ ./-]*{_MONTH}[ ./,-]*\d|{_MONTH}[ -]+\d|-?\d+ days?\b|P[\dT][\d.DTHM]*[DHMS]$)"
)
# Arrow compiles a pattern at each call, and classes such as \p{L} would take milliseconds.
DIGIT = r"[0-9\x{ff10}-\x{ff19}]"
_SIGNS = r"[0-9.,;'+\-\s()\[\]%\x{a0}\x{b0}\x{2019}\x{202f}\x{2212}\x{ff0d}-\x{ff19}]"
_NUMBER_LIKE = (
    rf"(?i)^['(\[]*\s*[+\-\x{{2212}}\x{{2013}}]?[.,]?{DIGIT}({_SIGNS}|[ed][+-]?\d)*"
    r"(\s[a-z°/%]+|dbm?|[cmk]?m|m?s)?$|^[+-]?inf(inity)?$|^(true|false)$"
)
_PLAIN_NUMBER = r"^-?\d+(\.\d+)?$"


def column_of(cells: Sequence[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(cells, pa.string())])


def rows_of(column: pa.ChunkedArray, rows: Array) -> pa.ChunkedArray:
    """The cells in these rows, which ascend. Arrow's own `take` first copies the whole column."""
    if not len(rows):
        return column[:0]
    stretch = column[rows[0] : rows[-1] + 1]
    return stretch.take(rows - rows[0])


def joined(columns: Iterable[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One after the other, in one piece."""
    chunks = [chunk for column in columns for chunk in column.chunks]
    return pa.chunked_array([pa.concat_arrays(chunks)])


def matches(cells: pa.ChunkedArray, pattern: str) -> Array:
    return pc.match_substring_regex(cells, pattern).to_numpy()


def filled(cells: pa.ChunkedArray) -> Array:
    return pc.not_equal(cells, "").to_numpy()


def has_no_value(cells: pa.ChunkedArray) -> Array:
    """Which are empty, or say so as NaN and NA do."""
    return pc.is_in(pc.ascii_lower(cells), NO_VALUE).to_numpy() | matches(cells, NAN)


def plain_floats(cells: pa.ChunkedArray) -> Array | None:
    """Their values, if all are empty or numbers as programs write them. It is the quick way."""
    try:
        # A cast that fails is slow, so the first cells go ahead.
        for part in cells[:20], cells:
            numbers = pc.if_else(pc.equal(part, ""), None, part).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers.to_numpy().copy()


def look_like_values(cells: pa.ChunkedArray) -> Array:
    """Which resemble a number or a time. That tells data from a header, and reads nothing."""
    values = matches(cells, _PLAIN_NUMBER)
    rest = np.flatnonzero(~values & filled(cells))
    if len(rest):
        others = cells.take(rest)
        digits = matches(others, rf"(?i){DIGIT}|inf|true|false")
        if digits.any():
            values[rest] = matches(others, _NUMBER_LIKE) | matches(others, TIME_LIKE)
    return values
