"""Reading the cells under a header as text, numbers and lengths."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.headers import METRES, Header
from gpbounds.tables.cells import as_numbers, matches
from gpbounds.tables.sheet import Sheet, filled

TOTALS = r"(?i)^((grand )?totals?|sum|average|mean)\b:?$"


def _comments(header: Header, sheet: Sheet, needed: int) -> Array:
    """Rows that start with "# ", but for whole ones in which that is part of a node's id."""
    first = sheet.columns[0]
    marked = matches(first, "^#( |$)")
    if marked.any() and 0 in (header.places.get("beacon"), header.places.get("id")):
        bare = pc.utf8_ltrim(first, "# ")
        struck = pc.is_in(bare, pc.unique(first.filter(~marked))).to_numpy()
        numeric = np.sum([~np.isnan(as_numbers(c)[0]) for c in sheet.columns[1:]], axis=0)
        marked &= struck | (sheet.widths < needed) | (numeric == 0)
    return marked


@dataclass(frozen=True)
class Columns:
    sheet: Sheet
    header: Header
    rows: Array  # those of the sheet that hold data
    comments: int = 0
    every: Array | None = None  # the rows before some were chosen

    @classmethod
    def under(cls, header: Header, sheet: Sheet, needed: int) -> "Columns":
        """`needed` is the number of cells that no row may lack."""
        data = np.arange(len(sheet.lines)) >= header.start
        comments = data & _comments(header, sheet, needed)
        data &= ~matches(sheet.columns[0], TOTALS) & ~comments
        if header.cells:  # Files that were joined repeat it.
            place = max(header.places.values(), default=0)
            data &= pc.not_equal(sheet.columns[place], header.cells[place]).to_numpy()
        if not data.any():
            raise InputError(f"{sheet.name} has a header but no rows.")
        wrong = sheet.widths < needed
        if sheet.spaced:  # A gap would shift the cells after it, and nothing tells where it is.
            counts = np.sum([filled(column) for column in sheet.columns], axis=0)
            if (short := data & (counts < counts[data].max())).any():
                raise InputError(
                    f"{sheet.name}, line {sheet.lines[short.argmax()]}: the row is short, with "
                    f"{counts[short.argmax()]} cells of {counts[data].max()}, and spaces do not "
                    "show which is empty. Write NaN there, or save it with commas."
                )
        # A row longer than the header most often holds a decimal comma, which shifts its columns.
        for beyond in sheet.columns[len(header.cells) :] if header.cells else ():
            wrong |= filled(beyond)
        if (wrong & data).any():
            row = (wrong & data).argmax()
            raise InputError(
                f"{sheet.name}, line {sheet.lines[row]}: the row has {sheet.widths[row]} cells "
                f"where {len(header.cells) or needed} are expected. Mend or drop it."
            )
        return cls(sheet, header, np.flatnonzero(data), int(comments.sum()))

    def line(self, row: int) -> int:
        return int(self.sheet.lines[self.rows[row]])

    def mistake(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.sheet.name}, line {self.line(row)}: {cause}")

    def text(self, column: str | int) -> pa.ChunkedArray:
        """By role or by place. A column that is absent is empty."""
        place = self.header.places.get(column) if isinstance(column, str) else column
        if place is None or place >= len(self.sheet.columns):
            return pa.chunked_array([pa.repeat("", len(self.rows))])
        return self.sheet.columns[place].take(self.rows)

    def _name(self, column: str | int) -> str:
        if isinstance(column, str):
            return column
        return self.header.cells[column] if self.header.cells else f"column {column + 1}"

    def numbers(self, column: str | int) -> Array:
        cells = self.text(column)
        values, bad = as_numbers(cells)
        if bad.any():
            row = int(bad.argmax())
            name = self._name(column)
            cause = f'{name} is "{cells[row].as_py()[:40]}", which is not a number. Mend the row.'
            raise self.mistake(row, cause)
        return values

    def unit_length(
        self, column: str | int, stated: str | float | None, key: str = "survey.length_unit"
    ) -> float:
        """In metres: as a key states it, or else as the header says."""
        unit = stated or self.header.unit(column) or "m"
        if isinstance(unit, str) and unit not in METRES:
            name = self._name(column)
            raise InputError(
                f'{self.sheet.name}: {name} is in "{unit}". Give that unit in metres as {key}.'
            )
        return METRES[unit] if isinstance(unit, str) else unit

    def metres(self, role: str, stated: str | float | None) -> Array:
        values = self.numbers(role) * self.unit_length(role, stated)
        if (far := np.abs(values) > 1e9).any():
            raise self.mistake(int(far.argmax()), f"{role} is no position on Earth. Mend the row.")
        return values
