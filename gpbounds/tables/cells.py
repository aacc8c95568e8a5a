"""What a cell of text looks like: empty, a value, or a word."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array

NO_VALUE = pa.array(
    [
        *("", "nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "none"),
        *("-", "--", "\N{EN DASH}", "\N{EM DASH}"),
    ]
)
NAN = r"(?i)^[+-]?(nan(\(\w*\))?|1[.,]#(ind|[qs]nan)0*)$"  # as C libraries print it
COMMENT = r"^(#+|%+|//)"  # at the start of a line
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
TIME_LIKE = (
    r"(?i)^([a-z]{3,9},? )?"
    rf"(\d+:\d\d|\d{{1,4}}[./-]\d\d?[./-]\d{{1,4}}|\d{{4}}[/-]\d\d$|\d{{8}}[T _]\d\d"
    rf"|\d+[ ./-]*{_MONTH}[ ./,-]*\d|{_MONTH}[ -]+\d|-?\d+ days?\b|P[\dT][\d.DTHM]*[DHMS]$)"
)
_NUMBER_LIKE = (
    r"(?i)^['(\[]*\s*[+\-\x{2212}\x{2013}]?[.,]?\p{Nd}[^\p{L}]*([ed][+-]?\d[^\p{L}]*)*"
    r"(\s+[^\s\d]{1,6}|dbm?|[cmk]?m|m?s)?$|^[+-]?inf(inity)?$|^(true|false)$"
)


def column_of(cells: Sequence[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(cells, pa.string())])


def matches(cells: pa.ChunkedArray, pattern: str) -> Array:
    return pc.match_substring_regex(cells, pattern).to_numpy()


def filled(cells: pa.ChunkedArray) -> Array:
    return pc.not_equal(cells, "").to_numpy()


def has_no_value(cells: pa.ChunkedArray) -> Array:
    """Which are empty, or say so as NaN and NA do."""
    return pc.is_in(pc.utf8_lower(cells), NO_VALUE).to_numpy() | matches(cells, NAN)


def look_like_values(cells: pa.ChunkedArray) -> Array:
    """Which resemble a number or a time. That tells data from a header, and reads nothing."""
    return matches(cells, _NUMBER_LIKE) | matches(cells, TIME_LIKE)
