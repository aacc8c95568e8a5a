"""A GPX track as a sheet."""

import io
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from gpbounds.errors import InputError
from gpbounds.tables.cells import column_of
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.sheet import Sheet, check_size, named_sheet

POINTS = "trkpt", "rtept", "wpt"  # A route or waypoints count only where there is no track.
NAMES = {"time": "utc", "lat": "latitude", "lon": "longitude", "ele": "altitude"}
BEFORE_XML = b"\xef\xbb\xbf \t\r\n"

Point = dict[str, str]


def is_gpx(content: bytes) -> bool:
    start = content[:4000].replace(b"\0", b"").lstrip(b"\xff\xfe" + BEFORE_XML)
    return start.startswith(b"<") and re.search(rb"<(\w+:)?gpx[\s>]", start) is not None


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _point(element: ElementTree.Element) -> Point:
    """Its attributes and all that stands in it, also among a maker's extensions."""
    cells = {name: element.get(name, "") for name in ("lat", "lon")}
    for inner in element.iterfind(".//*"):
        if not len(inner):
            cells.setdefault(_tag(inner), inner.text or "")
    return {NAMES.get(name, name): text for name, text in cells.items()}


def read_gpx(path: Path, content: bytes, notes: Notes) -> Sheet:
    by_kind: dict[str, list[Point]] = {kind: [] for kind in POINTS}
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(content.lstrip(BEFORE_XML))):
            if _tag(element) in POINTS:
                by_kind[_tag(element)].append(_point(element))
                element.clear()
    except (ElementTree.ParseError, ValueError, LookupError) as why:
        if not any(by_kind.values()) or content.rstrip().endswith(b"gpx>"):
            raise InputError(f"{path} is damaged GPX ({why}). Mend it there.") from None
        notes.assume(CUT_OFF.format(path.name))
    points = next(filter(None, by_kind.values()), None)
    if not points:
        raise InputError(f"{path} is GPX without any point.")
    names = dict.fromkeys(name for point in points for name in point)
    check_size(str(path), len(points), len(names))
    columns = [(name, column_of([point.get(name, "") for point in points])) for name in names]
    return replace(named_sheet(str(path), columns), only_data=True)
