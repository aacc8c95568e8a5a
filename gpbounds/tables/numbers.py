"""The rule for numbers: one decimal mark for a whole column, in any usual spelling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.tables.cells import DIGIT, column_of, has_no_value, matches, plain_floats
from gpbounds.tables.names import SHORT

MARKS = {"point": ".", "comma": ","}
PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?|inf(inity)?)$"
# 1.234 and 1,234, in which the mark may as well part the thousands.
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
UNIT_IN_CELL = (
    r"(?i)^(?P<number>.*\d)\s*(?P<unit>dbm?|[cmk]?m|ft|[mun]?s|sec|min|m/s2?|km/h|deg|rad|°[cf]?|%"
    r"|[kh]?pa|m?[va]|k?g|k?hz)$"
)
FEWEST_WHOLE = 3  # distinct whole numbers, to show that the marks in the others part thousands


class ParsedNumbers(NamedTuple):
    values: Array  # NaN where there is none
    wrong: Array  # which cells are neither a number nor empty
    unit: str = ""  # that the cells carry, as in "3.5 cm"


# Settles a doubt: it gets a cell such as "1,234", and returns "point" or "comma".
Chooser = Callable[[str], str]


def _without_unit(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, str]:
    """A unit is taken off only if all the numbers have it. Signal strengths may differ in that."""
    parts = pc.extract_regex(cells, UNIT_IN_CELL)
    units = pc.unique(pc.utf8_lower(pc.struct_field(parts, "unit"))).drop_null().to_pylist()
    bare = matches(cells, r"\d$").any()
    if len(units) != 1 or (bare and not units[0].startswith("db")):
        return cells, ""
    return pc.coalesce(pc.struct_field(parts, "number"), cells), SHORT.get(units[0], units[0])


def _respelt(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """With the signs and exponents of typographers, accountants and Fortran made plain."""
    for pattern, plain in [
        ("^'", ""),
        ("^[\N{MINUS SIGN}\N{EN DASH}](.)", r"-\1"),
        (r"^\(([\d.]+|\d+,\d+|[\d,]+\.\d+|[\d.]+,\d+)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
        (r"(?i)^([+-]?\d*\.\d*)d([+-]?\d+)$", r"\1e\2"),
    ]:
        cells = pc.replace_substring_regex(cells, pattern, plain)
    return cells


def _read_with(cells: pa.ChunkedArray, decimal: str) -> Array:
    """The values if the decimal mark is a point or a comma. NaN where a cell does not fit that."""
    mark = MARKS[decimal]
    other = "," if mark == "." else "."
    group = rf"[{other}' \x{{2019}}]"
    grouped = rf"^[+-]?[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}([{mark}]\d*)?$"
    ungrouped = pc.replace_substring_regex(cells, group, "")
    cells = pc.if_else(matches(cells, grouped), ungrouped, cells)
    fits = ~pc.match_substring(cells, other).to_numpy()
    cells = pc.replace_substring(cells, mark, ".")
    return _floats(cells, fits & matches(cells, PLAIN))


def _floats(cells: pa.ChunkedArray, good: Array) -> Array:
    if not good.all():
        cells = pc.if_else(good, cells, "nan")
    return cells.cast(pa.float64()).to_numpy().copy()


def _grouped_by_own_showing(cells: pa.ChunkedArray, values: Array, doubtful: Array) -> bool:
    """Whether 987 stands beside 1,012. Decimals would not come in threes or else not at all."""
    whole = np.abs(values[~doubtful & np.isfinite(values)])
    return bool(
        len(np.unique(whole[whole >= 100])) >= FEWEST_WHOLE
        and (whole < 1000).all()
        and len(pc.unique(cells.filter(doubtful))) >= FEWEST_WHOLE
    )


def mark_as_decimal(cell: str) -> str:
    return "comma" if "," in cell else "point"


def mark_as_thousands(cell: str) -> str:
    return "point" if "," in cell else "comma"


def decimal_shown_by(cells: pa.ChunkedArray) -> str | None:
    """The decimal mark that these cells leave no doubt about, if there is one."""
    clear = cells.filter(~matches(cells, EITHER_WAY))
    point, comma = (np.isfinite(_read_with(clear, decimal)) for decimal in MARKS)
    if (point & ~comma).any() == (comma & ~point).any():
        return None
    return "point" if (point & ~comma).any() else "comma"


def as_numbers(
    cells: pa.ChunkedArray, choose: Chooser = mark_as_decimal, points_are_decimal: bool = True
) -> ParsedNumbers:
    """Under the decimal mark that fits most cells. If both fit all alike, `choose` is asked.

    Unless the points are known to be decimal, 1.234 raises the same doubt as 1,234.
    """
    quick = plain_floats(cells)
    if quick is not None and (points_are_decimal or not _has_only_doubtful_points(cells)):
        return ParsedNumbers(quick, np.zeros(len(cells), bool))
    plain, empty = matches(cells, PLAIN), has_no_value(cells)
    if (plain | empty).all() and (points_are_decimal or not _has_only_doubtful_points(cells)):
        return ParsedNumbers(_floats(cells, plain), np.zeros(len(cells), bool))
    if not matches(cells, DIGIT).any():
        return ParsedNumbers(_floats(cells, plain), ~(plain | empty))

    cells, unit = _without_unit(pc.utf8_normalize(cells, "NFKC"))
    cells = _respelt(cells)
    readings = {decimal: _read_with(cells, decimal) for decimal in MARKS}
    point, comma = (int((~np.isnan(values)).sum()) for values in readings.values())
    decimal = "comma" if comma > point else "point"
    doubtful = matches(cells, EITHER_WAY)
    if point == comma and doubtful.any():
        example = cells[int(doubtful.argmax())].as_py()
        if points_are_decimal and "." in example:
            decimal = "point"
        elif _grouped_by_own_showing(cells, readings["point"], doubtful):
            decimal = mark_as_thousands(example)
        else:
            decimal = choose(example)
    return ParsedNumbers(readings[decimal], np.isnan(readings[decimal]) & ~empty, unit)


def _has_only_doubtful_points(cells: pa.ChunkedArray) -> bool:
    pointed = pc.match_substring(cells, ".").to_numpy()
    return bool(pointed.any() and matches(cells, EITHER_WAY)[pointed].all())


def number_in(cell: str) -> float:
    """NaN if it holds none."""
    return float(as_numbers(column_of([cell])).values[0])


class Vectors(NamedTuple):
    values: Array  # (rows, longest), with NaN after the end of a shorter one
    lengths: Array  # 0 for an empty cell
    wrong: Array


def as_vectors(cells: pa.ChunkedArray, longest: int) -> Vectors:
    """From cells such as `[x, y]`, `(x y z)`, `x;y` or `POINT(x y)`. A longer one is wrong."""
    brackets = r"(?i)^(point ?z?|array)?\s*[(\[{]+\s*|\s*[)\]}]+$"
    inner = pc.replace_substring_regex(cells, brackets, "")
    empty = has_no_value(inner)
    separator = r"\s*;\s*" if matches(inner, ";").any() else r"\s*,\s*|\s+"
    parts = pc.split_pattern_regex(pc.if_else(empty, "", inner), separator).combine_chunks()
    numbers = as_numbers(pa.chunked_array([parts.flatten()]))
    counts, rows = parts.value_lengths().to_numpy(), parts.value_parent_indices().to_numpy()
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    kept = places < longest
    values = np.full((len(cells), longest), np.nan)
    values[rows[kept], places[kept]] = numbers.values[kept]
    wrong = counts > longest
    wrong[rows[numbers.wrong]] = True
    return Vectors(values, np.where(empty, 0, counts), wrong)
