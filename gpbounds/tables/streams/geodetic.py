"""Latitude and longitude as metres east, north and up, in the plane that touches the origin."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.contents import Contents
from gpbounds.tables.fills import is_fill
from gpbounds.tables.names import METRES, name_and_unit

AXES = "east", "north", "up"
LATITUDE = re.compile(r"(.*?)lat(itude)?(degrees|rad|e7)?")
ELSEWHERE = re.compile(r".*(ref|home|origin|datum|base|target|goal|previous|current|next|setpoint)")
LONGITUDE = r"(lon|lng|long|longitude)(degrees|rad|e7)?"
HEIGHTS = r"alt(itude)?(msl|meters)?", r"ele(vation)?", r"height|hmsl|h", r"alt(itude)?ellipsoid"
# Columns that tell whether a receiver had a fix, each with the least value that says so.
FIX_FLAGS = {"statusstatus": 0, "fixtype": 2}


class Origin(NamedTuple):
    latitude: float  # degrees
    longitude: float
    height: float  # metres

    @property
    def note(self) -> str:
        key = f"log.origin=[{self.latitude:.9f},{self.longitude:.9f},{self.height:.3f}]"
        return f"east, north and up are metres from the first fix, as with {key}"


class Fixes(NamedTuple):
    latitude: Array  # degrees, with NaN where there was no fix
    longitude: Array
    height: Array | None  # metres

    @property
    def first_row(self) -> int | None:
        known = np.isfinite(self.latitude)
        if self.height is not None and np.isfinite(self.height[known]).any():
            known &= np.isfinite(self.height)
        return int(known.argmax()) if known.any() else None

    def origin_at(self, row: int) -> Origin:
        height = 0.0 if self.height is None else np.nan_to_num(self.height[row])
        return Origin(float(self.latitude[row]), float(self.longitude[row]), float(height))


class FixColumns(NamedTuple):
    latitude: str
    longitude: str
    height: str | None
    flags: dict[str, float]  # as in FIX_FLAGS

    def axes(self, contents: Contents) -> tuple[str, ...]:
        """The columns in metres that it gives."""
        return AXES if _height_unit(contents, self) else AXES[:2]


def fix_columns(contents: Contents) -> FixColumns | None:
    """The first latitude that has a longitude beside it, with the same words before both."""
    numeric = [n for n, own in contents.arrays.items() if own.ndim == 1 and own.dtype == float]
    words = {name: name_and_unit(name)[0] for name in [*numeric, *contents.faults]}

    def first_like(pattern: str) -> str | None:
        return next((name for name, own in words.items() if re.fullmatch(pattern, own)), None)

    for name, own in words.items():
        match = LATITUDE.fullmatch(own)
        if not match or ELSEWHERE.fullmatch(match[1]):  # It is no place that the vehicle was at.
            continue
        prefix = re.escape(match[1])
        if longitude := first_like(prefix + LONGITUDE):
            heights = (first_like(f"{prefix}({pattern})") for pattern in HEIGHTS)
            flags = {first_like(prefix + word): least for word, least in FIX_FLAGS.items()}
            present = {flag: float(least) for flag, least in flags.items() if flag}
            return FixColumns(name, longitude, next(filter(None, heights), None), present)
    return None


def _unit(contents: Contents, name: str) -> str:
    letters, unit = name_and_unit(name)
    return contents.units.get(name) or unit or ("rad" if letters.endswith("rad") else "")


def _are_scaled(contents: Contents, names: FixColumns) -> bool:
    """Whether the degrees are whole numbers of 1e-7, as PX4, MAVLink and u-blox write them."""
    both = np.abs([contents.arrays[name] for name in names[:2] if name in contents.arrays])
    known = both[np.isfinite(both) & (both > 0)]
    return bool(known.size and not (known % 1).any() and np.median(known) > 1e4)


def _height_unit(contents: Contents, names: FixColumns) -> float | None:
    """In metres. Beside scaled degrees a height may be in mm or in cm, so it must say which."""
    if names.height is None:
        return None
    unit = _unit(contents, names.height)
    if unit in METRES:
        return METRES[unit]
    return None if _are_scaled(contents, names) else 1


def fixes_in(contents: Contents, names: FixColumns, fills: Sequence[float]) -> Fixes:
    for name in names.latitude, names.longitude, names.height, *names.flags:
        if name in contents.faults:
            raise InputError(contents.faults[name])
    both = np.stack([contents.arrays[name] for name in names[:2]])
    void = ~np.isfinite(both).all(0) | ~both.any(0)  # A receiver without a fix writes 0, 0.
    fills = [fill for fill in fills if fill != 0]
    void |= is_fill(both, fills).any(0)
    for flag, least in names.flags.items():
        void |= contents.arrays[flag] < least
    both[:, void] = np.nan
    if _are_scaled(contents, names):
        both /= 1e7
    elif _unit(contents, names.latitude) == "rad":
        both = np.degrees(both)
    wrong = (np.abs(both[0]) > 90) | (np.abs(both[1]) > 360)
    if wrong.any():
        value = contents.arrays[names.latitude][wrong.argmax()]
        raise InputError(
            f'{contents.file}: "{names.latitude}" and "{names.longitude}" are no degrees in row '
            f"{wrong.argmax() + 1:,}. If {value:.10g} means no fix, give it in log.missing."
        )
    height = None
    if names.height and (unit := _height_unit(contents, names)):
        written = contents.arrays[names.height]
        height = np.where(void | is_fill(written, fills), np.nan, written * unit)
    return Fixes(both[0], both[1], height)


def in_metres(fixes: Fixes, origin: Origin, file: str) -> tuple[dict[str, Array], dict[str, str]]:
    """The columns east, north and up; and why, if the last is not among them."""
    from pyproj import Transformer  # Few logs need it.

    local = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={origin.latitude!r} +lon_0={origin.longitude!r} +h_0={origin.height!r}"
    )
    height = np.full(len(fixes.latitude), np.nan) if fixes.height is None else fixes.height
    has_height = np.isfinite(height)
    metres = np.array(
        local.transform(
            fixes.longitude, fixes.latitude, np.where(has_height, height, origin.height)
        )
    )
    metres[:, np.isnan(fixes.latitude)] = np.nan
    metres[2, ~has_height] = np.nan
    columns = dict(zip(AXES, metres, strict=True))
    if fixes.height is not None:
        return columns, {}
    del columns["up"]
    return columns, {
        "up": f'{file} has no "up", as it has no height whose unit is clear. Such a column is '
        'called "altitude (m)" or "alt_mm".'
    }
