"""The rows of data under a header, whose columns are read as text, numbers or times."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.cells import has_no_value, rows_of
from gpbounds.tables.dates import are_times, as_times
from gpbounds.tables.header import Header
from gpbounds.tables.keys import ReadingKeys, TwoReadings
from gpbounds.tables.notes import Notes
from gpbounds.tables.numbers import (
    ParsedNumbers,
    as_numbers,
    decimal_shown_by,
    mark_as_decimal,
    mark_as_thousands,
    number_in,
)
from gpbounds.tables.rows import data_rows
from gpbounds.tables.sheet import Sheet

SAMPLE = 500  # rows of the other columns, which may show the decimal mark

Column = str | int  # a role of the header's, or a place


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Header
    rows: Array  # those of the sheet that hold data
    keys: ReadingKeys
    notes: Notes
    every: Array | None = None  # the rows before some were chosen

    @classmethod
    def under(
        cls, header: Header, sheet: Sheet, keys: ReadingKeys, notes: Notes, needed: int = 1
    ) -> "Table":
        """`needed` is the number of cells that no row may lack."""
        return cls(sheet, header, data_rows(sheet, header, needed, notes), keys, notes)

    def line(self, row: int) -> int:
        return int(self.sheet.lines[self.rows[row]])

    def mistake(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.sheet.name}, line {self.line(row)}: {cause}")

    def text(self, column: Column) -> pa.ChunkedArray:
        """A column that is absent is empty."""
        place = self.header.places.get(column) if isinstance(column, str) else column
        if place is None or place >= len(self.sheet.columns):
            return pa.chunked_array([pa.repeat("", len(self.rows))])
        cells = self.sheet.columns[place].take(self.rows)
        if self.keys.no_value:
            return pc.if_else(pc.is_in(cells, pa.array(self.keys.no_value)), "", cells)
        return cells

    def name(self, column: Column) -> str:
        if isinstance(column, str):
            return column
        return self.header.cells[column] if self.header.cells else f"column{column + 1}"

    def _decimal(self, column: Column, cell: str) -> str:
        """The decimal mark of a column whose cells all fit both, as `cell` does."""
        if self.keys.decimal:
            return self.keys.decimal
        sample = self.rows[:SAMPLE]
        shown = {decimal_shown_by(rows_of(other, sample)) for other in self.sheet.columns} - {None}
        key = f"{self.keys.section}.decimal"
        if len(shown) == 1:
            decimal = str(shown.pop())
            if decimal == mark_as_thousands(cell):
                self.notes.assume(
                    f'"{cell}" in {self.name(column)} read as thousands, as other columns have '
                    f"decimal {decimal}s; if wrongly, give {key}"
                )
            return decimal
        if "." in cell and self.sheet.separator == ";":
            self.notes.assume(f'"{cell}" read with a decimal point; if wrongly, give {key}=comma')
        if "." in cell or self.sheet.separator == ";":
            return mark_as_decimal(cell)
        raise TwoReadings(
            f'{self.sheet.name}: "{cell}" in {self.name(column)} can be {cell.replace(",", "")} '
            f"({key}=point) or {cell.replace(',', '.')} ({key}=comma), and the whole column fits "
            "both. Give one of these keys."
        )

    def parsed(self, column: Column) -> ParsedNumbers:
        """Its numbers, and which of its cells are none."""
        # Whoever parts thousands by points has decimal commas, and so another separator.
        sure = self.sheet.separator is None or (
            self.sheet.separator == "," and self.keys.decimal != "comma"
        )
        return as_numbers(self.text(column), partial(self._decimal, column), sure)

    def no_number(self, column: Column, wrong: Array) -> InputError:
        row = int(wrong.argmax())
        cell = self.text(column)[row].as_py()[:40]
        cause = "which is not a number. Mend the row."
        if abs(number_in(cell)) < 1e100:
            cause = "which has another decimal mark or unit than other rows. Mend those or this."
        elif cell.isalpha() and self.keys.section in ("log", "survey"):
            cause = f"{cause} If it means no value, give {self.keys.section}.missing={cell}."
        return self.mistake(row, f'"{self.name(column)}" is "{cell}", {cause}')

    def numbers(self, column: Column) -> Array:
        """With NaN where there is none. Any other cell is refused."""
        values, wrong, _ = self.parsed(column)
        if wrong.any():
            raise self.no_number(column, wrong)
        return values

    def holds_times(self, column: Column) -> bool:
        return are_times(self.text(column))

    def times(
        self, column: Column, dates: pa.ChunkedArray | None = None, in_order: bool = True
    ) -> Array:
        """Its dates, times of day or durations in seconds, with NaN where a cell is empty."""
        cells, name = self.text(column), self.name(column)
        try:
            seconds, assumed = as_times(cells, name, self.keys, dates, in_order)
        except TwoReadings as doubt:
            raise TwoReadings(f"{self.sheet.name}: {doubt}", doubt.likelier) from None
        wrong = np.isnan(seconds) & ~has_no_value(cells)
        if wrong.any():
            raise self.no_time(column, int(wrong.argmax()), dates)
        for line in assumed:
            self.notes.assume(line)
        return seconds

    def no_time(self, column: Column, row: int, dates: pa.ChunkedArray | None = None) -> InputError:
        cell = self.text(column)[row].as_py()
        if dates is not None and dates[row].as_py() not in cell:
            cell = f"{dates[row]} {cell}"
        return self.mistake(
            row,
            f'"{cell[:40]}" is no time, or not in the format of the other rows. Use seconds, or '
            "text like 2024-05-31T09:30:00.25.",
        )
