"""Choosing rows by `survey.where`, and refusing a survey of several floors."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.roles import matching
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import some
from gpbounds.tables.numbers import as_numbers, number_in
from gpbounds.tables.table import Table

STOREY = re.compile(r"(floor|storey|level|building|bldg)(id|no|nr|num|number|name|index)?")


def _place(table: Table, name: str) -> int | None:
    """By its header, or without headers by its role or its number from 1."""
    cells = table.header.cells
    alike = [i for i, cell in enumerate(cells) if name_and_unit(cell) == name_and_unit(name)]
    if places := [*matching(name, cells), *alike]:
        return places[0]
    if not cells and name.isdecimal() and 0 < int(name) <= len(table.sheet.columns):
        return int(name) - 1
    return table.header.places.get(name)


def _equal(cells: pa.ChunkedArray, value: str) -> Array:
    """As text in any case, or as numbers, so that 1 is 1.0."""
    same = pc.equal(pc.utf8_lower(cells), value.strip().lower()).to_numpy()
    number = number_in(value.strip())
    if np.isnan(number):
        return same
    return same | (as_numbers(cells).values == number)


def _values(cells: pa.ChunkedArray) -> list[str]:
    return [
        re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) for text in pc.unique(cells).to_pylist() if text
    ]


@dataclass
class Selection:
    where: Mapping[str, object]
    seen: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    storeys: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def of(self, table: Table, strict: bool = True) -> Table:
        """If not `strict`, a file may lack a column, as the list of nodes does."""
        kept = np.ones(len(table.rows), bool)
        for name, value in self.where.items():
            place = _place(table, name)
            if place is not None:
                kept &= _equal(table.text(place), str(value))
                self.seen[name] |= dict.fromkeys(_values(table.text(place))[:100])
            elif strict:
                known = some(table.header.cells, 20) or "numbered from 1"
                raise InputError(
                    f'survey.where: {table.sheet.name} has no column "{name}". Its columns are '
                    f"{known}."
                )
        return replace(table, rows=table.rows[kept], every=table.rows)

    def check_one_floor(self, table: Table) -> None:
        """Across all the logs that it is shown."""
        for place, cell in enumerate(table.header.cells):
            name = name_and_unit(cell)[0]
            if not STOREY.fullmatch(name):
                continue
            if name == "level" and (as_numbers(table.text(place)).values < -10).any():
                continue  # Android's word for the signal strength
            values = self.storeys[name]
            values |= dict.fromkeys(_values(table.text(place)))
            if len(values) > 1:
                key = f"survey.where.{cell}={next(iter(values))}"
                raise InputError(
                    f'{table.sheet.name}: the column "{cell}" has the values '
                    f"{some(sorted(values))} in this survey, and one map serves one floor of one "
                    f"building. Choose one, as with {repr(key) if ' ' in key else key}."
                )

    def nothing_left(self, key: str) -> InputError:
        seen = "; ".join(f"{name} has {some(sorted(values))}" for name, values in self.seen.items())
        return InputError(f"survey.where leaves no row of {key}: {seen}.")
