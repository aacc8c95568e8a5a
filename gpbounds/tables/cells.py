"""Reading cells as numbers, in any usual spelling."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array

NO_VALUE = pa.array(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "\N{EN DASH}"])
NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
ANY_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?|inf(inity)?)$"
NAN = r"(?i)^[+-]?(nan(\(\w*\))?|1[.,]#(ind|[qs]nan)0*)$"  # as C libraries print it
GROUPED = r"^-?\d{{1,3}}([{}' \x{{a0}}\x{{202f}}\x{{2019}}]\d{{3}})+([{}]\d+)?$"


def matches(cells: pa.ChunkedArray, pattern: str) -> Array:
    return pc.match_substring_regex(cells, pattern).to_numpy()


def _tidied(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without typographic signs, a trailing dBm, marks between thousands, or decimal commas."""
    cells = pc.replace_substring_regex(cells, "^[\N{MINUS SIGN}\N{EN DASH}](.)", r"-\1")
    cells = pc.replace_substring_regex(cells, r"(?i)^'|\s*dbm?$", "")
    comma = not matches(cells, r"\.\d*$|,\d{3},").any() or matches(cells, r"\.\d{3}[.,]").any()
    group, decimal = (".", ",") if comma else (",", ".")
    plain = pc.replace_substring_regex(cells, rf"[^\d{decimal}-]", "")
    cells = pc.if_else(matches(cells, GROUPED.format(group, decimal)), plain, cells)
    return pc.replace_substring(cells, decimal, ".")


def as_numbers(cells: pa.ChunkedArray, any_size: bool = False) -> tuple[Array, Array]:
    """The values, with NaN where there is none, and which cells are neither number nor empty.

    An infinity, or an exponent of three digits, is a number only with `any_size`.
    """
    number = ANY_NUMBER if any_size else NUMBER
    good = matches(cells, number)
    empty = ~good
    if empty.any():
        empty = pc.is_in(pc.utf8_lower(cells), NO_VALUE).to_numpy() | matches(cells, NAN)
    if not (good | empty).all():
        cells = _tidied(cells)
        good = matches(cells, number)
    values = pc.if_else(good, cells, "nan").cast(pa.float64()).to_numpy().copy()
    return values, ~(good | empty) | (np.isinf(values) & (not any_size))
