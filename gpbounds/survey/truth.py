"""True positions from files of their own, interpolated to a log's times."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.advice import not_understood
from gpbounds.survey.columns import Columns
from gpbounds.survey.ground import Ground
from gpbounds.survey.headers import CLOCK, PLACE, SECONDS, candidates
from gpbounds.survey.nodes import headless
from gpbounds.survey.selection import Selection
from gpbounds.survey.times import read_times
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import Sheet


class Track(NamedTuple):
    name: str
    times: Array  # ascending
    unit: str | None  # None for that of the log
    positions: Array  # (3, times)


def read_track(
    sheet: Sheet, keys: Mapping[str, str], ground: Ground, selection: Selection
) -> Track:
    found = candidates(sheet, {**CLOCK, **PLACE}, keys)
    header = next((h for h in found if h.is_placed and "time" in h.places), None)
    if (header := header or headless(sheet, "time")) is None:
        raise not_understood(sheet, None, ["time", "x", "y"], keys)
    columns = Columns.under(header, sheet, 1 + header.places["time"])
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
    likeness = np.array(
        [SequenceMatcher(None, Path(name).name, Path(t.name).name).ratio() for t in near]
    )
    if (likeness == likeness.max()).sum() > 1:
        raise InputError(
            f"The times of {name} fit several files of survey.truth: "
            f"{some([Path(track.name).name for track in near])}. Name each after its log."
        )
    return [near[likeness.argmax()]]


def positions_at(name: str, times: Array, unit: str, tracks: Sequence[Track]) -> Array:
    """(3, times), for seconds on the clock of the log `name`. NaN outside the truth's span."""
    out = np.full((3, len(times)), np.nan)
    for track in _tracks_of(name, (times.min(), times.max()), unit, tracks):
        own = _seconds(track, unit)
        inside = (own[0] <= times) & (times <= own[-1])
        out[:, inside] = [np.interp(times[inside], own, axis) for axis in track.positions]
    return out
