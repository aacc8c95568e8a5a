"""The logs that the keys `log.*` name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_count, warn
from gpbounds.logs.log import Log, distinct_names
from gpbounds.logs.streams import Build, LogColumns, asks_for_times, merged_for, tried
from gpbounds.models.components import states_of
from gpbounds.models.model import Model
from gpbounds.spaces.space import Space
from gpbounds.tables.columns import Columns
from gpbounds.tables.fills import stated_fills, stated_words
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.kinds import minding_the_name
from gpbounds.tables.names import listed_names
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.paths import files_of, split_part
from gpbounds.tables.streams.keys import StreamKeys
from gpbounds.tables.streams.merged import as_names
from gpbounds.tables.streams.opening import directory_of
from gpbounds.tables.streams.single import SingleLog
from gpbounds.tables.streams.sources import Opener, Source, TableSource, hashes_of


@dataclass(frozen=True)
class LogFiles:
    """conf/parts/log.yaml explains each key."""

    file: str | None
    y: Any = None
    truth: Mapping[str, str] = field(default_factory=dict)
    valid: str | None = None
    missing: Any = None
    first_step: int = 1
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    order: str | None = None
    streams: Mapping[str, str] = field(default_factory=dict)
    time: Mapping[str, str] = field(default_factory=dict)
    time_unit: Mapping[str, str] = field(default_factory=dict)
    shift: Mapping[str, float | str] = field(default_factory=dict)
    latlon: Mapping[str, Any] = field(default_factory=dict)
    latlon_unit: Mapping[str, str] = field(default_factory=dict)
    span: Any = None
    origin: Any = None

    def opener(self) -> Opener:
        """A new one, for the notes of one log."""
        words, fills = stated_words(self.missing), stated_fills("log.missing", self.missing)
        keys = StreamKeys(
            time=_given(self.time),
            time_unit=_given(self.time_unit),
            shift=_given(self.shift),
            latlon=_given(self.latlon),
            latlon_unit=_given(self.latlon_unit),
            span=self.span,
            origin=self.origin,
            order=self.order,
            fills=fills,
        )
        reading = ReadingKeys("log", self.encoding, self.decimal, self.date_format, words)
        return Opener(reading, keys, Notes(), self.sheet)

    def read(self, build: Build | None = None) -> list[Log]:
        """`build` makes the model, which shows what streams it reads, and what its groups are."""
        check_count("log.first_step", self.first_step, 1, least=0)
        if self.file is None and _given(self.streams):
            return [self._of_streams(self.opener(), None, None, build)]
        if not isinstance(self.file, str):
            raise InputError(
                "Give log.file=FILE, the recorded log, and its columns in log.y. Several files "
                "are log.streams.NAME=FILE, and `gpbounds show FILE...` lists what they hold."
            )
        pattern, part = split_part(self.file)
        paths = files_of("log.file", pattern, [])
        distinct = len({path.name for path in paths}) == len(paths)
        return [
            self._log(path, part, path.name if distinct else str(path), build) for path in paths
        ]

    @property
    def _readings(self) -> list[str]:
        return [] if self.y is None else as_names(self.y if isinstance(self.y, list) else [self.y])

    @property
    def _true_columns(self) -> list[str]:
        columns = [name for text in _given(self.truth).values() for name in listed_names(text)]
        return [*columns, self.valid] if self.valid else columns

    def _log(self, path: Path, part: str | None, title: str, build: Build | None) -> Log:
        opener = self.opener()
        with minding_the_name(path, opener.notes):
            source = opener.open(path, part, readings=self._readings)
            if isinstance(source, TableSource) and not self._names_streams(source):
                measured = self._readings or [_only_column(source)]
                log = self._single(source, measured, opener)
                if not (source.has_groups and asks_for_times(log, build)):
                    return self._of_table(log, source, measured, title, build)
            return self._of_streams(opener, source, part, build, title)

    def _names_streams(self, source: TableSource) -> bool:
        """Whether the keys speak of streams, where a table's rows would else be the steps."""
        if _given(self.streams) or (source.is_hdf5 and source.has_groups):
            return True
        columns = Columns(source.contents)
        lacking = [name for name in self._readings if not columns.has(name)]
        if source.has_groups and not lacking:
            return len({len(columns.by_row(name)) for name in self._readings}) > 1
        return any(source.has_part_of(name) for name in lacking)

    def _single(self, source: TableSource, measured: Sequence[str], opener: Opener) -> SingleLog:
        rows = source.contents.rows
        columns = Columns(source.contents)
        if rows is None:
            rows = len(columns.by_row(measured[0])) if columns.has(measured[0]) else source.rows
        opener.keys.check_names([source.name])
        return SingleLog(source, rows, [*measured, *self._true_columns], opener.keys, opener.notes)

    def _of_table(
        self,
        log: SingleLog,
        source: TableSource,
        measured: Sequence[str],
        title: str,
        build: Build | None,
    ) -> Log:
        if source.has_groups:
            listed = ",".join(source.parts)
            log.notes.assume(f"its arrays are not merged by time; log.streams=[{listed}] does that")
        y, names = self._read(log, measured)
        truth = self._truth(log, tried(build, log))  # The notes then tell of what the model reads.
        return Log(
            y,
            names,
            truth,
            log,
            title,
            log.notes.remarks(),
            hashes_of(source),
            log.rows_moved,
            self._from_step_1(log.clock_values),
            self._from_step_1(log.seconds),
        )

    def _of_streams(
        self,
        opener: Opener,
        source: Source | None,
        topic: str | None,
        build: Build | None,
        title: str = "",
    ) -> Log:
        directory = directory_of(opener, source, topic, _given(self.streams))
        if not self._readings:
            raise InputError(
                "Say which columns are measured, as in log.y=[gps.x,gps.y]. "
                f"{directory.title} has the streams {some(directory.listed, 40)}."
            )
        log, model = merged_for(directory, opener.keys, self._readings, self._true_columns, build)
        y, names = self._read(log, self._readings)
        truth = self._truth(log, model)
        for jump in log.clock_jumps():
            warn(f"{directory.title}: {jump}. log.span keeps one side of it.")
        seconds = self._from_step_1(log.timeline.seconds)
        return Log(
            y,
            names,
            truth,
            log,
            title if title and len(directory.sources) == 1 else directory.title,
            [*log.descriptions(), *opener.notes.remarks(), *log.remarks()],
            {path: sha for own in directory.sources for path, sha in hashes_of(own).items()},
            times=seconds,
            seconds=seconds,
        )

    def _from_step_1(self, values: Any) -> Any:
        return None if values is None else values[1 - self.first_step :]

    def _read(self, log: LogColumns, measured: Sequence[str]) -> tuple[Array, list[str]]:
        """The readings, and a name for each component."""
        parts = [log.reading(name) for name in measured]
        labels = []
        for name, part in zip(measured, parts, strict=True):
            size = part.shape[1]
            labels += [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]
        return self._from_step_1(np.hstack(parts)), distinct_names(labels)

    def _truth(self, log: LogColumns, model: Model | InputError | None) -> dict[str, Array]:
        truth: dict[str, Array] = {}
        for name, text in _given(self.truth).items():
            states = [name]
            space = Space(1)
            if isinstance(model, Model):
                states = states_of(model, name)
                space = _space_of_some(model, states)
            columns = log.truth(listed_names(text), self.valid, space.angles, space.rotations)
            values = self._from_step_1(columns)
            if values.shape[1] != len(states):
                if isinstance(model, InputError):
                    raise model
                raise _misfit(name, text, states, values.shape[1])
            truth |= dict(zip(states, values.T, strict=True))
        return truth


def _space_of_some(model: Model, states: Sequence[str]) -> Space:
    turning = {model.states[i] for i in model.space.angles}
    rotations = [own for own in model.rotations.values() if set(own) <= set(states)]
    return Space(
        len(states),
        tuple(i for i, state in enumerate(states) if state in turning),
        tuple(tuple(map(states.index, own)) for own in rotations),
    )


def _given(section: Mapping[str, Any]) -> dict[str, Any]:
    """Null takes back a key of a stored config."""
    return {str(name): value for name, value in section.items() if value is not None}


def _misfit(name: str, text: str, states: Sequence[str], columns: int) -> InputError:
    if states != [name]:
        return InputError(
            f'log.truth.{name}: "{text}" has {columns} column(s), and the group has the states '
            f"{', '.join(states)}."
        )
    cure = "" if text.startswith("[") else f"Name a column: {text}[0]. "
    return InputError(
        f'log.truth.{name}: "{text}" is a matrix of {columns} columns. {cure}Only a rotation or a '
        "group of the model's states takes several."
    )


def _only_column(source: TableSource) -> str:
    names = [*source.contents.arrays, *source.contents.faults]
    if len(names) != 1:
        raise InputError(
            f"Say which columns are measured, as in log.y=[a,b]. {source.contents.file} has: "
            f"{some(names, 40)}."
        )
    return names[0]
