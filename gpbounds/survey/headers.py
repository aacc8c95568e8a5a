"""Finding the row of headers, and the role and the unit of each column."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from gpbounds.errors import InputError
from gpbounds.tables.sheet import Sheet

# Each role's header names, the likeliest first.
Roles = Mapping[str, Sequence[str]]

TITLE_ROWS = 50
METRES = {"m": 1, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254, "yd": 0.9144}
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}
SPELT = {
    "m": "metre metres meter meters",
    "cm": "centimetres centimeters",
    "mm": "millimetres millimeters",
    "ft": "feet foot",
    "in": "inch inches",
    "yd": "yards",
    "s": "sec secs seconds",
    "ms": "millis msec milliseconds",
    "us": "micros usec microseconds",
    "ns": "nanos nsec nanoseconds",
    "min": "mins minutes",
    "h": "hr hours",
    "deg": "degrees °",
}
SHORT = {word: unit for unit, words in SPELT.items() for word in words.split()}
# x_min is no x in minutes, so the units that are also words need brackets, or the word time.
BARE = {*METRES, *SECONDS, *SHORT, "dbm", "db", "deg", "utc"} - {"min", "h", "in", "°"}
UNIT = re.compile(
    rf"\s*[(\[]([^()\[\]]*)[)\]]\s*$|(?:^|[\W_]+)({'|'.join(BARE)})\W*$|(?<=time)[\W_]+(min|h)$",
    re.IGNORECASE,
)
NODES = ("beacon", "node", "anchor", "ap", "responder")
NODE_HEADERS = (
    *(f"{a}{b}" for b in ("", "id", "mac", "name") for a in NODES),
    *("mac", "macaddress", "bssid", "id"),
)
PLACE: Roles = {
    **{
        a: (a, f"pos{a}", f"{a}pos", f"position{a}", f"true{a}", f"{a}true", other)
        for a, other in [("x", "easting"), ("y", "northing"), ("z", "height")]
    },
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


class Header(NamedTuple):
    start: int  # the first row of data
    cells: list[str]  # as written; none if the roles were given
    places: dict[str, int]  # the column of each role
    units: list[str]  # of each column, or empty

    def unit(self, column: str | int) -> str:
        place = self.places.get(column) if isinstance(column, str) else column
        return self.units[place] if place is not None and place < len(self.units) else ""

    @property
    def is_placed(self) -> bool:
        roles = set(self.places)
        return "position" in roles or {"x", "y"} <= roles or {"latitude", "longitude"} <= roles


class NoHeader(InputError):
    """A workbook may have such sheets beside the ones that matter."""


def without_unit(cell: str) -> str:
    return UNIT.sub("", cell, count=1).strip()


def name_and_unit(cell: str) -> tuple[str, str]:
    """`RSSI (dBm)` becomes `rssi` and `dbm`."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    unit = "".join(found.groups("")).strip() if (found := UNIT.search(text)) else ""
    return re.sub(r"[\W_]+", "", without_unit(text)), SHORT.get(unit, unit)


def matching(pattern: str, cells: Sequence[str]) -> dict[int, str]:
    """The columns that fit a `survey.header` key, each with the text that `*` stands for."""
    parts = [re.escape(unicodedata.normalize("NFKC", part)) for part in pattern.strip().split("*")]
    texts = [unicodedata.normalize("NFKC", cell) for cell in cells]
    for flags in re.NOFLAG, re.IGNORECASE:
        fits = (re.fullmatch("(.*)".join(parts), text, flags) for text in texts)
        if found := {i: "".join(fit.groups()).strip() for i, fit in enumerate(fits) if fit}:
            return found
    return {}


def _places(
    sheet: Sheet,
    row: int,
    cells: list[str],
    names: list[str],
    roles: Roles,
    keys: Mapping[str, str],
) -> dict[str, int]:
    keyed = {role: [*matching(keys[role], cells)] for role in roles if role in keys}
    for role in "rss", "range":  # In wide form they have a column for each node.
        if "*" in keys.get(role, "") and len(keyed.get(role, ())) > 1:
            keyed[role] = []
    taken = {i for found in keyed.values() for i in found}
    places = {}
    for role, known in roles.items():
        columns = keyed.get(role, [])
        if role not in keys or (not columns and "beacon" not in roles):
            free = [name if i not in taken else "" for i, name in enumerate(names)]
            name = next((name for name in known if name in free), None)
            columns = [i for i, other in enumerate(free) if other == name]
        if any(not sheet.columns[i].equals(sheet.columns[columns[0]]) for i in columns[1:]):
            raise InputError(
                f"{sheet.name}, line {sheet.lines[row]}: two columns are headed "
                f'"{keys.get(role) or names[columns[0]]}". Name one in survey.header.{role}.'
            )
        if columns:
            places[role] = columns[0]
    return _behind_prefixes(cells, {r: n for r, n in roles.items() if r not in keys}, places)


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
    found = {}
    for role, known in roles.items():
        own = [i for i, fit in fields.items() if name_and_unit(fit[3])[0] in known]
        if role not in places and len(own) == 1:
            found[role] = own[0]
    prefixes = {role: fields[i][1] for role, i in found.items()}
    paired = {r for r in ("rss", "range") if r in found and prefixes[r] == prefixes.get("beacon")}
    kept = {
        r: i
        for r, i in found.items()
        if fields[i][2] == "." or r in paired or (paired and r == "beacon")
    }
    is_long = "beacon" in {**places, **kept}
    return places | {r: i for r, i in kept.items() if is_long or r not in ("rss", "range")}


def candidates(sheet: Sheet, roles: Roles, keys: Mapping[str, str]) -> Iterator[Header]:
    """Each of the first rows that names some role, read as the header."""
    for row in range(min(TITLE_ROWS, len(sheet.lines))):
        cells = sheet.row(row)[: sheet.widths[row]]
        names, units = (list(part) for part in zip(*map(name_and_unit, cells), strict=True))
        places, start = _places(sheet, row, cells, names, roles, keys), row + 1
        if places and start < len(sheet.lines):
            rests, below = zip(*map(name_and_unit, sheet.row(start)), strict=True)
            digits = re.search(r"\d", "".join(rests + below))
            if not digits and (not any(rests) or any(below)):  # a row of units
                start, units = start + 1, [b or a for a, b in zip(units, below, strict=False)]
        if places:
            yield Header(start, cells, places, units)
