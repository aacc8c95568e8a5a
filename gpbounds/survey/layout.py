"""Whether a log is in long or in wide form, and its readings in either."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.advice import guess, likely_header, not_understood
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import (
    FROM_TRUTH,
    ROLES,
    TITLE_ROWS,
    Header,
    NoHeader,
    candidates,
    matching,
    name_and_unit,
    without_unit,
)
from gpbounds.survey.keys import KINDS, SurveyFiles
from gpbounds.survey.roll import Roll
from gpbounds.survey.selection import Selection
from gpbounds.tables.cells import as_numbers
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet

RANGE = r"(?:(?:rtt|ftm|uwb)[\W_]*(?:distance|range)|range|distance|dist|rtt)"
AFFIXED = {
    "rss": re.compile(r"(?i)rssi?[\W_]*(.*[^\W_])\W*|(.+?)[\W_]+rssi?\W*"),
    "range": re.compile(rf"(?i){RANGE}(?![a-z])[\W_]*(.*[^\W_])\W*|(.+?)[\W_]+{RANGE}\W*"),
}
SUMMARY = re.compile(
    r"(?i)(?<![a-z])(mean|avg|average|median|min|max|std|stdev|stddev|sd|var|variance|sum|total"
    r"|count|strongest|best)(?![a-z0-9])"
)
Wide = dict[int, tuple[str, str]]  # for each column of a node, the kind of reading and the id


class Readings(NamedTuple):
    """The cells of signal strength or range that are not empty."""

    columns: Columns
    rows: Array
    channels: Array  # twice the node's place in the roll, and one more for a range
    values: Array  # signal strengths as written, and ranges in metres


def by_position(sheet: Sheet, given: Sequence[str], kind: str, key: str = "columns") -> Header:
    """The rows start where the column `kind` turns to numbers."""
    places = {role: i for i, role in enumerate(given) if role != "_"}
    if places[kind] < len(sheet.columns):
        values, words = as_numbers(sheet.columns[places[kind]][:TITLE_ROWS])
        if not np.isnan(values).all():
            titles = np.flatnonzero(words[: np.isnan(values).argmin()])
            start = titles[-1] + 1 if len(titles) else np.isnan(values).argmin()
            return Header(int(start), [], places, [])
    raise NoHeader(f"{sheet.name} has no numbers where survey.{key} puts {kind}.")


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

    def _values(self, columns: Columns, column: str | int, kind: str) -> Array:
        values = columns.numbers(column)
        if kind == "rss":
            return values
        return values * columns.unit_length(column, self.files.range_unit, "survey.range_unit")

    def _columns(self, sheet: Sheet, header: Header, needed: int) -> Columns:
        columns = Columns.under(header, sheet, needed)
        self.notes.dropped["comment row(s)"] += columns.comments
        self.notes.dropped["error cell(s), such as #DIV/0!"] += sheet.errors
        chosen = self.selection.of(columns)
        self.notes.dropped["row(s) by survey.where"] += len(columns.rows) - len(chosen.rows)
        self.selection.check_one_floor(chosen)
        return chosen

    def _long(self, sheet: Sheet, header: Header) -> Readings:
        places = header.places
        needed = 1 + max(at for role, at in places.items() if role not in ("z", "date", "node_z"))
        # A test walk without positions may be read with the training walks' survey.columns.
        if not header.cells and sheet.widths[header.start :].max() <= places.get("x", 0):
            needed = 1 + max(places[role] for role in ("beacon", *self.kinds))
        columns = self._columns(sheet, header, needed)
        values = np.array([self._values(columns, kind, kind) for kind in self.kinds])
        kinds, rows = np.nonzero(~np.isnan(values))
        coded = pc.dictionary_encode(columns.text("beacon").take(rows)).combine_chunks()
        codes, names = coded.indices.to_numpy(), coded.dictionary.to_pylist()
        nodes = self.roll.places(names)
        for code in (code for code, node in enumerate(nodes) if node is None):
            raise columns.mistake(rows[(codes == code).argmax()], self.roll.stranger(names[code]))
        ranging = np.array([kind == "range" for kind in self.kinds])[kinds]
        return Readings(
            columns, rows, 2 * np.array(nodes, int)[codes] + ranging, values[kinds, rows]
        )

    def _looks_like_rss(self, sheet: Sheet, header: Header, place: int) -> bool:
        values, words = as_numbers(sheet.columns[place][header.start :])
        heard = values[(values != 0) & (values != 100) & ~np.isnan(values)]
        heard = self.files.rss_scale * heard + self.files.rss_offset
        usual = (heard[heard > -150] < -10) & (heard[heard > -150] > -130)
        return len(usual) > 0 and words.mean() < 0.1 and usual.mean() > 0.9

    def _named(self, header: Header, kind: str) -> dict[int, str]:
        """The columns whose header says that they hold this kind, each with its node's id."""
        free = ["" if i in header.places.values() else c for i, c in enumerate(header.cells)]
        if pattern := self.keys.get(kind, ""):
            found = {i: name for i, name in matching(pattern, free).items() if name}
        else:
            fits = enumerate(AFFIXED[kind].fullmatch(without_unit(cell)) for cell in free)
            found = {i: fit[1] or fit[2] for i, fit in fits if fit}
        return self._without_derived(header, found)

    def _without_derived(self, header: Header, found: dict[int, str]) -> dict[int, str]:
        derived = [
            i
            for i, name in found.items()
            if (SUMMARY.search(name) or FROM_TRUTH.search(name)) and not self.roll.lists(name)
        ]
        if derived:
            cells = some([header.cells[i] for i in derived], 3)
            self.notes.assume(f"not taken for nodes, as they seem derived: {cells}")
        return {i: name for i, name in found.items() if i not in derived}

    def _bare(self, sheet: Sheet, header: Header, kind: str, alone: bool) -> dict[int, str]:
        """Columns that are headed by an id and no more. `alone` if no header names the kind."""
        found = {}
        for i, cell in enumerate(header.cells):
            if not cell or i in header.places.values() or cell.startswith("Unnamed: "):
                continue
            if self.roll.find(name := without_unit(cell)) is not None:
                found[i] = name
            elif alone and kind == "rss" and self._looks_like_rss(sheet, header, i):
                if self.roll.listed and not SUMMARY.search(name):
                    warn(f'{sheet.name}: "{name}" is not in survey.beacons, and is ignored.')
                else:
                    found[i] = name
        return self._without_derived(header, found)

    def _node_columns(self, sheet: Sheet, header: Header) -> Wide:
        named = {kind: self._named(header, kind) for kind in self.kinds or ("rss", "range")}
        first = self.kinds[0] if self.kinds else "range" if named["range"] else "rss"
        if not self.kinds:
            first = "rss" if named["rss"] else first
            named = {first: named[first]}
        if first not in self.keys:
            named[first] |= self._bare(sheet, header, first, alone=not named[first])
        return {i: (kind, name) for kind, found in named.items() for i, name in found.items()}

    def _wide(self, sheet: Sheet, header: Header, wide: Wide) -> Readings:
        needed = 1 + max(header.places.values() if header.cells else wide, default=0)
        columns, parts = self._columns(sheet, header, needed), []
        names = list(dict.fromkeys(name for _, name in wide.values()))
        nodes, seen = dict(zip(names, self.roll.places(names, by_number=True), strict=True)), set()
        for place, (kind, name) in wide.items():
            if (node := nodes[name]) is None:
                line = sheet.lines[header.start - 1]
                raise InputError(f"{sheet.name}, line {line}: {self.roll.stranger(name)}")
            if (channel := 2 * node + (kind == "range")) in seen:
                raise InputError(f'{sheet.name} has two columns for "{name}". Drop one.')
            seen.add(channel)
            values = self._values(columns, place, kind)
            rows = np.flatnonzero(~np.isnan(values))
            parts.append((rows, np.full(len(rows), channel), values[rows]))
        return Readings(columns, *map(np.concatenate, zip(*parts, strict=True)))

    def _wide_by_position(self, sheet: Sheet, given: Sequence[str]) -> Readings:
        """The nodes are those of survey.beacons in its order, or else are numbered from 1."""
        wide, starts = dict[int, tuple[str, str]](), []
        for kind in self.kinds:
            places = [i for i, role in enumerate(given) if role == kind]
            names = self.roll.ids if self.roll.listed else [str(i + 1) for i in range(len(places))]
            if len(names) != len(places):
                raise InputError(
                    f"survey.columns has {len(places)} columns of {kind}, and survey.beacons lists "
                    f"{len(names)} nodes. List one for each column, in the same order."
                )
            wide |= {place: (kind, name) for place, name in zip(places, names, strict=True)}
        for place, (kind, _) in wide.items():  # A node may be silent in the first rows.
            with suppress(NoHeader):
                starts.append(by_position(sheet, [*"_" * place, kind], kind).start)
        roles = {role: i for i, role in enumerate(given) if role not in ("_", *KINDS)}
        start = min(starts) if starts else by_position(sheet, given, self.kinds[0]).start
        return self._wide(sheet, Header(start, [], roles, []), wide)

    def _missing(self, header: Header | None, kinds: set[str], training: bool) -> list[str]:
        roles = set(header.places if header else ())
        wanted = self.kinds or [kind for kind in ("rss", "range") if kind in self.keys]
        wanted = wanted or ["range" if "range" in roles and "rss" not in roles else "rss"] * (
            not kinds
        )
        missing = [kind for kind in wanted if kind not in kinds and (kinds or kind not in roles)]
        if not kinds and "beacon" not in roles:
            missing.insert(0, "beacon")
        placed = header is not None and header.is_placed
        if not (placed or self.files.truth) and (training or "time" not in roles):
            missing += ["x", "y"]
        if "time" not in roles and (
            (self.files.truth and self.timed_truth) or (training and "time" in self.keys)
        ):
            missing.append("time")
        return missing

    def _warn_of_unused_times(self, sheet: Sheet, header: Header) -> None:
        if not ("time" in header.places or self.files.is_static) and (
            cell := guess("time", header.cells)
        ):
            warn(
                f'{sheet.name} is read without times. If "{cell}" holds them, give '
                f'survey.header.time="{cell}".'
            )

    def readings(self, sheet: Sheet, training: bool) -> Readings:
        if given := self.files.columns:
            self.kinds = self.kinds or ("rss" if "rss" in given else "range",)
            if self.files.is_wide:
                return self._wide_by_position(sheet, given)
            return self._long(sheet, by_position(sheet, given, self.kinds[0]))
        nearest: tuple[Header | None, list[str]] = None, []
        for header in candidates(sheet, ROLES, self.keys):
            kinds = {"rss", "range"} & set(header.places) if "beacon" in header.places else set()
            wide = {} if kinds or "rss" in header.places else self._node_columns(sheet, header)
            kinds |= {kind for kind, _ in wide.values()}
            if not (missing := self._missing(header, kinds, training)):
                self.kinds = self.kinds or ("rss" if "rss" in kinds else "range",)
                self._warn_of_unused_times(sheet, header)
                return self._wide(sheet, header, wide) if wide else self._long(sheet, header)
            if nearest[0] is None or len(missing) < len(nearest[1]):
                nearest = header, missing
        if nearest[0] is None:  # With no role at all, the nodes' columns may still be plain.
            cells = likely_header(sheet) or []
            rows = (i for i in range(len(sheet.lines)) if sheet.row(i) == cells)
            bare = Header(
                1 + next(rows, 0) if cells else 1, cells, {}, [name_and_unit(c)[1] for c in cells]
            )
            wide = self._node_columns(sheet, bare)
            kinds = {kind for kind, _ in wide.values()}
            nearest = None, self._missing(None, kinds, training)
            if not nearest[1]:  # The positions are in the truth, row by row.
                self.kinds = self.kinds or ("rss" if "rss" in kinds else "range",)
                return self._wide(sheet, bare, wide)
        raise not_understood(sheet, *nearest, self.keys)
