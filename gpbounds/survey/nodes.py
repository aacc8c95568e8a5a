"""Where the nodes are: from their list, or from a long log that carries their positions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.ground import Ground
from gpbounds.survey.layout import Readings
from gpbounds.survey.records import Nodes
from gpbounds.survey.roles import (
    NODE_HEADERS,
    PLACE,
    NoHeader,
    as_point_list,
    candidates,
    is_placed,
)
from gpbounds.survey.selection import Selection
from gpbounds.tables.header import Header
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.table import Table

ROLES = {"id": ("id", *NODE_HEADERS, "name", "label", "point", "station"), **PLACE}
MOVED = 0.1  # metres


def _with_index_as_id(header: Header) -> Header:
    """As pandas writes a table whose index holds the ids."""
    if header.cells[0] in ("", "Unnamed: 0"):
        return replace(header, places={"id": 0, **header.places})
    if "__index_level_0__" in header.cells:
        return replace(
            header, places={"id": header.cells.index("__index_level_0__"), **header.places}
        )
    return header


def _table(sheets: Sequence[Sheet], keys: ReadingKeys, notes: Notes) -> Table:
    roles = ROLES | {"rss": ("rss", "rssi"), "time": ("time",)}
    for sheet in sheets:
        for header in map(_with_index_as_id, candidates(sheet, roles, {})):
            is_log = len(sheets) > 1 and {"rss", "time"} & set(header.places)
            if "id" in header.places and is_placed(header) and not is_log:
                needed = 1 + max(at for role, at in header.places.items() if role != "z")
                return Table.under(header, sheet, keys, notes, needed)
    if plain := as_point_list(sheets[0], "id"):
        return Table.under(plain, sheets[0], keys, notes, needed=3)
    raise NoHeader(
        f"{sheets[0].name} lists no nodes. Its first row is {some(sheets[0].row(0))}, and should "
        "be id,x,y or id,x,y,z."
    )


def read_nodes(
    sheets: Sequence[Sheet], keys: ReadingKeys, ground: Ground, selection: Selection
) -> Nodes:
    table = selection.of(_table(sheets, keys, ground.notes), strict=False)
    if not len(table.rows):
        raise selection.nothing_left("survey.beacons")
    ids, positions = table.text("id").to_pylist(), ground.positions(table)
    seen = set()
    for row, name in enumerate(ids):
        if name in seen:
            raise table.mistake(row, f'node "{name}" is listed twice. Keep one row.')
        if not name or np.isnan(positions[:2, row]).any():
            raise table.mistake(row, "a node needs an id, x and y. Mend or drop the row.")
        seen.add(name)
    return Nodes(tuple(ids), positions[:2], positions[2])


def add_carried(
    readings: Readings, ground: Ground, known: dict[int, Array], ids: Sequence[str]
) -> None:
    """Add the positions that a log gives for its nodes, by their places in the roll of `ids`."""
    table = readings.table
    if not {"beacon", "node_x", "node_y"} <= set(table.header.places):
        return
    places = np.stack([ground.metres(table, f"node_{axis}") for axis in "xyz"])[:, readings.rows]
    given = np.flatnonzero(np.isfinite(places[:2]).all(0))
    nodes, first, which = np.unique(
        readings.channels[given] // 2, return_index=True, return_inverse=True
    )
    pairs = zip(nodes.tolist(), given[first], strict=True)
    usual = np.array([known.setdefault(node, places[:, at]) for node, at in pairs]).reshape(-1, 3)
    moved = np.hypot(*(places[:2, given] - usual[which, :2].T)) > MOVED
    if moved.any():
        names = some([ids[node] for node in nodes[np.unique(which[moved])]])
        raise InputError(
            f"{table.sheet.name}, line {table.line(readings.rows[given[moved.argmax()]])}: the "
            f"node is not where an earlier row or log puts it. These have moved: {names}. Give a "
            "node that was moved another id, or survey the site again."
        )
