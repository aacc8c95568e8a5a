"""Positions in metres, from whichever columns and units hold them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import PLACE, name_and_unit
from gpbounds.tables.cells import NO_VALUE, as_numbers
from gpbounds.tables.notes import Notes

WIDEST = 1.0  # degrees; no site is a hundred kilometres across


@cache
def _projection(crs: str) -> Any:
    from pyproj import Transformer  # Few surveys need it.

    return Transformer.from_crs("EPSG:4326", crs, always_xy=True)


def in_degrees(crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Longitude and latitude, NaN where the position is."""
    found = np.array(_projection(crs).transform(x, y, direction="INVERSE"))
    return tuple(np.where(np.isfinite(found), found, np.nan))


def _from_one_cell(columns: Columns) -> Array:
    """`[x, y]`, `(x y z)`, `x;y` or `POINT(x y)`, as (3, rows)."""
    cells = columns.text("position")
    inner = pc.replace_substring_regex(
        cells, r"(?i)^(point ?z?|array)?\s*[(\[{]\s*|\s*[)\]}]+$", ""
    )
    inner = pc.if_else(pc.is_in(pc.utf8_lower(inner), NO_VALUE), "", inner)
    mark = r"\s*;\s*" if pc.any(pc.match_substring(inner, ";")).as_py() else r"\s*,\s*|\s+"
    parts = pc.split_pattern_regex(inner, mark).combine_chunks()
    values, words = as_numbers(pa.chunked_array([parts.flatten()]))
    counts, rows = parts.value_lengths().to_numpy(), parts.value_parent_indices().to_numpy()
    wrong = (counts > 3) | ((counts < 2) & pc.not_equal(inner, "").to_numpy())
    wrong[rows[words]] = True
    if wrong.any():
        row = int(wrong.argmax())
        raise columns.mistake(row, f'"{cells[row].as_py()[:40]}" is no position, as [x, y] is.')
    out = np.full((3, len(counts)), np.nan)
    out[np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows], rows] = values
    return out


@dataclass
class Ground:
    """All files of a survey share one projection: the UTM zone of the first latitude read."""

    unit: str | float | None
    notes: Notes
    crs: str | None = None

    def positions(self, columns: Columns) -> Array:
        """(3, rows), NaN where unknown."""
        header, heights = columns.header, columns.metres("z", self.unit)
        if not {"x", "y"} <= set(header.places):
            if {"latitude", "longitude"} <= set(header.places):
                return np.vstack([self._of_degrees(columns, "longitude", "latitude"), heights])
            if "position" in header.places:
                out = _from_one_cell(columns) * columns.unit_length("position", self.unit)
                out[2] = np.where(np.isnan(out[2]), heights, out[2])
                return out
        elif header.cells:
            x, y = (name_and_unit(header.cells[header.places[axis]])[0] for axis in "xy")
            if x in PLACE["latitude"] and y in PLACE["longitude"]:
                return np.vstack([self._of_degrees(columns, "y", "x"), heights])
            if header.unit("x") == "deg" or (x in PLACE["longitude"] and y in PLACE["latitude"]):
                return np.vstack([self._of_degrees(columns, "x", "y"), heights])
        return np.stack([columns.metres("x", self.unit), columns.metres("y", self.unit), heights])

    def _of_degrees(self, columns: Columns, east: str, north: str) -> Array:
        both = np.stack([columns.numbers(east), columns.numbers(north)])
        unknown = np.isnan(both).any(0)
        fixed = both[:, ~unknown & both.any(0)]  # A receiver without a fix writes 0, 0.
        if not fixed.size:
            return both * np.nan
        turned = (fixed - fixed[:, :1] + 180) % 360 - 180
        spread = np.ptp(np.quantile(turned, [0.1, 0.9], axis=1), axis=0).max()
        if (np.median(np.abs(fixed), axis=1) > (360, 90)).any() or spread > WIDEST:
            self.notes.assume("longitude and latitude are no degrees, and were read as metres")
            return both * columns.unit_length("", self.unit)
        if (far := np.abs(turned - np.median(turned, 1, keepdims=True)).max(0) > WIDEST).any():
            row = np.flatnonzero(~unknown & both.any(0))[far.argmax()]
            raise columns.mistake(row, "the position is far from all the others. Mend the row.")
        if self.crs is None:
            longitude, latitude = fixed[:, 0]
            zone = int((longitude + 180) // 6) % 60 + 1
            self.crs = f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"
            self.notes.assume(f"latitude and longitude projected to UTM zone {zone} ({self.crs})")
        both[:, unknown | ~both.any(0)] = np.nan
        both[0] -= 360 * (both[0] > 180)
        metres = np.array(_projection(self.crs).transform(*both))
        if not np.isfinite(metres[:, ~np.isnan(both[0])]).all():
            raise InputError(f"{columns.sheet.name} lies far from the survey's other files.")
        return np.where(np.isnan(both), np.nan, metres)
