"""A survey's columns as finite numbers, and as metres."""

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.names import METRES
from gpbounds.tables.numbers import Numbers
from gpbounds.tables.table import Column, Table

LARGEST = 1e100  # No reading or position is larger, and its square would overflow.


def _finite(table: Table, column: Column) -> Numbers:
    numbers = table.parsed(column)
    wrong = numbers.wrong | (abs(numbers.values) > LARGEST)
    if wrong.any():
        raise table.no_number(column, wrong)
    return numbers


def finite_numbers(table: Table, column: Column) -> Array:
    """With NaN where there is none."""
    return _finite(table, column).values


def unit_length(table: Table, column: Column, unit: str | float | None, key: str) -> float:
    """In metres: that of `unit`, or else of the header's. `key` is the one that states a unit."""
    unit = unit or table.header.unit(column) or "m"
    if not isinstance(unit, str):
        return unit
    if unit not in METRES:
        raise InputError(
            f'{table.sheet.name}: {table.name(column)} is in "{unit}". Give that unit in metres as '
            f"{key}."
        )
    return METRES[unit]


def lengths(
    table: Table, column: Column, stated: str | float | None, key: str
) -> tuple[Array, float]:
    """The numbers as they are written, and their unit in metres."""
    numbers = _finite(table, column)
    return numbers.values, unit_length(table, column, stated or numbers.unit, key)
