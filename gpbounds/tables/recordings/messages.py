"""From the messages of a topic to its columns.

A field inside another is named outer.inner. A list is a matrix with a row for each message, and
NaN after the end of a shorter one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from gpbounds.arrays import Array
from gpbounds.tables.recordings.definitions import MessageType
from gpbounds.tables.sheet import MOST_CELLS
from gpbounds.tables.streams.timed import RECORDED
from gpbounds.tables.variables import Variables, plain

TIME, DURATION = "builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration"
BYTES = "uint8", "int8", "byte", "char", "octet"
MOST_BYTES, LONGEST_TEXT = 256, 200  # in one field; more is a picture, a cloud or a document
BATCH, BATCH_BYTES = 2000, 2**24  # of the messages that are held at once

Columns = Iterator[tuple[str, Array | str]]


def _too_wide(width: int) -> str:
    return f"has up to {width:,} entries in a message, and is left out as a picture or a cloud."


def _filled(shape: Sequence[int], like: Array) -> Array:
    return np.full(shape, "", like.dtype) if like.dtype.kind == "U" else np.full(shape, np.nan)


def _dealt(entries: Array, lengths: Array) -> Array:
    """The entries of all lists, one after another, as a row for each list."""
    entries = plain(entries)
    rows = _filled((len(lengths), lengths.max(), *entries.shape[1:]), entries)
    rows[np.arange(lengths.max()) < lengths[:, None]] = entries
    return rows


@dataclass(frozen=True)
class _Flattener:
    kind: MessageType
    widest: int

    def of_messages(self, prefix: str, type_name: str, messages: Sequence[Any]) -> Columns:
        for name, description in self.kind.known[type_name][1]:
            values = [getattr(message, name) for message in messages]
            yield from self._of_field(prefix + name, description, values)

    def _of_field(self, name: str, description: Any, values: Sequence[Any]) -> Columns:
        node, detail = description
        if node == Nodetype.BASE:
            is_long = "string" in detail[0] and max(map(len, values)) > LONGEST_TEXT
            yield name, "is a long text, and is left out." if is_long else np.array(values)
        elif node != Nodetype.NAME:
            yield from self._of_lists(name, detail[0], values)
        elif detail in (TIME, DURATION):
            nanoseconds = [value.sec * 10**9 + value.nanosec for value in values]
            yield name, np.array(nanoseconds, "M8[ns]" if detail == TIME else "m8[ns]")
        else:
            yield from self.of_messages(f"{name}.", detail, values)

    def _of_lists(self, name: str, entry: Any, lists: Sequence[Any]) -> Columns:
        lengths = np.array([len(own) for own in lists])
        are_bytes = entry[0] == Nodetype.BASE and entry[1][0] in BYTES
        if lengths.max() > (min(MOST_BYTES, self.widest) if are_bytes else self.widest):
            yield name, _too_wide(lengths.max())
        elif lengths.any() and isinstance(lists[0], np.ndarray):
            yield name, _dealt(np.concatenate(lists), lengths)
        elif lengths.any():
            entries = [value for own in lists for value in own]
            for inner, values in self._of_field(name, entry, entries):
                if isinstance(values, str):
                    yield inner, values
                elif (width := lengths.max() * values[0].size) > self.widest:
                    yield inner, _too_wide(width)
                else:
                    yield inner, _dealt(values, lengths)


def _joined(parts: dict[int, Array], rows: int) -> Array:
    """From the part that starts at each row. They may differ in width, and leave rows out."""
    arrays = list(parts.values())
    if sum(map(len, arrays)) == rows and len({own.shape[1:] for own in arrays}) == 1:
        return np.concatenate(arrays)
    shape = np.max([own.shape[1:] for own in arrays], axis=0).astype(int)
    whole = _filled((rows, *shape), max(arrays, key=lambda own: own.itemsize))
    for first, own in parts.items():
        whole[(slice(first, first + len(own)), *map(slice, own.shape[1:]))] = plain(own)
    return whole


@dataclass
class Collector:
    """Gathers the messages of one stream. Only a batch of them is ever held as objects."""

    kind: MessageType
    widest: int  # the most entries of one field that are kept
    rows: int = 0
    _batch: list[tuple[int, Any]] = field(default_factory=list)
    _batch_bytes: int = 0
    _parts: dict[str, dict[int, Array]] = field(default_factory=dict)
    _faults: dict[str, str] = field(default_factory=dict)

    def add(self, recorded: int, message: Any, size: int) -> None:
        self._batch.append((recorded, message))
        self._batch_bytes += size
        if len(self._batch) >= BATCH or self._batch_bytes >= BATCH_BYTES:
            self._flatten_batch()

    def _flatten_batch(self) -> None:
        if not self._batch:
            return
        times, messages = zip(*self._batch, strict=True)
        columns = dict(_Flattener(self.kind, self.widest).of_messages("", self.kind.name, messages))
        columns.setdefault(RECORDED, np.array(times, "M8[ns]"))
        first, self.rows = self.rows, self.rows + len(messages)
        self._batch, self._batch_bytes = [], 0
        for name, values in columns.items():
            if isinstance(values, str):
                self._faults[name] = values
            elif self.rows * values[0].size > MOST_CELLS:
                self._faults[name] = f"is past the limit of {MOST_CELLS:,} cells."
            else:
                self._parts.setdefault(name, {})[first] = values
        for name in self._faults:
            self._parts.pop(name, None)

    def columns(self) -> Variables:
        self._flatten_batch()
        columns: Variables = {}
        for name in list(self._parts):
            columns[name] = _joined(self._parts.pop(name), self.rows)
        return columns | self._faults
