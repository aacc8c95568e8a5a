"""The role of each column of a survey: the time, a node, a reading or a position."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpbounds.errors import InputError
from gpbounds.tables.header import Header, headers, likeliest_header, no_header
from gpbounds.tables.names import name_and_unit, split_index, without_unit
from gpbounds.tables.numbers import as_numbers
from gpbounds.tables.sheet import TOP_LINES, Sheet
from gpbounds.tables.top import Top

# Each role's header names, the likeliest first.
Roles = Mapping[str, Sequence[str]]

NODES = ("beacon", "node", "anchor", "ap", "responder")
NODE_HEADERS = (
    *(f"{a}{b}" for b in ("", "id", "mac", "name", "no", "nr", "number") for a in NODES),
    *("mac", "macaddress", "bssid", "id"),
)
TRUE = "true", "truth", "gt", "groundtruth"
# A matrix with one of these names has a column for each axis.
MATRICES = "positions", "place", "places", "coords", "coordinates", "location", "locations"


def _axis_names(axis: str, number: int, word: str) -> tuple[str, ...]:
    """Beside a true position, a plain x is the device's own estimate."""
    true = [name for mark in TRUE for name in (mark + axis, axis + mark)]
    plain = axis, f"pos{axis}", f"{axis}pos", f"position{axis}", word
    return *true, *plain, *(f"{matrix}{number}" for matrix in MATRICES)


PLACE: Roles = {
    "x": _axis_names("x", 1, "easting"),
    "y": _axis_names("y", 2, "northing"),
    "z": _axis_names("z", 3, "height"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "position": ("position", "groundtruth", "trueposition"),
}
CLOCK: Roles = {
    "time": ("time", "timestamp", "ts", "t", "datetime", "unixtime", "epoch"),
    "date": ("date",),
}
ROLES: Roles = {
    **CLOCK,
    "beacon": NODE_HEADERS,
    "rss": ("rss", "rssi", "signalstrength"),
    "range": ("range", "measuredrange", "measureddistance", "rttdistance", "distance", "dist"),
    **PLACE,
    "device": (),  # only by its key
    **{f"node_{a}": [name for n in NODES for name in (n + a, a + n)] for a in "xyz"},
}
PREFIXED = re.compile(r"(.+(?=\.)|[^\W_]+)([._/ ])([^.]+)")
OTHER_SENSORS = re.compile(r"(?i)acc|gyr|mag|vel|std|var")
FROM_TRUTH = re.compile(r"(?i)true|truth|(?<![a-z])(gt|ref|real|actual|err|error)(?![a-z0-9])")


class NoHeader(InputError):
    """A workbook may have such sheets beside the ones that matter."""


def is_placed(header: Header) -> bool:
    roles = set(header.places)
    return "position" in roles or {"x", "y"} <= roles or {"latitude", "longitude"} <= roles


def matching(pattern: str, cells: Sequence[str]) -> dict[int, str]:
    """The columns that fit a `survey.header` key, each with the text that `*` stands for."""
    parts = [re.escape(unicodedata.normalize("NFKC", part)) for part in pattern.strip().split("*")]
    texts = [unicodedata.normalize("NFKC", cell) for cell in cells]
    for flags in re.NOFLAG, re.IGNORECASE:
        fits = [re.fullmatch("(.*)".join(parts), text, flags) for text in texts]
        if any(fits):
            return {i: "".join(fit.groups()).strip() for i, fit in enumerate(fits) if fit}
    return {}


def _keyed(header: Header, key: str) -> list[int]:
    """The columns that a key names. `x[1]` is the second of those that are headed x."""
    places = [*matching(key, header.cells)]
    if places or "*" in key:
        return places
    stem, index = split_index(key)
    if index is not None:
        return header.places_of(stem)[index : index + 1]
    return header.places_of(key)


def _places(sheet: Sheet, header: Header, roles: Roles, keys: Mapping[str, str]) -> dict[str, int]:
    keyed = {role: _keyed(header, keys[role]) for role in roles if role in keys}
    for role in "rss", "range":  # In wide form they have a column for each node.
        if "*" in keys.get(role, "") and len(keyed.get(role, ())) > 1:
            keyed[role] = []
    taken = {place for columns in keyed.values() for place in columns}
    free = [name_and_unit(cell)[0] if i not in taken else "" for i, cell in enumerate(header.cells)]
    places = {}
    for role, known in roles.items():
        columns = keyed.get(role, [])
        if role not in keys or (not columns and "beacon" not in roles):
            name = next((name for name in known if name in free), None)
            columns = [i for i, other in enumerate(free) if other == name]
        cells = [sheet.columns[i][header.start :] for i in columns if i < len(sheet.columns)]
        if any(not other.equals(cells[0]) for other in cells[1:]):
            name = keys.get(role) or free[columns[0]]
            written = header.cells[columns[0]]
            is_repeated = header.cells.count(written) > 1
            raise InputError(
                f'{sheet.name}, line {sheet.lines[header.row]}: two columns are headed "{name}". '
                f'Name one, as in "survey.header.{role}={written}{"[0]" if is_repeated else ""}".'
            )
        if columns:
            places[role] = columns[0]
    unkeyed = {role: known for role, known in roles.items() if role not in keys}
    return _behind_prefixes(header.cells, unkeyed, places)


def _behind_prefixes(cells: list[str], roles: Roles, places: dict[str, int]) -> dict[str, int]:
    """With the roles that are the one field of a message so named, as in `msg.rssi`.

    Without a dot, only a node's id and its reading count, and only with the same prefix.
    """
    fits = [PREFIXED.fullmatch(without_unit(cell)) for cell in cells]
    fields = {
        i: fit
        for i, fit in enumerate(fits)
        if fit and i not in places.values() and not OTHER_SENSORS.search(fit[1])
    }
    prefixed = {}
    for role, known in roles.items():
        own = [i for i, fit in fields.items() if name_and_unit(fit[3])[0] in known]
        if role not in places and len(own) == 1:
            prefixed[role] = own[0]
    prefixes = {role: fields[i][1] for role, i in prefixed.items()}
    paired = {
        r for r in ("rss", "range") if r in prefixed and prefixes[r] == prefixes.get("beacon")
    }
    kept = {
        r: i
        for r, i in prefixed.items()
        if fields[i][2] == "." or r in paired or (paired and r == "beacon")
    }
    is_long = "beacon" in {**places, **kept}
    return places | {r: i for r, i in kept.items() if is_long or r not in ("rss", "range")}


def candidates(sheet: Sheet, roles: Roles, keys: Mapping[str, str]) -> Iterator[Header]:
    """Each possible header that names some role, with the places of its roles."""
    for header in headers(Top(sheet)):
        if places := _places(sheet, header, roles, keys):
            yield replace(header, places=places)


def by_position(sheet: Sheet, given: Sequence[str], numeric: Sequence[str], key: str) -> Header:
    """With the roles in the order that `key` has `given`. Some `numeric` role must hold numbers."""
    header = no_header(Top(sheet))
    columns = [
        column[header.start : header.start + TOP_LINES]
        for role, column in zip(given, sheet.columns, strict=False)
        if role in numeric
    ]
    if numeric and not any(np.isfinite(as_numbers(cells).values).any() for cells in columns):
        raise NoHeader(f"{sheet.name} has no numbers where {key} puts {numeric[0]}.")
    return replace(header, places={role: i for i, role in enumerate(given) if role != "_"})


def as_point_list(sheet: Sheet, first: str) -> Header | None:
    """For a file of three or four columns and no header: `first`, x, y and perhaps z."""
    header, width = likeliest_header(Top(sheet)), len(sheet.columns)
    if width not in (3, 4) or header.cells or header.start == len(sheet.lines):
        return None
    if any(as_numbers(column[header.start :]).wrong.mean() > 0.1 for column in sheet.columns[1:]):
        return None
    return replace(header, places=dict(zip((first, "x", "y", "z"), range(width), strict=False)))
