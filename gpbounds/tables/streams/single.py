"""The columns of one table, whose rows are the steps of its log."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.clocks import Clock, find_clock, named_clock
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.fills import is_fill, without_fills
from gpbounds.tables.notes import Notes
from gpbounds.tables.order import rows_in_order, with_rows
from gpbounds.tables.streams.fix_columns import (
    AXES,
    fix_columns,
    required_fix_columns,
    with_fix_keys,
)
from gpbounds.tables.streams.geodetic import Origin, fixes_in, in_metres
from gpbounds.tables.streams.keys import AS_IN_FILE, StreamKeys, value_for
from gpbounds.tables.streams.merged import OWN, as_names
from gpbounds.tables.streams.sources import TableSource
from gpbounds.tables.streams.stamps import NO_TIME, likeliest_clock
from gpbounds.tables.streams.timed import SECOND, TimedStream
from gpbounds.tables.streams.timeline import within
from gpbounds.tables.streams.timing import clock_jump, rate_of, remarks_on, stamps_by_keys
from gpbounds.tables.streams.truth import without_void_rows
from gpbounds.tables.streams.units import settled_units


def _for_the_model(contents: Contents, fills: Sequence[float]) -> Contents:
    arrays = {name: without_fills(values, fills) for name, values in contents.arrays.items()}
    return replace(contents, arrays=arrays)


class SingleLog(Columns):
    """Beside the file's columns it has `time`, `dt`, `east`, `north` and `up`, where the file has
    what they are made from, and none of that name."""

    def __init__(
        self,
        source: TableSource,
        rows: int,
        measured: Sequence[str],
        keys: StreamKeys,
        notes: Notes,
    ) -> None:
        """`measured` names the readings and the truth, which are no clock."""
        self.name, self.keys_given, self.notes = source.name, keys, notes
        self._contents = with_fix_keys(source.contents, source.name, keys)
        self._measured, self.steps = measured, rows
        self.clock_values: Array | None = None  # as the file has them
        self.rows_moved = False  # whether any was sorted or left out
        self._skipped = 0  # nanoseconds before the span
        self._put_in_order()
        self._origin = self._first_fix() if keys.span is not None else None
        if keys.span is not None:
            times = self._timed().times
            kept = within(times / SECOND, keys.span)
            self._skipped = int(times[kept.argmax()])
            self._take(np.flatnonzero(kept))
        super().__init__(_for_the_model(self._contents, keys.fills))

    def _take(self, rows: Array) -> None:
        self._contents = with_rows(self._contents, self.steps, rows)
        self.clock_values = None if self.clock_values is None else self.clock_values[rows]
        self.steps, self.rows_moved = len(rows), True

    def _put_in_order(self) -> None:
        order = self.keys_given.order
        is_forced = self.keys_given.sorts_always
        cleaned = _for_the_model(self._contents, self.keys_given.fills)
        named = order if is_forced else value_for(self.keys_given.time, self.name)
        if named:
            clock: Clock | None = named_clock(cleaned, self.steps, str(named))
        else:
            clock = find_clock(cleaned, self.steps, self._measured)
        if clock is None:
            return
        self.clock_values = clock.times
        if order == AS_IN_FILE:
            return
        taken = rows_in_order(self._contents, clock, "log", self.notes, is_forced)
        if taken is not None and not np.array_equal(taken, np.arange(self.steps)):
            self._take(taken)

    def _timed(self) -> TimedStream:
        """Its times count from the log's first row."""
        contents = replace(_for_the_model(self._contents, self.keys_given.fills), rows=self.steps)
        if not value_for(self.keys_given.time, self.name):
            clock = likeliest_clock(contents, self.steps, self._measured)
            keys = replace(self.keys_given, time={self.name: clock} if clock else {})
        else:
            keys = self.keys_given
        stamps = stamps_by_keys(self.name, contents, keys)
        unit = settled_units({self.name: stamps}, Notes())[self.name]
        times = stamps.nanoseconds(unit)
        if (times == NO_TIME).any() or (np.diff(times) < 0).any():
            row = (times == NO_TIME) | (np.diff(times, prepend=times[0]) < 0)
            raise InputError(
                f'{contents.file}: "{stamps.column}" is empty or goes back in row '
                f"{row.argmax() + 1:,}, so the steps have no time. Mend the row."
            )
        return TimedStream(self.name, contents, times - times[0] + self._skipped, stamps, unit)

    @cached_property
    def seconds(self) -> Array | None:
        """Those of the steps, unless the file leaves them in doubt."""
        try:
            return self._timed().times / SECOND
        except InputError:
            return None

    def _first_fix(self) -> Origin | None:
        names = fix_columns(self._contents)
        try:
            fixes = fixes_in(self._contents, names, self.keys_given.fills) if names else None
        except InputError:  # It matters only to whoever asks for metres.
            return None
        row = fixes.first_row if fixes else None
        return None if fixes is None or row is None else fixes.origin_at(row)

    @cached_property
    def _in_metres(self) -> Columns:
        names = fix_columns(self._contents)
        assert names
        self.notes.assume(f"the metres are from {names.text}")
        fixes = fixes_in(self._contents, names, self.keys_given.fills)
        if self.keys_given.origin is not None:
            origin = Origin(*map(float, self.keys_given.origin))
        elif first := self._origin or self._first_fix():
            origin = first
            self.notes.assume(origin.note)
        else:
            raise InputError(f"{self.file} has latitudes and longitudes, but no fix.")
        return Columns(Contents(self.file, *in_metres(fixes, origin, self.file), rows=self.steps))

    def _own_name(self, name: str) -> str:
        """A column may be written STREAM.FIELD here too."""
        return name if self.has(name) else name.removeprefix(f"{self.name}.")

    def __missing__(self, name: str) -> Array:
        name = self._own_name(str(name))
        if self.has(name):
            return self[name] if name in self else super().__missing__(name)
        if name in AXES:
            required_fix_columns(self._contents, name)
            return self._in_metres[name]
        if name not in OWN:
            return super().__missing__(name)
        self.used.add(name)
        return self._times[name]

    @cached_property
    def _times(self) -> Columns:
        stream = self._timed()
        times, ends = stream.times, (0, stream.first, stream.last)
        self.notes.assume(f"the steps are timed by {stream.clock}: {rate_of(stream)}")
        for remark in filter(None, [clock_jump(stream, *ends), *remarks_on(stream, *ends)]):
            self.notes.assume(remark)
        arrays = {"time": times / SECOND, "dt": np.diff(times, prepend=times[0]) / SECOND}
        return Columns(Contents(self.file, arrays))

    def _as_written(self, name: str) -> tuple[Array, Sequence[float]]:
        """A column's (steps, components), and the fill values that may stand in it."""
        name, written = self._own_name(name), Columns(self._contents)
        if name in AXES and not written.has(name):
            return self.by_row(name), ()
        values = written.by_row(name)
        if len(values) != self.steps:
            raise InputError(
                f"{self.file}: the arrays of log.y, log.truth and log.valid must be of one "
                f"length, and they have {self.steps:,} and {len(values):,} rows."
            )
        return values, self.keys_given.fills

    def reading(self, name: str) -> Array:
        values, fills = self._as_written(name)
        return np.where(is_fill(values, fills), np.nan, values)

    def readings(self, names: str | Sequence[str]) -> Array:
        """These columns as (steps, components), with NaN where a value is missing."""
        return np.hstack([self.reading(name) for name in as_names(names)])

    def truth(
        self,
        names: str | Sequence[str],
        valid: str | None = None,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
    ) -> Array:
        """As for several streams. Nothing is interpolated here, so angles need no care."""
        flags = self._as_written(valid)[0] if valid else None
        if flags is not None and flags.shape[1] > 1:
            raise InputError(f'{self.file}: "{valid}" is a matrix. Name a column: {valid}[0].')
        parts = []
        for name in as_names(names):
            values, fills = self._as_written(name)
            own_flags = None if flags is None else flags[:, 0]
            parts.append(without_void_rows(values, own_flags, fills, self.notes))
        return np.hstack(parts)

    def inputs(self) -> dict[str, Array]:
        """The columns that the model has read."""
        return {name: values for name, values in self.items() if name in self.used}
