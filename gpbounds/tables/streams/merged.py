"""The columns of several streams, at the steps of their log."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.columns import Columns
from gpbounds.tables.fills import is_fill, without_fills
from gpbounds.tables.names import split_index
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.streams.directory import Directory, Place
from gpbounds.tables.streams.epochs import check_overlap
from gpbounds.tables.streams.fix_columns import (
    AXES,
    fix_columns,
    required_fix_columns,
    with_fix_keys,
)
from gpbounds.tables.streams.geodetic import Fixes, Origin, fixes_in, in_metres
from gpbounds.tables.streams.keys import StreamKeys
from gpbounds.tables.streams.timed import RECORDED
from gpbounds.tables.streams.timeline import Timeline
from gpbounds.tables.streams.timing import clock_jump, rate_of, remarks_on, timed_streams
from gpbounds.tables.streams.truth import true_columns, without_void_rows

OWN = "time", "dt"


def as_names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


class MergedLog(Mapping[str, Array]):
    """Between its rows a column keeps its last value. The arrays are read-only.

    The streams `in_use` make the steps. Those `beside` them, such as a truth, make none.
    """

    def __init__(
        self, directory: Directory, in_use: Sequence[str], beside: Sequence[str], keys: StreamKeys
    ) -> None:
        self.directory, self.keys_given, self.notes = directory, keys, Notes()
        self.in_use = list(dict.fromkeys(in_use))
        contents = {
            name: with_fix_keys(directory.contents(name), name, keys) for name in (*in_use, *beside)
        }
        self.streams = timed_streams(contents, keys, self.notes)
        check_overlap(self.streams, keys.shift)
        rows = {name: self.streams[name].times for name in self.in_use}
        self.timeline = Timeline.of(rows, keys.span)
        self.asked: dict[str, Place] = {}  # by the model, also of streams that are not here
        self._held: dict[str, Array] = {}
        self._in_metres: dict[str, Columns] = {}

    @property
    def steps(self) -> int:
        return len(self.timeline.times)

    def _fixes(self, stream: str) -> Fixes | None:
        contents = self.streams[stream].contents
        names = fix_columns(contents)
        return fixes_in(contents, names, self.keys_given.fills) if names else None

    @cached_property
    def origin(self) -> Origin:
        """The earliest fix of the streams in use, or else of those beside them."""
        if self.keys_given.origin is not None:
            return Origin(*map(float, self.keys_given.origin))
        firsts = []
        for name, stream in self.streams.items():
            try:
                fixes = self._fixes(name)
            except InputError:  # It matters only to whoever asks for that stream's metres.
                continue
            if fixes and (row := fixes.first_row) is not None:
                rank = name not in self.in_use, fixes.height is None, stream.times[row]
                firsts.append((rank, fixes.origin_at(row)))
        if not firsts:
            raise InputError(f"{self.directory.title} has latitudes and longitudes, but no fix.")
        origin = min(firsts)[1]
        self.notes.assume(origin.note)
        return origin

    def _columns(self, place: Place) -> Columns:
        """Those that hold the field: the stream's own, or its position in metres."""
        stream = self.streams[place.stream]
        if place.field not in AXES or stream.columns.has(place.field):
            return stream.columns
        if place.stream not in self._in_metres:
            names = required_fix_columns(stream.contents, place.field)
            fixes = fixes_in(stream.contents, names, self.keys_given.fills)
            self.notes.assume(f"the metres of {place.stream} are from {names.text}")
            arrays, faults = in_metres(fixes, self.origin, stream.contents.file)
            local = replace(stream.contents, arrays=arrays, faults=faults, aliases={})
            self._in_metres[place.stream] = Columns(local)
        return self._in_metres[place.stream]

    def _place(self, name: str) -> Place:
        place = self.directory.locate(name)
        if place.stream not in self.streams:
            self.directory.contents(place.stream)
            raise InputError(
                f'"{name}" is of the stream {place.stream}, which is not among those in use '
                f"({some(self.in_use, 20)}). Add it to the log's streams."
            )
        return place

    def _of_rows(self, place: Place) -> Array:
        """As the stream has it. A stream's name alone means all its numbers but the times."""
        stream = self.streams[place.stream]
        stem, index = split_index(f"_{place.field}")
        if place.field and stem != "_":
            return self._columns(place)[place.field]
        clock = stream.stamps.column, stream.contents.clock, RECORDED, "header.seq"
        fields = [
            name
            for name, values in stream.contents.arrays.items()
            if values.dtype == float and name not in clock and name not in stream.contents.times
        ]
        if not fields:
            raise InputError(f"The stream {place.stream} has no numbers but its times.")
        if len(fields) == 1 and index is None:
            return stream.columns[fields[0]]
        every = np.hstack([stream.columns.by_row(name) for name in fields])
        if index is not None and index >= every.shape[1]:
            raise InputError(f"The stream {place.stream} has {every.shape[1]} columns, from 0.")
        return every if index is None else every[:, index]

    def _numbers(self, name: str) -> tuple[str, Array]:
        """The column's stream, and its (rows, components)."""
        place = self._place(name)
        values, stream = self._of_rows(place), self.streams[place.stream]
        if values.shape[:1] != stream.times.shape:
            raise InputError(f'"{name}" has no row for each time of {place.stream}.')
        one = replace(stream.contents, arrays={name: values}, faults={}, aliases={})
        return place.stream, Columns(one).by_row(name)

    def _held_column(self, name: str) -> Array:
        if name in OWN:
            return self.timeline.seconds if name == "time" else self.timeline.durations
        place = self.directory.locate(name)
        constant = self.directory.constant(place)
        if constant is not None:
            return constant
        self.asked[name] = place
        place = self._place(name)
        values = without_fills(self._of_rows(place), self.keys_given.fills)
        return values[self.timeline.held_rows(place.stream, self.streams[place.stream].times)]

    def __getitem__(self, name: str) -> Array:
        if name not in self._held:
            self._held[name] = self._held_column(str(name))
            self._held[name].flags.writeable = False
        return self._held[name]

    def __iter__(self) -> Iterator[str]:
        yield from OWN
        for name, stream in self.streams.items():
            fields = list(stream.contents.arrays)
            if names := fix_columns(stream.contents):
                fields += names.axes(stream.contents)
            yield from (f"{name}.{field}" for field in dict.fromkeys(fields))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return self.get(str(name)) is not None

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except InputError:
            return default

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def readings(self, names: str | Sequence[str]) -> Array:
        """These columns as (steps, components), with NaN where their stream has no row."""
        return np.hstack([self.reading(name) for name in as_names(names)])

    def reading(self, name: str) -> Array:
        stream, values = self._numbers(name)
        if stream not in self.in_use:
            raise InputError(f'"{name}" is of {stream}, a truth, whose rows are no steps.')
        fills = () if self._place(name).field in AXES else self.keys_given.fills
        return self.timeline.at_own_steps(stream, np.where(is_fill(values, fills), np.nan, values))

    def truth(
        self,
        names: str | Sequence[str],
        valid: str | None = None,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
    ) -> Array:
        """These columns as (steps, components), interpolated, with NaN where they are unknown.

        `valid` names a column that is 0 where they are not to be used, `angles` lists the
        components that are angles in radians, and `rotations` the four of each quaternion.
        """
        columns: list[tuple[Array, Array]] = []
        for name in as_names(names):
            stream, values = self._numbers(name)
            times = self.streams[stream].times
            flags = self._flags(valid, times) if valid else None
            fills = () if self._place(name).field in AXES else self.keys_given.fills
            columns += [(times, c) for c in without_void_rows(values, flags, fills, self.notes).T]
        return true_columns(columns, self.timeline.times, angles, rotations)

    def _flags(self, name: str, times: Array) -> Array:
        stream, flags = self._numbers(name)
        if flags.shape[1] > 1:
            raise InputError(f'log.valid: "{name}" is a matrix. Name a column: {name}[0].')
        return flags[(np.searchsorted(self.streams[stream].times, times, "right") - 1).clip(0), 0]

    def inputs(self) -> dict[str, Array]:
        """The columns that the model has read, each with the rows of its own stream."""
        return {name: self._of_rows(self._place(name)) for name in self._held if name in self.asked}

    def gaps(self) -> str:
        """A sentence on each column that the model has read, and that lacks a value."""
        sentences = []
        for name, values in self._held.items():
            if name in self.asked and values.dtype == float and np.isnan(values).any():
                step = np.isnan(values).reshape(len(values), -1).any(1).argmax()
                sentences.append(
                    f' The model reads "{name}", which is empty at step {step + 1:,}, at '
                    f"{self.timeline.seconds[step]:,.3f} s."
                )
        return "".join(sentences)

    def clock_jumps(self) -> list[str]:
        """Those that lie among the steps."""
        first, last = map(int, self.timeline.times[[0, -1]])
        jumps = (clock_jump(own, self.timeline.start, first, last) for own in self.streams.values())
        return [jump for jump in jumps if jump]

    def descriptions(self) -> list[str]:
        """A line on each stream."""
        lines = []
        for name, own in self.streams.items():
            role = "" if name in self.in_use else "; it adds no steps"
            lines.append(f"{name}: {len(own.times):,} rows, {rate_of(own)}, by {own.clock}{role}")
        return lines

    def remarks(self) -> list[str]:
        """What was dropped or assumed in merging, and where the streams have gaps."""
        first, last = map(int, self.timeline.times[[0, -1]])
        lines = self.notes.remarks()
        for stream in self.streams.values():
            lines += remarks_on(stream, self.timeline.start, first, last)
        return lines

    def __repr__(self) -> str:
        seconds = self.timeline.seconds
        heading = f"{self.steps:,} steps from {seconds[0]:,.3f} to {seconds[-1]:,.3f} s"
        return "\n  ".join([f"{self.directory.title}: {heading}", *self.descriptions()])
