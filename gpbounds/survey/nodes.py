"""The list of nodes, and finding a log's ids in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import AXES, NODE_HEADERS, NoHeader, candidates
from gpbounds.survey.records import Nodes
from gpbounds.survey.sheet import Sheet

MOST_NODES = 1000
ROLES = {"id": ("id", *NODE_HEADERS, "name", "label"), **AXES}


def _columns(sheets: Sequence[Sheet]) -> Columns:
    for sheet in sheets:
        for header in candidates(sheet, ROLES | {"rss": ("rss", "rssi"), "time": ("time",)}):
            is_log = len(sheets) > 1 and {"rss", "time"} & set(header.places)
            if {"id", "x", "y"} <= set(header.places) and not is_log:
                needed = 1 + max(header.places[role] for role in ("id", "x", "y"))
                return Columns.under(header, sheet, needed)
    raise NoHeader(f"{sheets[0].name} lists no nodes. Its first row should be id,x,y or id,x,y,z.")


def read_nodes(sheets: Sequence[Sheet]) -> Nodes:
    columns = _columns(sheets)
    check_node_count(columns.sheet.name, len(columns.rows))
    ids, positions = columns.text("id").to_pylist(), np.stack([columns.metres(a) for a in "xy"])
    for row, name in enumerate(ids):
        if name in ids[:row]:
            raise columns.mistake(row, f'node "{name}" is listed twice. Keep one row.')
        if not name or np.isnan(positions[:, row]).any():
            raise columns.mistake(row, "a node needs an id, x and y. Mend or drop the row.")
    return Nodes(tuple(ids), positions, columns.metres("z"))


def check_node_count(name: str, count: int) -> None:
    if count > MOST_NODES:
        raise InputError(f"{name} has {count:,} nodes, past the limit of {MOST_NODES:,}.")


def _loosely(name: str) -> str:
    """An id as a spreadsheet or a typist may leave it: in any case, without zeros or colons."""
    name = re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFKC", name).casefold())
    name = re.sub(r"[\s:_'-]", "", name)
    return str(int(name)) if name.isdecimal() and len(name) < 100 else name


def _number(name: str) -> str:
    found = re.fullmatch(r"[^\W\d]*[ _-]?0*(\d+)", name)
    return found[1] if found else name


class Roll:
    """The ids of the nodes: those of a list, or else those that the logs bring."""

    def __init__(self, listed: Sequence[str] | None) -> None:
        self.listed, self.ids = listed is not None, list[str]()
        self._places: dict[Callable[[str], str], dict[str, list[int]]] = {
            spelling: {} for spelling in (str, _loosely, _number)
        }
        for name in listed or ():
            self.add(name)

    def add(self, name: str) -> int:
        for spelling, places in self._places.items():
            places.setdefault(spelling(name), []).append(len(self.ids))
        self.ids.append(name)
        check_node_count("The survey", len(self.ids))
        return len(self.ids) - 1

    def find(self, name: str, by_number: bool = False) -> int | None:
        """`by_number` lets the 7 of a column `rssi_7` stand for the one node `B7`."""
        for spelling, places in self._places.items():
            found = places.get(spelling(name), [])
            if len(found) == 1 and (spelling is not _number or (by_number and name.isdecimal())):
                return found[0]
        return None

    def place(self, name: str, by_number: bool = False) -> int | None:
        found = self.find(name, by_number and self.listed)
        return self.add(name) if found is None and name and not self.listed else found

    def stranger(self, name: str) -> str:
        if not name:
            return "the reading has no node. Mend or drop the row."
        known = ", ".join(self.ids[:4]) + (" and more" if len(self.ids) > 4 else "")
        return f'node "{name[:40]}" is not in survey.beacons (known: {known}). Add it, or drop it.'
