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
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import matching, name_and_unit
from gpbounds.tables.cells import as_numbers
from gpbounds.tables.notes import some

STOREY = re.compile(r"(floor|storey|level|building|bldg)(id|no|nr|num|number|name|index)?")


def _place(columns: Columns, name: str) -> int | None:
    """By its header, or without headers by its role or its number from 1."""
    cells = columns.header.cells
    alike = [i for i, cell in enumerate(cells) if name_and_unit(cell) == name_and_unit(name)]
    if found := [*matching(name, cells), *alike]:
        return found[0]
    if not cells and name.isdecimal() and 0 < int(name) <= len(columns.sheet.columns):
        return int(name) - 1
    return columns.header.places.get(name)


def _equal(cells: pa.ChunkedArray, value: str) -> Array:
    """As text in any case, or as numbers, so that 1 is 1.0."""
    same = pc.equal(pc.utf8_lower(cells), value.strip().lower()).to_numpy()
    if np.isnan(number := as_numbers(pa.chunked_array([[value.strip()]]))[0][0]):
        return same
    return same | (as_numbers(cells)[0] == number)


def _values(cells: pa.ChunkedArray) -> list[str]:
    return [
        re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) for text in pc.unique(cells).to_pylist() if text
    ]


@dataclass
class Selection:
    where: Mapping[str, object]
    seen: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    storeys: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def of(self, columns: Columns, strict: bool = True) -> Columns:
        """If not `strict`, a file may lack a column, as the list of nodes does."""
        kept = np.ones(len(columns.rows), bool)
        for name, value in self.where.items():
            if (place := _place(columns, name)) is not None:
                kept &= _equal(columns.text(place), str(value))
                self.seen[name] |= dict.fromkeys(_values(columns.text(place))[:100])
            elif strict:
                known = some(columns.header.cells, 20) or "numbered from 1"
                raise InputError(
                    f'survey.where: {columns.sheet.name} has no column "{name}". Its columns are '
                    f"{known}."
                )
        return replace(columns, rows=columns.rows[kept], every=columns.rows)

    def check_one_floor(self, columns: Columns) -> None:
        """Across all the logs that it is shown."""
        for place, cell in enumerate(columns.header.cells):
            if not STOREY.fullmatch(name := name_and_unit(cell)[0]):
                continue
            if name == "level" and (as_numbers(columns.text(place))[0] < -10).any():
                continue  # Android's word for the signal strength
            values = self.storeys[name]
            values |= dict.fromkeys(_values(columns.text(place)))
            if len(values) > 1:
                key = f"survey.where.{cell}={next(iter(values))}"
                raise InputError(
                    f'{columns.sheet.name}: the column "{cell}" has the values '
                    f"{some(sorted(values))} in this survey, and one map serves one floor of one "
                    f"building. Choose one, as with {repr(key) if ' ' in key else key}."
                )

    def nothing_left(self, key: str) -> InputError:
        seen = "; ".join(f"{name} has {some(sorted(found))}" for name, found in self.seen.items())
        return InputError(f"survey.where leaves no row of {key}: {seen}.")
