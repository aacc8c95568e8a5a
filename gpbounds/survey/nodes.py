"""Where the nodes are: from their list, or from a long log that carries their positions."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns
from gpbounds.survey.ground import Ground
from gpbounds.survey.headers import NODE_HEADERS, PLACE, Header, NoHeader, candidates
from gpbounds.survey.layout import Readings
from gpbounds.survey.records import Nodes
from gpbounds.survey.selection import Selection
from gpbounds.tables.cells import as_numbers
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import Sheet

ROLES = {"id": ("id", *NODE_HEADERS, "name", "label"), **PLACE}
MOVED = 0.1  # metres


def headless(sheet: Sheet, first: str) -> Header | None:
    """For a file of three or four columns and no header: `first`, x, y and perhaps z."""
    width = len(sheet.columns)
    if width not in (3, 4) or any(as_numbers(column)[1].any() for column in sheet.columns[1:]):
        return None
    return Header(0, [], dict(zip((first, "x", "y", "z"), range(width), strict=False)), [])


def _columns(sheets: Sequence[Sheet]) -> Columns:
    for sheet in sheets:
        for header in candidates(sheet, ROLES | {"rss": ("rss", "rssi"), "time": ("time",)}, {}):
            is_log = len(sheets) > 1 and {"rss", "time"} & set(header.places)
            if header.cells[0] in ("", "Unnamed: 0"):  # as pandas writes its index
                header.places.setdefault("id", 0)
            elif "__index_level_0__" in header.cells:
                header.places.setdefault("id", header.cells.index("__index_level_0__"))
            if "id" in header.places and header.is_placed and not is_log:
                needed = 1 + max(at for role, at in header.places.items() if role != "z")
                return Columns.under(header, sheet, needed)
    if plain := headless(sheets[0], "id"):
        return Columns.under(plain, sheets[0], 3)
    raise NoHeader(
        f"{sheets[0].name} lists no nodes. Its first row is {some(sheets[0].row(0))}, and should "
        "be id,x,y or id,x,y,z."
    )


def read_nodes(sheets: Sequence[Sheet], ground: Ground, selection: Selection) -> Nodes:
    columns = selection.of(_columns(sheets), strict=False)
    if not len(columns.rows):
        raise selection.nothing_left("survey.beacons")
    ids, positions, seen = columns.text("id").to_pylist(), ground.positions(columns), set()
    for row, name in enumerate(ids):
        if name in seen:
            raise columns.mistake(row, f'node "{name}" is listed twice. Keep one row.')
        if not name or np.isnan(positions[:2, row]).any():
            raise columns.mistake(row, "a node needs an id, x and y. Mend or drop the row.")
        seen.add(name)
    return Nodes(tuple(ids), positions[:2], positions[2])


def add_carried(
    readings: Readings, unit: str | float | None, known: dict[int, Array], ids: Sequence[str]
) -> None:
    """Add the positions that a log gives for its nodes, by their places in the roll of `ids`."""
    columns = readings.columns
    if not {"beacon", "node_x", "node_y"} <= set(columns.header.places):
        return
    places = np.stack([columns.metres(f"node_{axis}", unit) for axis in "xyz"])[:, readings.rows]
    given = np.flatnonzero(np.isfinite(places[:2]).all(0))
    nodes, first, which = np.unique(readings.channels[given] // 2, True, True)
    pairs = zip(nodes.tolist(), given[first], strict=True)
    usual = np.array([known.setdefault(node, places[:, at]) for node, at in pairs]).reshape(-1, 3)
    if (moved := np.hypot(*(places[:2, given] - usual[which, :2].T)) > MOVED).any():
        names = some([ids[node] for node in nodes[np.unique(which[moved])]])
        raise InputError(
            f"{columns.sheet.name}, line {columns.line(readings.rows[given[moved.argmax()]])}: the "
            f"node is not where an earlier row or log puts it. These have moved: {names}. Give a "
            "node that was moved another id, or survey the site again."
        )
