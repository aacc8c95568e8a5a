"""PX4's ULog."""

import io
from collections.abc import Collection
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pyulog import ULog

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.contents import Contents, contents_of_variables
from gpbounds.tables.names import split_index
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.packing import unpacked_on_disk
from gpbounds.tables.variables import Variables

HEADER, MESSAGE_HEADER = 16, 3  # bytes


def _is_cut(path: Path) -> bool:
    """Whether it ends inside a message, which the library passes over in silence."""
    content, end = path.read_bytes(), HEADER
    while end + MESSAGE_HEADER <= len(content):
        end += MESSAGE_HEADER + content[end] + 256 * content[end + 1]
    return end != len(content)


def _parsed(path: Path, notes: Notes) -> ULog:
    with unpacked_on_disk(path) as unpacked:
        try:
            with redirect_stdout(io.StringIO()):  # It prints what it finds damaged.
                log = ULog(str(unpacked))
        except MemoryError:
            raise
        except Exception as why:
            raise InputError(f"{path} is damaged, and cannot be read ({why}).") from None
        if log.file_corruption:
            notes.assume(f"{path.name} is damaged in places, and was read around them")
        elif not log.has_data_appended and _is_cut(unpacked):
            notes.assume(CUT_OFF.format(path.name))
    if lost := sum(dropout.duration for dropout in log.dropouts):
        notes.assume(f"the logger of {path.name} says that it lost {lost:,} ms of data")
    return log


def _with_vectors(fields: dict[str, Array]) -> Variables:
    """The library gives a field for each component: q[0], q[1] and so on."""
    components: dict[str, list[Array]] = {}
    for name, values in fields.items():
        if "_padding" not in name:
            components.setdefault(split_index(name)[0], []).append(values)
    return {
        name: parts[0] if name in fields else np.column_stack(parts)
        for name, parts in components.items()
    }


class FlightLog:
    """It is parsed once, since it is compact. Further instances of a topic are NAME_1, NAME_2."""

    def __init__(self, path: Path, notes: Notes) -> None:
        self.path, self.files = path, [path]
        self._fields: dict[str, dict[str, Array]] = {}
        for data in _parsed(path, notes).data_list:
            name = f"{data.name}_{data.multi_id}" if data.multi_id else data.name
            self._fields[name] = data.data
        self.topics = sorted(self._fields)

    def read(self, topics: Collection[str]) -> dict[str, Contents | str]:
        return {topic: self._contents(topic) for topic in topics}

    def _contents(self, topic: str) -> Contents:
        fields = self._fields[topic]
        contents = contents_of_variables(f"{self.path}:{topic}", _with_vectors(fields))
        contents.rows, contents.clock = len(fields["timestamp"]), "timestamp"
        for name, values in fields.items():
            if name in ("timestamp", "timestamp_sample"):
                contents.units[name] = "us"
            elif name in ("alt", "alt_ellipsoid") and values.dtype == np.int32:
                contents.units[name] = "mm"
        return contents
