"""Positions in metres, from whichever columns and units hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.lengths import finite_numbers, lengths, unit_length
from gpbounds.survey.roles import PLACE
from gpbounds.tables.fills import fills_of_truth, is_customary, is_fill, suspects
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import Notes
from gpbounds.tables.numbers import as_vectors
from gpbounds.tables.table import Table

UNIT_KEY = "survey.length_unit"
WIDEST = 1.0  # degrees; no site is a hundred kilometres across


@cache
def _projection(crs: str) -> Any:
    from pyproj import Transformer  # Few surveys need it.

    return Transformer.from_crs("EPSG:4326", crs, always_xy=True)


def in_degrees(crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Longitude and latitude, NaN where the position is."""
    degrees = np.array(_projection(crs).transform(x, y, direction="INVERSE"))
    return tuple(np.where(np.isfinite(degrees), degrees, np.nan))


def _from_one_cell(table: Table) -> Array:
    """`[x, y]`, `(x y z)`, `x;y` or `POINT(x y)`, as (3, rows)."""
    cells = table.text("position")
    values, counts, wrong = as_vectors(cells, longest=3)
    wrong |= (counts == 1) | np.isinf(values).any(1)
    if wrong.any():
        row = int(wrong.argmax())
        raise table.mistake(row, f'"{cells[row].as_py()[:40]}" is no position, as [x, y] is.')
    return values.T


@dataclass
class Ground:
    """All files of a survey share one projection: the UTM zone of the first latitude read."""

    unit: str | float | None
    notes: Notes
    fills: Sequence[float] = ()
    crs: str | None = None

    def _without_fills(self, table: Table, role: str, values: Array) -> Array:
        values = np.where(is_fill(values, fills_of_truth(values, self.fills)), np.nan, values)
        for suspect in suspects(values):
            if suspect.is_far and is_customary(suspect.value):
                warn(
                    f"{table.sheet.name}: {role} is {suspect.value:.10g} in {suspect.times:,} "
                    f"row(s). If that means unknown, give survey.missing={suspect.value:.10g}."
                )
        return values

    def metres(self, table: Table, role: str) -> Array:
        written, unit = lengths(table, role, self.unit, UNIT_KEY, self.fills)
        values = self._without_fills(table, role, written) * unit
        far = np.abs(values) > 1e9
        if far.any():
            raise table.mistake(int(far.argmax()), f"{role} is no position on Earth. Mend the row.")
        return values

    def positions(self, table: Table) -> Array:
        """(3, rows), NaN where unknown."""
        header, heights = table.header, self.metres(table, "z")
        if not {"x", "y"} <= set(header.places):
            if {"latitude", "longitude"} <= set(header.places):
                return np.vstack([self._of_degrees(table, "longitude", "latitude"), heights])
            if "position" in header.places:
                axes = zip("xyz", _from_one_cell(table), strict=True)
                out = np.array([self._without_fills(table, *axis) for axis in axes])
                out *= unit_length(table, "position", self.unit, UNIT_KEY)
                out[2] = np.where(np.isnan(out[2]), heights, out[2])
                return out
        elif header.cells:
            x, y = (name_and_unit(header.cells[header.places[axis]])[0] for axis in "xy")
            if x in PLACE["latitude"] and y in PLACE["longitude"]:
                return np.vstack([self._of_degrees(table, "y", "x"), heights])
            if header.unit("x") == "deg" or (x in PLACE["longitude"] and y in PLACE["latitude"]):
                return np.vstack([self._of_degrees(table, "x", "y"), heights])
        return np.stack([self.metres(table, "x"), self.metres(table, "y"), heights])

    def _of_degrees(self, table: Table, east: str, north: str) -> Array:
        both = np.stack(
            [
                self._without_fills(table, role, finite_numbers(table, role, self.fills))
                for role in (east, north)
            ]
        )
        unknown = np.isnan(both).any(0)
        fixed = both[:, ~unknown & both.any(0)]  # A receiver without a fix writes 0, 0.
        if not fixed.size:
            return both * np.nan
        turned = (fixed - fixed[:, :1] + 180) % 360 - 180
        spread = np.ptp(np.quantile(turned, [0.1, 0.9], axis=1), axis=0).max()
        if (np.median(np.abs(fixed), axis=1) > (360, 90)).any() or spread > WIDEST:
            self.notes.assume("longitude and latitude are no degrees, and were read as metres")
            return both * unit_length(table, "", self.unit, UNIT_KEY)
        far = np.abs(turned - np.median(turned, 1, keepdims=True)).max(0) > WIDEST
        if far.any():
            row = np.flatnonzero(~unknown & both.any(0))[far.argmax()]
            raise table.mistake(row, "the position is far from all the others. Mend the row.")
        if self.crs is None:
            longitude, latitude = fixed[:, 0]
            zone = int((longitude + 180) // 6) % 60 + 1
            self.crs = f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"
            self.notes.assume(f"latitude and longitude projected to UTM zone {zone} ({self.crs})")
        both[:, unknown | ~both.any(0)] = np.nan
        both[0] = np.where(both[0] > 180, both[0] - 360, both[0])
        metres = np.array(_projection(self.crs).transform(*both))
        if not np.isfinite(metres[:, ~np.isnan(both[0])]).all():
            raise InputError(f"{table.sheet.name} lies far from the survey's other files.")
        return np.where(np.isnan(both), np.nan, metres)
