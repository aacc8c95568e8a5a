"""Which columns hold a latitude, a longitude and a height, and in what units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpbounds.errors import InputError
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.names import METRES, SHORT, listed_names, name_and_unit, without_unit
from gpbounds.tables.notes import some
from gpbounds.tables.streams.keys import StreamKeys, value_for

AXES = "east", "north", "up"
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
LATITUDES, LONGITUDES = ("lat", "latitude"), ("lon", "lng", "long", "longitude")
HEIGHTS = "altitude", "alt", "altmsl", "elevation", "ele", "height", "hmsl", "h"
# Words that say how a value is measured, and so may differ between the three.
MEASURES = {"deg", "dd", "rad", "e", "7", "msl", "ellipsoid", "wgs", "84", *METRES}
# Of places that the vehicle was not at, and of its true place. Any other is taken before these.
ELSEWHERE = {"ref", "home", "origin", "datum", "base", "target", "goal", "previous", "next"}
TRUE = {"true", "truth", "gt"}
# Columns that tell whether a receiver had a fix, each with the least value that says so.
FIX_FLAGS = {("status", "status"): 0, ("fix", "type"): 2}


class FixColumns(NamedTuple):
    latitude: str
    longitude: str
    height: str | None
    flags: dict[str, float]  # as in FIX_FLAGS

    @property
    def text(self) -> str:
        return ", ".join(name for name in (self.latitude, self.longitude, self.height) if name)

    def axes(self, contents: Contents) -> tuple[str, ...]:
        """The columns in metres that it gives."""
        return AXES if height_unit(contents, self) else AXES[:2]


def _words(name: str) -> list[str]:
    return [SHORT.get(word.lower(), word.lower()) for word in WORD.findall(name)]


def _beside(words: Sequence[str], kinds: Sequence[str]) -> tuple[str, ...] | None:
    """What else a name says, if it has one of these words."""
    if not set(words) & set(kinds):
        return None
    return tuple(word for word in words if word not in kinds and word not in MEASURES)


def _found(contents: Contents) -> FixColumns | None:
    """A latitude with a longitude of which the name says the same otherwise."""
    numeric = [n for n, own in contents.arrays.items() if own.ndim == 1 and own.dtype == float]
    words = {name: _words(without_unit(name)) for name in [*numeric, *contents.faults]}

    def like(kinds: Sequence[str], rest: tuple[str, ...]) -> str | None:
        return next((name for name, own in words.items() if _beside(own, kinds) == rest), None)

    ranked: list[tuple[bool, int, FixColumns]] = []
    for name, own in words.items():
        rest = _beside(own, LATITUDES)
        if rest is None or not (longitude := like(LONGITUDES, rest)):
            continue
        is_fixed = name in numeric and len(np.unique(contents.arrays[name])) <= 3
        if ELSEWHERE & set(rest) and is_fixed:
            continue
        heights = (like([kind], rest) for kind in HEIGHTS)
        flags = {
            flag: float(least)
            for flag, said in words.items()
            for meaning, least in FIX_FLAGS.items()
            if tuple(said) == (*rest, *meaning)
        }
        names = FixColumns(name, longitude, next(filter(None, heights), None), flags)
        ranked.append((bool((ELSEWHERE | TRUE) & set(rest)), len(ranked), names))
    return min(ranked)[2] if ranked else None


def fix_columns(contents: Contents) -> FixColumns | None:
    if contents.latlon:
        latitude, longitude, height, *_ = [*contents.latlon, None]
        return FixColumns(str(latitude), str(longitude), height, {})
    return _found(contents)


def required_fix_columns(contents: Contents, axis: str) -> FixColumns:
    names = fix_columns(contents)
    if names is None:
        raise InputError(
            f'{contents.file} has no column "{axis}". It has: {some([*contents.arrays], 40)}. If '
            "a latitude and a longitude are among those, name them in log.latlon."
        )
    return names


def with_fix_keys(contents: Contents, stream: str, keys: StreamKeys) -> Contents:
    """With what the keys `log.latlon` and `log.latlon_unit` say."""
    if given := value_for(keys.latlon, stream):
        listed = listed_names(given) if isinstance(given, str) else list(given)
        if len(listed) not in (2, 3):
            raise InputError(f"log.latlon.{stream} must be [LATITUDE,LONGITUDE], or with a HEIGHT.")
        columns = Columns(contents)
        if stream in keys.latlon or columns.has(listed[0]):
            contents = replace(contents, latlon=[columns.full_name(name) for name in listed])
    unit, names = value_for(keys.latlon_unit, stream), fix_columns(contents)
    if unit and names and (stream in keys.latlon_unit or not angle_unit(contents, names)):
        contents = replace(contents, units=contents.units | {names.latitude: unit})
    return contents


def _unit(contents: Contents, name: str, units: Sequence[str]) -> str | None:
    """The one of these that the file states, or that a name of the column has among its words."""
    stated = contents.units.get(name) or name_and_unit(name)[1]
    long_names = [alias for alias, own in contents.aliases.items() if own == name]
    words = [word for text in (stated, name, *long_names) for word in _words(text)]
    return next((word for word in words if word in units), None)


def angle_unit(contents: Contents, names: FixColumns) -> str | None:
    """deg, rad, or e7 for whole numbers of 1e-7 degrees, as PX4, MAVLink and u-blox write them.

    None if nothing says it, and the values fit both degrees and radians.
    """
    both = np.abs([contents.arrays[name] for name in names[:2] if name in contents.arrays])
    known = both[np.isfinite(both) & (both > 0)]
    if known.size and not (known % 1).any() and np.median(known) > 1e4:
        return "e7"
    if stated := _unit(contents, names.latitude, ("deg", "rad")):
        return stated
    if contents.clock or len(both) < 2 or not known.size:  # ROS and PX4 have only degrees.
        return "deg"
    latitude, longitude = np.nanmedian(both, axis=1)
    return None if latitude <= np.pi / 2 and longitude <= 2 * np.pi else "deg"


def height_unit(contents: Contents, names: FixColumns) -> float | None:
    """In metres. Beside whole numbers a height may be in mm or in cm, so it must say which."""
    if names.height is None:
        return None
    if unit := _unit(contents, names.height, ("m", "cm", "mm", "km", "ft")):
        return METRES[unit]
    return None if angle_unit(contents, names) == "e7" else 1
