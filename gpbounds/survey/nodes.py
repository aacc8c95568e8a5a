"""The list of nodes, and finding a log's ids in it."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns, find_columns
from gpbounds.survey.delimited import Sheet
from gpbounds.survey.records import Nodes

MOST_NODES = 1000
NODE_HEADERS = ("beacon", "node", "anchor", "mac", "beaconid", "nodeid", "anchorid", "id")
ROLES = {"id": ("id", *NODE_HEADERS, "name"), "x": ("x",), "y": ("y",), "z": ("z",)}


def read_nodes(sheet: Sheet) -> Nodes:
    columns = find_columns(sheet, ROLES, None, "Its first row should be id,x,y or id,x,y,z.")
    ids = columns.cells["id"]
    if len(ids) > MOST_NODES:
        raise InputError(f"{sheet.path} lists {len(ids)} nodes, past the limit of {MOST_NODES}.")
    positions = np.stack([columns.numbers("x"), columns.numbers("y")])
    for row, name in enumerate(ids):
        if name in ids[:row]:
            raise columns.mistake(row, f'node "{name}" is listed twice. Keep one row.')
        if not name or np.isnan(positions[:, row]).any():
            raise columns.mistake(row, "a node needs an id, x and y. Mend or drop the row.")
    return Nodes(tuple(ids), positions, columns.numbers("z"))


def _loosely(name: str) -> str:
    """An id as a spreadsheet or a typist may leave it: in any case, without its leading zeros."""
    return name.casefold().lstrip("0") if name.isdigit() else name.casefold()


def node_numbers(columns: Columns, nodes: Nodes) -> Array:
    """Each row's place in `nodes`."""
    names, places = columns.cells["beacon"], {}
    for name in dict.fromkeys(names):
        exact = [i for i, known in enumerate(nodes.ids) if known == name]
        found = exact or [
            i for i, known in enumerate(nodes.ids) if _loosely(known) == _loosely(name)
        ]
        if len(found) != 1 or not name:
            known = ", ".join(nodes.ids[:4]) + (" and more" if len(nodes.ids) > 4 else "")
            raise columns.mistake(
                names.index(name),
                f'node "{name}" is not in survey.beacons (known: {known}). Add it there, or drop '
                "its rows.",
            )
        places[name] = found[0]
    return np.array([places[name] for name in names])
