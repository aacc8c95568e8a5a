"""Finding the columns of a sheet by their roles, and reading their cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.delimited import Sheet

# Each role's header names, the likeliest first.
Roles = Mapping[str, Sequence[str]]

NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
DEGREES = {"lat", "latitude", "lon", "lng", "long", "longitude"}
TITLE_ROWS = 50


@dataclass(frozen=True)
class Columns:
    path: Path
    lines: Sequence[int]
    cells: Mapping[str, list[str]]

    def mistake(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, role: str) -> Array:
        """NaN for cells without a value, and for all rows if the column is absent."""
        cells = self.cells.get(role, [""] * len(self.lines))
        decimal = "." if any("." in cell for cell in cells) else ","
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            value = _number(cell, decimal)
            if value is None:
                raise self.mistake(row, f'{role} is "{cell}", which is not a number. Mend the row.')
            values[row] = value
        return values

    def seconds(self, role: str) -> Array:
        """From seconds, Unix time in any unit from seconds to nanoseconds, or ISO text."""
        cells = self.cells[role]
        if _number(cells[0], ",") is None:
            times = pd.to_datetime(pd.Series(cells), format="ISO8601", utc=True, errors="coerce")
            values = (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        else:
            values = self.numbers(role)
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.mistake(
                row, f'"{cells[row]}" is no time. Use seconds, or text like 2024-05-31T09:30:00.25.'
            )
        size = np.median(np.abs(values))
        return values / next((unit for unit in (1e9, 1e6, 1e3) if size > 1e8 * unit), 1)


def _number(cell: str, decimal: str) -> float | None:
    if cell.lower() in NO_VALUE:
        return np.nan
    try:
        value = float(cell.replace(decimal, ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return value if np.isfinite(value) and "_" not in cell else None


def _plain(header: str) -> str:
    """`RSSI (dBm)` becomes `rssi`. Other units stay, so that `x (cm)` is not taken for metres."""
    return re.sub(r"[\W_]+(s|m|dbm?)\W*$|[\W_]+", "", header.lower())


def _by_header(sheet: Sheet, roles: Roles, cure: str) -> tuple[int, dict[str, int]]:
    best: dict[str, int] = {}
    for start, row in enumerate(sheet.rows[:TITLE_ROWS], 1):
        names, places = list(map(_plain, row)), {}
        for role, known in roles.items():
            if name := next((name for name in known if name in names), None):
                if names.count(name) > 1:
                    raise InputError(f'{sheet.path} has two columns "{name}". Rename one.')
                places[role] = names.index(name)
        if set(roles) - {"z"} <= set(places):
            return start, places
        if DEGREES & set(names):
            raise InputError(f"{sheet.path} has latitude and longitude. Project them to metres.")
        best = max(best, places, key=len)
    missing = ", ".join(role for role in roles if role not in best and role != "z")
    raise InputError(f"{sheet.path} has no column headed {missing}. {cure}")


def _by_position(sheet: Sheet, given: Sequence[str]) -> tuple[int, dict[str, int]]:
    places = {role: i for i, role in enumerate(given) if role != "_"}
    for start, row in enumerate(sheet.rows[:TITLE_ROWS]):
        cells = [row[places[role]] for role in ("x", "y") if places[role] < len(row)]
        if any(cell and _number(cell, ",") is not None for cell in cells):
            return start, places
    raise InputError(f"{sheet.path} has no numbers where survey.columns puts x and y.")


def find_columns(sheet: Sheet, roles: Roles, given: Sequence[str] | None, cure: str) -> Columns:
    """By position if the roles are `given`, or else by header. Only `z` may be absent."""
    start, places = _by_position(sheet, given) if given else _by_header(sheet, roles, cure)
    header = sheet.rows[start - 1] if start else None
    kept = [i for i in range(start, len(sheet.rows)) if sheet.rows[i] != header]
    if not kept:
        raise InputError(f"{sheet.path} has a header but no rows.")
    needed = max(place for role, place in places.items() if role != "z") + 1
    # A longer row than the header most often holds a decimal comma, which shifts its columns.
    widest = len(header) if header and not given else None
    for i in kept:
        row = sheet.rows[i]
        if len(row) < needed or (widest and any(row[widest:])):
            raise InputError(
                f"{sheet.path}, line {sheet.lines[i]}: the row has {len(row)} cells where "
                f"{widest or needed} are expected. Mend or drop it."
            )
    cells = {
        role: [sheet.rows[i][place] if place < len(sheet.rows[i]) else "" for i in kept]
        for role, place in places.items()
    }
    return Columns(sheet.path, [sheet.lines[i] for i in kept], cells)
