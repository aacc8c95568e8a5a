"""Latitude and longitude as metres east, north and up, in the plane that touches the origin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.tables.contents import Contents
from gpbounds.tables.fills import is_fill
from gpbounds.tables.streams.fix_columns import AXES, FixColumns, angle_unit, height_unit

FAR = 500_000  # metres, from which the plane is 20 km above the ground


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


def _stated_angle_unit(contents: Contents, names: FixColumns) -> str:
    unit = angle_unit(contents, names)
    if unit is None:
        raise InputError(
            f'{contents.file}: "{names.latitude}" and "{names.longitude}" are so small that they '
            "may be radians or degrees. Give log.latlon_unit=rad or log.latlon_unit=deg."
        )
    return unit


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
    both *= {"deg": 1, "rad": 180 / np.pi, "e7": 1e-7}[_stated_angle_unit(contents, names)]
    wrong = (np.abs(both[0]) > 90) | (np.abs(both[1]) > 360)
    if wrong.any():
        value = contents.arrays[names.latitude][wrong.argmax()]
        raise InputError(
            f'{contents.file}: "{names.latitude}" and "{names.longitude}" are no degrees in row '
            f"{wrong.argmax() + 1:,}. If {value:.10g} means no fix, give it in log.missing."
        )
    height = None
    if names.height and (unit := height_unit(contents, names)):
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
    distances = np.linalg.norm(metres, axis=0)
    if np.isfinite(distances).any() and np.nanmin(distances) > FAR:
        warn(
            f"The fixes of {file} lie {np.nanmin(distances) / 1000:,.0f} km from the origin of "
            "east and north. Look at log.origin, and at the units of their latitudes."
        )
    metres[2, ~has_height] = np.nan
    columns = dict(zip(AXES, metres, strict=True))
    if fixes.height is not None:
        return columns, {}
    del columns["up"]
    return columns, {
        "up": f'{file} has no "up", as it has no height whose unit is clear. Such a column is '
        'called "altitude (m)" or "alt_mm", or is the third of log.latlon.'
    }
