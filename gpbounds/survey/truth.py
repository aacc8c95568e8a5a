"""True positions from files of their own, interpolated to a log's times or paired by row."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.advice import guess, not_understood
from gpbounds.survey.ground import Ground
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.roles import (
    CLOCK,
    PLACE,
    NoHeader,
    as_point_list,
    by_position,
    candidates,
    is_placed,
)
from gpbounds.survey.selection import Selection
from gpbounds.survey.times import read_times
from gpbounds.tables.clocks import could_be_clock
from gpbounds.tables.dates import are_times
from gpbounds.tables.header import Header, likeliest_header
from gpbounds.tables.names import SECONDS
from gpbounds.tables.notes import some
from gpbounds.tables.numbers import as_numbers
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.table import Table
from gpbounds.tables.top import Top

NAMING = (
    "Name the columns in order, as in survey.truth_columns=[_,time,x,y], or "
    "survey.truth_columns=[x,y] if it has a row for each row of the log."
)


class Track(NamedTuple):
    name: str
    times: Array  # ascending; none if it has a position for each row of a log
    unit: str | None  # None for that of the log
    positions: Array  # (3, times)
    guessed: bool = False  # whether its first column was taken for the time, without a header

    @property
    def by_row(self) -> bool:
        return len(self.times) < self.positions.shape[1]


def _starts_with_times(sheet: Sheet, header: Header) -> bool:
    cells = sheet.columns[0][header.start :]
    values = as_numbers(cells).values
    return are_times(cells) or could_be_clock(values[np.isfinite(values)])


def _header(sheet: Sheet, keys: Mapping[str, str], given: Sequence[str] | None) -> Header:
    if given:
        numeric = [role for role in ("x", "latitude") if role in given]
        return by_position(sheet, given, numeric, "survey.truth_columns")
    placed = [header for header in candidates(sheet, {**CLOCK, **PLACE}, keys) if is_placed(header)]
    for header in placed:
        if "time" in header.places:
            return header
    if placed and not guess("time", placed[0].cells):
        return placed[0]
    if placed:
        raise not_understood(sheet, placed[0], ["time"], keys)
    bare = as_point_list(sheet, "time")
    if bare and _starts_with_times(sheet, bare):
        return bare
    if likeliest_header(Top(sheet)).cells:
        raise not_understood(sheet, None, ["time", "x", "y"], keys)
    cause = "no header, and its first column is no time" if bare else "no header"
    raise NoHeader(f"{sheet.name} has {cause}; its first row is {some(sheet.row(0), 12)}. {NAMING}")


def read_track(
    sheet: Sheet, files: SurveyFiles, keys: Mapping[str, str], ground: Ground, selection: Selection
) -> Track:
    """`keys` are those of `survey.header`."""
    header, notes = _header(sheet, keys, files.truth_columns), ground.notes
    table = Table.under(header, sheet, files.reading_keys, notes, 1 + header.places.get("time", 0))
    if "time" not in header.places:
        return Track(sheet.name, np.empty(0), None, ground.positions(table))
    guessed = not (header.cells or files.truth_columns)
    if guessed:
        roles = ",".join(header.places)
        notes.assume(f"survey.truth read as {roles}; if wrongly, give survey.truth_columns")
    chosen = np.isin(table.rows, selection.of(table, strict=False).rows)
    times, unit = read_times(table, None)
    positions = ground.positions(table)
    placed = np.isfinite(positions[:2]).all(0) & chosen
    notes.dropped["row(s) of survey.truth without a position"] += int((chosen & ~placed).sum())
    order = np.flatnonzero(placed)[np.argsort(times[placed], kind="stable")]
    apart = np.hypot(*np.diff(positions[:2, order]))
    twice = (np.diff(times[order]) == 0) & (apart > 1)
    if twice.any():
        raise table.mistake(
            order[twice.argmax() + 1], "one time has two positions. Choose one by survey.where."
        )
    return Track(sheet.name, times[order], unit, positions[:, order], guessed)


def untimed_log(log: str, tracks: Sequence[Track]) -> InputError:
    """Beside a log without times, a truth's first column is hardly a time."""
    guessed = [track.name for track in tracks if track.guessed]
    if guessed:
        return InputError(f"{log} has no times, and {guessed[0]} has no header. {NAMING}")
    return InputError(f"survey.truth has times, and {log} has none to look them up by.")


def _seconds(track: Track, unit: str) -> Array:
    return track.times * SECONDS[track.unit or unit]


def _tracks_of(
    name: str, span: tuple[float, float], unit: str, tracks: Sequence[Track]
) -> list[Track]:
    """Those that share time with the log. Where they all start at 0, the one named most like it."""
    tracks = [track for track in tracks if len(track.times)]
    if not tracks:
        raise InputError("No row of survey.truth has both an x and a y.")
    spans = {track.name: _seconds(track, unit)[[0, -1]] for track in tracks}
    near = [t for t in tracks if spans[t.name][0] <= span[1] and span[0] <= spans[t.name][1]]
    if not near:
        ends = np.array([*spans.values()])
        raise InputError(
            f"The times of {name} run from {span[0]:.12g} to {span[1]:.12g} s, and those of "
            f"survey.truth from {ends.min():.12g} to {ends.max():.12g} s. They do not overlap, so "
            "put both on one clock."
        )
    near.sort(key=lambda track: spans[track.name][0])
    if all(spans[a.name][1] <= spans[b.name][0] for a, b in pairwise(near)):
        return near
    return [_named_like(name, near, "times")]


def _named_like(name: str, near: Sequence[Track], what: str) -> Track:
    likeness = np.array(
        [SequenceMatcher(None, Path(name).name, Path(t.name).name).ratio() for t in near]
    )
    if (likeness == likeness.max()).sum() > 1:
        raise InputError(
            f"The {what} of {name} fit several files of survey.truth: "
            f"{some([Path(track.name).name for track in near])}. Name each after its log."
        )
    return near[int(likeness.argmax())]


def positions_by_row(table: Table, tracks: Sequence[Track]) -> Array:
    """(3, rows) of a log, from a truth with as many rows."""
    name = table.sheet.name
    every = table.rows if table.every is None else table.every
    alike = [track for track in tracks if track.positions.shape[1] == len(every)]
    if not alike:
        counts = some([f"{track.positions.shape[1]:,}" for track in tracks])
        raise InputError(
            f"survey.truth has no times, so it is paired with a log by row. But {name} has "
            f"{len(every):,} rows, and the truth {counts}."
        )
    return _named_like(name, alike, "rows").positions[:, np.searchsorted(every, table.rows)]


def positions_at(name: str, times: Array, unit: str, tracks: Sequence[Track]) -> Array:
    """(3, times), for seconds on the clock of the log `name`. NaN outside the truth's span."""
    out = np.full((3, len(times)), np.nan)
    for track in _tracks_of(name, (times.min(), times.max()), unit, tracks):
        own = _seconds(track, unit)
        inside = (own[0] <= times) & (times <= own[-1])
        out[:, inside] = [np.interp(times[inside], own, axis) for axis in track.positions]
    return out
