"""Whether a log is in long or in wide form, and its readings in either."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.advice import guess, not_understood, warn_of_other_positions
from gpbounds.survey.keys import KINDS, SurveyFiles
from gpbounds.survey.lengths import finite_numbers, lengths
from gpbounds.survey.roles import (
    FROM_TRUTH,
    NODE_HEADERS,
    ROLES,
    by_position,
    candidates,
    is_placed,
    matching,
)
from gpbounds.survey.roll import Roll
from gpbounds.survey.selection import Selection
from gpbounds.tables.fills import is_fill
from gpbounds.tables.header import Header, likeliest_header
from gpbounds.tables.names import name_and_unit, without_unit
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.numbers import as_numbers
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.table import Column, Table
from gpbounds.tables.top import Top

RANGE = r"(?:(?:rtt|ftm|uwb)[\W_]*(?:distance|range)|range|distance|dist|rtt)"
AFFIXED = {
    "rss": re.compile(r"(?i)rssi?[\W_]*(.*[^\W_])\W*|(.+?)[\W_]+rssi?\W*"),
    "range": re.compile(rf"(?i){RANGE}(?![a-z])[\W_]*(.*[^\W_])\W*|(.+?)[\W_]+{RANGE}\W*"),
}
SUMMARY = re.compile(
    r"(?i)(?<![a-z])(mean|avg|average|median|min|max|std|stdev|stddev|sd|var|variance|sum|total"
    r"|count|strongest|best|all|noise|snr|tx_?power)(?![a-z0-9])"
)
Wide = dict[int, tuple[str, str]]  # for each column of a node, the kind of reading and the id


class Readings(NamedTuple):
    """The cells of signal strength or range that are not empty."""

    table: Table
    rows: Array
    channels: Array  # twice the node's place in the roll, and one more for a range
    values: Array  # signal strengths as written, and ranges in metres


def _check_no_slots(table: Table, wide: Wide) -> None:
    """Columns such as mac1, rssi1, mac2, rssi2 list a scan, and rssi1 is then no one node."""
    names = [name_and_unit(cell)[0] for cell in table.header.cells]
    slots = {f"{word}{name.lower()}" for _, name in wide.values() for word in NODE_HEADERS}
    for place, name in enumerate(names):
        if name in slots and len(set(pc.unique(table.text(place)).to_pylist()) - {""}) > 1:
            raise InputError(
                f'{table.sheet.name}: the node in "{table.name(place)}" changes from row to row. '
                "Save the log with a row for each reading, as time,beacon,rss,x,y."
            )


@dataclass
class Layout:
    """`kinds` are what is measured: as `survey.use` says, or else as the first log has it."""

    files: SurveyFiles
    roll: Roll
    selection: Selection
    notes: Notes
    kinds: tuple[str, ...] = ()
    timed_truth: bool = True

    def __post_init__(self) -> None:
        self.keys = {role: text for role, text in self.files.header.items() if text}
        if self.files.is_static:
            del self.keys["time"]
        named = () if self.files.columns else tuple(k for k in KINDS["both"] if k in self.keys)
        self.kinds = KINDS[self.files.use] if self.files.use else named

    def _values(self, table: Table, column: Column, kind: str) -> Array:
        if kind == "rss":
            written, unit = finite_numbers(table, column, self.files.fills), 1.0
        else:
            written, unit = lengths(
                table, column, self.files.range_unit, "survey.range_unit", self.files.fills
            )
        missing = is_fill(written, self.files.fills)
        self.notes.dropped["reading(s) by survey.missing"] += int(missing.sum())
        return np.where(missing, np.nan, written) * unit

    def _table(self, sheet: Sheet, header: Header, needed: int) -> Table:
        table = Table.under(header, sheet, self.files.reading_keys, self.notes, needed)
        chosen = self.selection.of(table)
        self.notes.dropped["row(s) by survey.where"] += len(table.rows) - len(chosen.rows)
        self.selection.check_one_floor(chosen)
        return chosen

    def _long(self, sheet: Sheet, header: Header) -> Readings:
        places = header.places
        needed = 1 + max(at for role, at in places.items() if role not in ("z", "date", "node_z"))
        # A test walk without positions may be read with the training walks' survey.columns.
        if not header.cells and sheet.widths[header.start :].max() <= places.get("x", 0):
            needed = 1 + max(places[role] for role in ("beacon", *self.kinds))
        table = self._table(sheet, header, needed)
        values = np.array([self._values(table, kind, kind) for kind in self.kinds])
        kinds, rows = np.nonzero(~np.isnan(values))
        coded = pc.dictionary_encode(table.text("beacon").take(rows)).combine_chunks()
        codes, names = coded.indices.to_numpy(), coded.dictionary.to_pylist()
        nodes = self.roll.places(names)
        if None in nodes:
            code = nodes.index(None)
            raise table.mistake(rows[(codes == code).argmax()], self.roll.stranger(names[code]))
        ranging = np.array([kind == "range" for kind in self.kinds])[kinds]
        return Readings(table, rows, 2 * np.array(nodes, int)[codes] + ranging, values[kinds, rows])

    def _looks_like_rss(self, sheet: Sheet, header: Header, place: int) -> bool:
        values, words, _ = as_numbers(sheet.columns[place][header.start :])
        heard = values[(values != 0) & (values != 100) & ~np.isnan(values)]
        heard = self.files.rss_scale * heard + self.files.rss_offset
        usual = (heard[heard > -150] < -10) & (heard[heard > -150] > -130)
        return len(usual) > 0 and words.mean() < 0.1 and usual.mean() > 0.9

    def _named(self, header: Header, kind: str) -> dict[int, str]:
        """The columns whose header says that they hold this kind, each with its node's id."""
        free = ["" if i in header.places.values() else c for i, c in enumerate(header.cells)]
        if pattern := self.keys.get(kind, ""):
            ids = {i: name for i, name in matching(pattern, free).items() if name}
        else:
            fits = enumerate(AFFIXED[kind].fullmatch(without_unit(cell)) for cell in free)
            ids = {i: fit[1] or fit[2] for i, fit in fits if fit}
        return self._without_derived(header, ids)

    def _without_derived(self, header: Header, ids: dict[int, str]) -> dict[int, str]:
        derived = [
            i
            for i, name in ids.items()
            if (SUMMARY.search(name) or FROM_TRUTH.search(name)) and not self.roll.lists(name)
        ]
        if derived:
            cells = some([header.cells[i] for i in derived], 3)
            self.notes.assume(f"not taken for nodes, as they seem derived: {cells}")
        return {i: name for i, name in ids.items() if i not in derived}

    def _bare(self, sheet: Sheet, header: Header, kind: str, alone: bool) -> dict[int, str]:
        """Table that are headed by an id and no more. `alone` if no header names the kind."""
        ids = {}
        for i, cell in enumerate(header.cells):
            if not cell or i in header.places.values() or cell.startswith("Unnamed: "):
                continue
            name = without_unit(cell)
            if self.roll.find(name) is not None:
                ids[i] = name
            elif alone and kind == "rss" and self._looks_like_rss(sheet, header, i):
                if self.roll.listed and not SUMMARY.search(name):
                    warn(f'{sheet.name}: "{name}" is not in survey.beacons, and is ignored.')
                else:
                    ids[i] = name
        return self._without_derived(header, ids)

    def _node_columns(self, sheet: Sheet, header: Header) -> Wide:
        named = {kind: self._named(header, kind) for kind in self.kinds or ("rss", "range")}
        if self.kinds:
            first = self.kinds[0]
        else:
            first = "range" if named["range"] and not named["rss"] else "rss"
            named = {first: named[first]}
        if first not in self.keys:
            named[first] |= self._bare(sheet, header, first, alone=not named[first])
        return {i: (kind, name) for kind, ids in named.items() for i, name in ids.items()}

    def _wide(self, sheet: Sheet, header: Header, wide: Wide) -> Readings:
        needed = 1 + max(header.places.values() if header.cells else wide, default=0)
        table = self._table(sheet, header, needed)
        _check_no_slots(table, wide)
        names = list(dict.fromkeys(name for _, name in wide.values()))
        nodes = dict(zip(names, self.roll.places(names, by_number=True), strict=True))
        parts, seen = [], set()
        for place, (kind, name) in wide.items():
            node = nodes[name]
            if node is None:
                line = sheet.lines[header.row]
                raise InputError(f"{sheet.name}, line {line}: {self.roll.stranger(name)}")
            channel = 2 * node + 1 if kind == "range" else 2 * node
            if channel in seen:
                raise InputError(f'{sheet.name} has two columns for "{name}". Drop one.')
            seen.add(channel)
            values = self._values(table, place, kind)
            rows = np.flatnonzero(~np.isnan(values))
            parts.append((rows, np.full(len(rows), channel), values[rows]))
        return Readings(table, *map(np.concatenate, zip(*parts, strict=True)))

    def _wide_by_position(self, sheet: Sheet, given: Sequence[str]) -> Readings:
        """The nodes are those of survey.beacons in its order, or else are numbered from 1."""
        wide: Wide = {}
        for kind in self.kinds:
            places = [i for i, role in enumerate(given) if role == kind]
            names = self.roll.ids if self.roll.listed else [str(i + 1) for i in range(len(places))]
            if len(names) != len(places):
                raise InputError(
                    f"survey.columns has {len(places)} columns of {kind}, and survey.beacons lists "
                    f"{len(names)} nodes. List one for each column, in the same order."
                )
            wide |= {place: (kind, name) for place, name in zip(places, names, strict=True)}
        header = by_position(sheet, given, self.kinds, "survey.columns")
        others = {role: place for role, place in header.places.items() if role not in KINDS}
        return self._wide(sheet, replace(header, places=others), wide)

    def _missing(self, header: Header | None, kinds: set[str], training: bool) -> list[str]:
        roles = set(header.places if header else ())
        wanted = self.kinds or [kind for kind in ("rss", "range") if kind in self.keys]
        if not (wanted or kinds):
            wanted = ["range" if "range" in roles and "rss" not in roles else "rss"]
        missing = [kind for kind in wanted if kind not in kinds and (kinds or kind not in roles)]
        if not kinds and "beacon" not in roles:
            missing.insert(0, "beacon")
        placed = header is not None and is_placed(header)
        if not (placed or self.files.truth) and (training or "time" not in roles):
            missing += ["x", "y"]
        if "time" not in roles and (
            (self.files.truth and self.timed_truth) or (training and "time" in self.keys)
        ):
            missing.append("time")
        return missing

    def _warn_of_unused_times(self, sheet: Sheet, header: Header) -> None:
        cell = guess("time", header.cells)
        if cell and not ("time" in header.places or self.files.is_static):
            warn(
                f'{sheet.name} is read without times. If "{cell}" holds them, give '
                f'survey.header.time="{cell}".'
            )

    def _settle_kinds(self, present: Collection[str]) -> None:
        self.kinds = self.kinds or ("rss" if "rss" in present else "range",)

    def _by_position(self, sheet: Sheet, given: Sequence[str]) -> Readings:
        self._settle_kinds(given)
        if self.files.is_wide:
            return self._wide_by_position(sheet, given)
        return self._long(sheet, by_position(sheet, given, self.kinds, "survey.columns"))

    def _by_header(self, sheet: Sheet, training: bool) -> Readings:
        nearest: Header | None = None
        lacking: list[str] = []
        for header in candidates(sheet, ROLES, self.keys):
            kinds = {"rss", "range"} & set(header.places) if "beacon" in header.places else set()
            wide = {} if kinds or "rss" in header.places else self._node_columns(sheet, header)
            kinds |= {kind for kind, _ in wide.values()}
            missing = self._missing(header, kinds, training)
            if not missing:
                self._settle_kinds(kinds)
                self._warn_of_unused_times(sheet, header)
                if not self.files.truth:
                    warn_of_other_positions(sheet, header, self.keys)
                return self._wide(sheet, header, wide) if wide else self._long(sheet, header)
            if nearest is None or len(missing) < len(lacking):
                nearest, lacking = header, missing
        if nearest is None:  # With no role at all, the nodes' columns may still be plain.
            header = likeliest_header(Top(sheet))
            wide = self._node_columns(sheet, header)
            kinds = {kind for kind, _ in wide.values()}
            lacking = self._missing(None, kinds, training)
            if not lacking:  # The positions are in the truth, row by row.
                self._settle_kinds(kinds)
                return self._wide(sheet, header, wide)
        raise not_understood(sheet, nearest, lacking, self.keys)

    def readings(self, sheet: Sheet, training: bool) -> Readings:
        if self.files.columns:
            readings = self._by_position(sheet, self.files.columns)
        else:
            readings = self._by_header(sheet, training)
        heard = int(np.count_nonzero(np.bincount(readings.rows)))
        self.notes.dropped["row(s) without a reading"] += len(readings.table.rows) - heard
        return readings
