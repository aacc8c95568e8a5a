"""True positions from files of their own, interpolated to a log's times or paired by row."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.advice import guess, not_understood
from gpbounds.survey.columns import Columns
from gpbounds.survey.ground import Ground
from gpbounds.survey.headers import CLOCK, PLACE, SECONDS, Header, NoHeader, candidates
from gpbounds.survey.layout import by_position
from gpbounds.survey.nodes import headless
from gpbounds.survey.selection import Selection
from gpbounds.survey.times import read_times
from gpbounds.tables.cells import as_numbers
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import Sheet


class Track(NamedTuple):
    name: str
    times: Array  # ascending; none if it has a position for each row of a log
    unit: str | None  # None for that of the log
    positions: Array  # (3, times)

    @property
    def by_row(self) -> bool:
        return len(self.times) < self.positions.shape[1]


def _header(sheet: Sheet, keys: Mapping[str, str], given: Sequence[str] | None) -> Header:
    if given:
        number = next((role for role in ("x", "latitude", "time") if role in given), None)
        places = {role: i for i, role in enumerate(given) if role != "_"}
        return (
            by_position(sheet, given, number, "truth_columns")
            if number
            else Header(0, [], places, [])
        )
    found = [h for h in candidates(sheet, {**CLOCK, **PLACE}, keys) if h.is_placed]
    bare = headless(sheet, "time") if any(map(str.isdigit, sheet.row(0)[0])) else None
    if header := next((h for h in found if "time" in h.places), None) or bare:
        return header
    if found and not guess("time", found[0].cells):
        return found[0]
    if not found and as_numbers(pa.chunked_array([sheet.row(0)]))[1].sum() <= 1:
        raise NoHeader(
            f"{sheet.name} has no header; its first row is {some(sheet.row(0), 12)}. Name the "
            "columns in order, as in survey.truth_columns=[_,time,x,y], or "
            "survey.truth_columns=[x,y] "
            "if it has a row for each row of the log."
        )
    raise not_understood(sheet, found[0] if found else None, ["time", *"xy" * (not found)], keys)


def read_track(
    sheet: Sheet,
    keys: Mapping[str, str],
    ground: Ground,
    selection: Selection,
    given: Sequence[str] | None = None,
) -> Track:
    header = _header(sheet, keys, given)
    columns = Columns.under(header, sheet, 1 + header.places.get("time", 0))
    if "time" not in header.places:
        return Track(sheet.name, np.empty(0), None, ground.positions(columns))
    chosen = selection.of(columns, strict=False)
    (times, unit), positions = read_times(columns, None), ground.positions(columns)
    placed = np.isfinite(positions[:2]).all(0) & np.isin(columns.rows, chosen.rows)
    order = np.flatnonzero(placed)[np.argsort(times[placed], kind="stable")]
    apart = np.hypot(*np.diff(positions[:2, order]))
    if (twice := (np.diff(times[order]) == 0) & (apart > 1)).any():
        raise columns.mistake(
            order[twice.argmax() + 1], "one time has two positions. Choose one by survey.where."
        )
    return Track(sheet.name, times[order], unit, positions[:, order])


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


def positions_by_row(columns: Columns, tracks: Sequence[Track]) -> Array:
    """(3, rows) of a log, from a truth with as many rows."""
    name, every = columns.sheet.name, columns.rows if columns.every is None else columns.every
    if not (alike := [track for track in tracks if track.positions.shape[1] == len(every)]):
        counts = some([f"{track.positions.shape[1]:,}" for track in tracks])
        raise InputError(
            f"survey.truth has no times, so it is paired with a log by row. But {name} has "
            f"{len(every):,} rows, and the truth {counts}."
        )
    return _named_like(name, alike, "rows").positions[:, np.searchsorted(every, columns.rows)]


def positions_at(name: str, times: Array, unit: str, tracks: Sequence[Track]) -> Array:
    """(3, times), for seconds on the clock of the log `name`. NaN outside the truth's span."""
    out = np.full((3, len(times)), np.nan)
    for track in _tracks_of(name, (times.min(), times.max()), unit, tracks):
        own = _seconds(track, unit)
        inside = (own[0] <= times) & (times <= own[-1])
        out[:, inside] = [np.interp(times[inside], own, axis) for axis in track.positions]
    return out
