"""Whether a log is in long or in wide form, and its readings in either."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.columns import Columns, as_numbers
from gpbounds.survey.headers import AXES, NODE_HEADERS, TITLE_ROWS, Header, NoHeader, candidates
from gpbounds.survey.nodes import Roll
from gpbounds.survey.sheet import Sheet

ROLES = {
    "time": ("time", "timestamp", "ts", "t", "datetime", "unixtime", "epoch"),
    "date": ("date",),
    "beacon": NODE_HEADERS,
    "rss": ("rss", "rssi", "signalstrength"),
    **AXES,
}
AFFIXED = re.compile(r"(?i)rssi?[\W_]*(.*[^\W_])\W*|(.+?)[\W_]+rssi?\W*")
DECIBELS = re.compile(r"(?i)[\W_]+dbm?\b[)\]]?")


class Readings(NamedTuple):
    """The cells of signal strength that are not empty."""

    columns: Columns
    rows: Array
    nodes: Array  # places in the roll
    rss: Array


def _by_position(sheet: Sheet, given: Sequence[str]) -> Header:
    places = {role: i for i, role in enumerate(given) if role != "_"}
    if places["rss"] < len(sheet.columns):
        values, words = as_numbers(sheet.columns[places["rss"]][:TITLE_ROWS])
        if not np.isnan(values).all():
            titles = np.flatnonzero(words[: np.isnan(values).argmin()])
            start = titles[-1] + 1 if len(titles) else np.isnan(values).argmin()
            return Header(int(start), [], places, {})
    raise NoHeader(f"{sheet.name} has no numbers where survey.columns puts rss.")


def _long(sheet: Sheet, header: Header, roll: Roll) -> Readings:
    needed = 1 + max(place for role, place in header.places.items() if role not in ("z", "date"))
    # A test walk without positions may be read with the training walks' survey.columns.
    if not header.cells and sheet.widths[header.start :].max() <= header.places.get("x", 0):
        needed = 1 + max(header.places[role] for role in ("beacon", "rss"))
    columns = Columns.under(header, sheet, needed)
    rss = columns.numbers("rss")
    rows = np.flatnonzero(~np.isnan(rss))
    coded = pc.dictionary_encode(columns.text("beacon").take(rows)).combine_chunks()
    codes, places = coded.indices.to_numpy(), []
    for code, name in enumerate(coded.dictionary.to_pylist()):
        if (place := roll.place(name)) is None:
            raise columns.mistake(rows[(codes == code).argmax()], roll.stranger(name))
        places.append(place)
    return Readings(columns, rows, np.array(places, int)[codes], rss[rows])


def _looks_like_rss(sheet: Sheet, header: Header, place: int) -> bool:
    values, words = as_numbers(sheet.columns[place][header.start :])
    heard = values[(values != 0) & (values != 100) & (values > -150)]
    usual = (heard < -10) & (heard > -130)
    return len(heard) > 0 and words.mean() < 0.1 and usual.mean() > 0.9


def _node_columns(sheet: Sheet, header: Header, roll: Roll) -> dict[int, int]:
    """The node of each column that has one."""
    others = {
        i: DECIBELS.sub("", cell).strip()
        for i, cell in enumerate(header.cells)
        if cell and i not in header.places.values() and not cell.startswith("Unnamed: ")
    }
    affixed = {i: m[1] or m[2] for i, cell in others.items() if (m := AFFIXED.fullmatch(cell))}
    nodes: dict[int, int] = {}
    for i, cell in others.items():
        node = roll.find(cell)
        if node is None and i in affixed:
            if (node := roll.place(affixed[i], by_number=True)) is None:
                line = sheet.lines[header.start - 1]
                raise InputError(f"{sheet.name}, line {line}: {roll.stranger(affixed[i])}")
        elif node is None and not affixed and _looks_like_rss(sheet, header, i):
            if roll.listed:
                warn(f'{sheet.name}: the column "{cell}" is not in survey.beacons, and is ignored.')
            node = roll.place(cell)
        if node is not None and node in nodes.values():
            raise InputError(f'{sheet.name} has two columns for "{roll.ids[node]}". Drop one.')
        if node is not None:
            nodes[i] = node
    return nodes


def _wide(sheet: Sheet, header: Header, nodes: dict[int, int]) -> Readings:
    columns, parts = Columns.under(header, sheet, 1 + max(header.places.values())), []
    for place, node in nodes.items():
        rss = columns.numbers(place)
        rows = np.flatnonzero(~np.isnan(rss))
        parts.append((rows, np.full(len(rows), node), rss[rows]))
    return Readings(columns, *map(np.concatenate, zip(*parts, strict=True)))


def readings_of(sheet: Sheet, given: Sequence[str] | None, roll: Roll) -> Readings:
    """By the headers, or by the `given` roles where there are some."""
    if given:
        return _long(sheet, _by_position(sheet, given), roll)
    found: set[str] = set()
    for header in candidates(sheet, ROLES):
        roles = set(header.places)
        if {"beacon", "rss"} <= roles:
            return _long(sheet, header, roll)
        located = "time" in roles or {"x", "y"} <= roles
        if located and "rss" not in roles and (nodes := _node_columns(sheet, header, roll)):
            return _wide(sheet, header, nodes)
        found = max(found, roles, key=len)
    missing = " or ".join(role for role in ("beacon", "rss") if role not in found)
    raise NoHeader(
        f"{sheet.name} has no column headed {missing}, and none for each node. Name the columns "
        "in order, as in survey.columns=[time,beacon,_,rss,x,y]."
    )
