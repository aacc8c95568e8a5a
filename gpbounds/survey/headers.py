"""Finding the row of headers, and the role and the unit of each column."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from gpbounds.errors import InputError
from gpbounds.survey.sheet import Sheet

# Each role's header names, the likeliest first.
Roles = Mapping[str, Sequence[str]]

TITLE_ROWS = 50
DEGREES = {"lat", "latitude", "lon", "lng", "long", "longitude"}
METRES = {"m": 1, "metres": 1, "meters": 1, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9}
UNIT = re.compile(rf"(?:^|[\W_]+)({'|'.join([*METRES, *SECONDS, 'dbm', 'db', 'deg', 'utc'])})\W*$")
NODE_HEADERS = (
    *(f"{a}{b}" for b in ("", "id", "mac", "name") for a in ("beacon", "node", "anchor")),
    *("mac", "macaddress", "bssid", "id"),
)
AXES: Roles = {
    axis: (axis, f"pos{axis}", f"{axis}pos", f"position{axis}", f"true{axis}", f"{axis}true", other)
    for axis, other in [("x", "easting"), ("y", "northing"), ("z", "height")]
}


class Header(NamedTuple):
    start: int  # the first row of data
    cells: list[str]  # as written; none if the roles were given
    places: dict[str, int]  # the column of each role
    units: dict[str, str]


class NoHeader(InputError):
    """A workbook may have such sheets beside the ones that matter."""


def _split(cell: str) -> tuple[str, str]:
    """`RSSI (dBm)` becomes `rssi` and `dbm`."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    unit = UNIT.search(text)
    return re.sub(r"[\W_]+", "", UNIT.sub("", text)), unit[1] if unit else ""


def _places(sheet: Sheet, row: int, names: list[str], roles: Roles) -> dict[str, int]:
    places = {}
    for role, known in roles.items():
        if name := next((name for name in known if name in names), None):
            first, *others = (i for i, other in enumerate(names) if other == name)
            if any(not sheet.columns[i].equals(sheet.columns[first]) for i in others):
                raise InputError(
                    f'{sheet.name}, line {sheet.lines[row]}: two columns are headed "{name}". '
                    "Rename one."
                )
            places[role] = first
    return places


def candidates(sheet: Sheet, roles: Roles) -> Iterator[Header]:
    """Each of the first rows that names some role, read as the header."""
    for row in range(min(TITLE_ROWS, len(sheet.lines))):
        cells = sheet.row(row)[: sheet.widths[row]]
        names, units = (list(part) for part in zip(*map(_split, cells), strict=True))
        places = _places(sheet, row, names, roles)
        if len(DEGREES & set(names)) > 1 and not {"x", "y"} <= set(places):
            raise InputError(
                f"{sheet.name}, line {sheet.lines[row]}: positions are latitude and longitude. "
                "Project them to metres, such as UTM, in columns x and y."
            )
        start = row + 1
        if places and start < len(sheet.lines):
            rests, below = zip(*map(_split, sheet.row(start)), strict=True)
            if not any(rests) or (any(below) and not re.search(r"\d", "".join(rests))):  # units
                start, units = start + 1, [b or a for a, b in zip(units, below, strict=False)]
        if places:
            yield Header(start, cells, places, {role: units[i] for role, i in places.items()})
