"""A file as a source of streams, whatever its format."""

import hashlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

import numpy as np

from gpbounds.errors import missing_extra
from gpbounds.tables.contents import Contents, read_contents
from gpbounds.tables.formats import TableFile
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.kinds import BAGS, GPX, HDF5, NMEA, TEXT, ULOG, kind_of, minding_the_name
from gpbounds.tables.names import split_index
from gpbounds.tables.notes import Notes
from gpbounds.tables.streams.groups import as_stream, parts_by_group
from gpbounds.tables.streams.keys import StreamKeys, stream_name, value_for
from gpbounds.tables.streams.long_form import is_clearly_long, parts_by_label
from gpbounds.tables.streams.stamps import likeliest_clock

WIDEST = 4096  # entries in one field of a message
BOOKKEEPING = re.compile(r"(^|/)(rosout|diagnostics|tf_static|parameter_events|events|clock)(\b|_)")


class Recording(Protocol):
    """A file of many topics."""

    path: Path

    @property
    def files(self) -> list[Path]: ...

    @property
    def topics(self) -> list[str]: ...

    def read(self, topics: Collection[str]) -> dict[str, Contents | str]:
        """The streams of these topics, each with its columns or with the reason why it has none."""


@dataclass(eq=False)
class TableSource:
    """A table or a file of arrays. It is one stream, and its parts may be streams too."""

    path: Path
    contents: Contents
    keys: StreamKeys
    name: str
    sha256: str
    is_hdf5: bool
    is_text: bool  # so that it has no sheets or arrays to choose from

    @classmethod
    def of(
        cls, file: TableFile, part: str | None, readings: Sequence[str], keys: StreamKeys, name: str
    ) -> "TableSource":
        contents = read_contents(file, readings, part)
        kind = kind_of(file.path)
        if kind in (GPX, NMEA):
            contents.units["latitude"] = "deg"
        is_text = kind == TEXT and contents.file == str(file.path)
        return cls(file.path, contents, keys, name, file.sha256, kind == HDF5, is_text)

    @cached_property
    def whole(self) -> Contents:
        if self.contents.rows is not None:
            return self.contents
        stream = as_stream(self.contents, value_for(self.keys.time, self.name))
        lengths = [max(own.shape, default=1) for own in self.contents.arrays.values()]
        return stream or replace(self.contents, rows=max(lengths, default=0))

    @property
    def rows(self) -> int:
        return self.whole.rows or 0

    @cached_property
    def parts(self) -> dict[str, Contents]:
        if self.contents.rows is not None:
            return parts_by_label(self.contents, value_for(self.keys.time, self.name))
        return parts_by_group(self.contents, dict(self.keys.time))

    def has_part_of(self, column: str) -> bool:
        """Whether the column's name starts with that of one of its parts."""
        name = split_index(column)[0].strip("/").replace("/", ".").removeprefix(f"{self.name}.")
        starts = (f"{part.replace('/', '.')}.".casefold() for part in self.parts)
        return f"{name}.".casefold().startswith(tuple(starts))

    @property
    def has_one_row_a_time(self) -> bool:
        """Whether it is a table in which no two rows have the same time."""
        if self.contents.rows is None:
            return False
        clock = value_for(self.keys.time, self.name) or likeliest_clock(self.contents, self.rows)
        times = self.contents.arrays.get(clock or "")
        return times is not None and len(np.unique(times)) == len(times)

    @property
    def has_groups(self) -> bool:
        """Whether it is a file of arrays in which several groups have times of their own."""
        return self.contents.rows is None and len(self.parts) > 1

    @cached_property
    def is_several(self) -> bool:
        """Whether it is clearly several streams, and no table with a row for each step."""
        return self.has_groups or is_clearly_long(self.contents)


Source = Recording | TableSource


def is_idle(name: str, contents: Contents) -> bool:
    """Whether a topic is ROS's own bookkeeping, or has only one time, as a setting does."""
    if contents.clock is None:
        return False
    times = contents.arrays[contents.clock]
    return bool(BOOKKEEPING.search(name)) or len(np.unique(times[times != 0])) < 2


def hashes_of(source: Source) -> dict[str, str]:
    if isinstance(source, TableSource):
        return {str(source.path.absolute()): source.sha256}
    hashes = {}
    for path in source.files:
        with path.open("rb") as file:
            hashes[str(path.absolute())] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def _need(library: str, path: Path, kind: str) -> None:
    if find_spec(library) is None:
        raise missing_extra(f"Reading {path}, {kind},", "logs")


@dataclass(frozen=True)
class Opener:
    """Opens files under the keys of one log."""

    reading: ReadingKeys
    keys: StreamKeys
    notes: Notes
    sheet: str | None = None
    widest: int = WIDEST

    def open(
        self, path: Path, part: str | None, name: str = "", readings: Sequence[str] = ()
    ) -> Source:
        """`readings` are names that a table should have. A recording has no use for `part`."""
        with minding_the_name(path, self.notes):
            kind = kind_of(path)
            if kind in BAGS:
                _need("rosbags", path, kind)
                from gpbounds.tables.recordings.bags import Bag

                return Bag(path, self.notes, self.widest)
            if kind == ULOG:
                _need("pyulog", path, kind)
                from gpbounds.tables.recordings.ulog import FlightLog

                return FlightLog(path, self.notes)
            return self._table(path, part, name or stream_name(path), readings)

    def _table(self, path: Path, part: str | None, name: str, readings: Sequence[str]) -> Source:
        file = TableFile.read(path, self.reading, self.notes)
        if any(re.fullmatch(r"column\d+", own) for own in readings):
            file = replace(file, is_text=True)
        if part is None and file.stored_variables is None:
            part = self.sheet
        return TableSource.of(file, part, readings, self.keys, name)
