"""A survey's columns as finite numbers, and as metres."""

import re
from collections.abc import Sequence

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.fills import is_fill
from gpbounds.tables.names import METRES, name_and_unit
from gpbounds.tables.numbers import ParsedNumbers
from gpbounds.tables.table import Column, Table

UNIT_SETTING = re.compile(r"(?i)\bunits?\W+(\w+)")
LARGEST = 1e100  # No reading or position is larger, and its square would overflow.


def _finite(table: Table, column: Column, fills: Sequence[float]) -> ParsedNumbers:
    numbers = table.parsed(column)
    wrong = numbers.wrong | (abs(numbers.values) > LARGEST)
    if wrong.any() and (wrong & ~is_fill(numbers.values, fills)).any():
        raise table.no_number(column, wrong)
    return numbers


def finite_numbers(table: Table, column: Column, fills: Sequence[float]) -> Array:
    """With NaN where there is none. Only one of the `fills` may be infinite."""
    return _finite(table, column, fills).values


def _unit_above(table: Table) -> str:
    """That of a line above the header such as "Length Units, Centimeters"."""
    for row in range(min(table.header.row, 100)):
        match = UNIT_SETTING.search(" ".join(table.sheet.row(row)))
        unit = name_and_unit(f"({match[1]})")[1] if match else ""
        if unit in METRES:
            table.notes.assume(f"lengths read in {unit}, as a line above the header says")
            return unit
    return ""


def unit_length(table: Table, column: Column, unit: str | float | None, key: str) -> float:
    """In metres: that of `unit`, or else of the header's. `key` is the one that states a unit."""
    unit = unit or table.header.unit(column) or _unit_above(table) or "m"
    if not isinstance(unit, str):
        return unit
    if unit not in METRES:
        raise InputError(
            f'{table.sheet.name}: {table.name(column)} is in "{unit}". Give that unit in metres as '
            f"{key}."
        )
    return METRES[unit]


def lengths(
    table: Table, column: Column, stated: str | float | None, key: str, fills: Sequence[float]
) -> tuple[Array, float]:
    """The numbers as they are written, and their unit in metres."""
    numbers = _finite(table, column, fills)
    return numbers.values, unit_length(table, column, stated or numbers.unit, key)
