"""An MCAP file. One that rosbags does not open, as after a crash, is read record by record."""

import io
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag2.storage_mcap import McapReader

from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.recordings.container import (
    Channel,
    RawMessage,
    decompressed,
    read_exactly,
    read_number,
)
from gpbounds.tables.recordings.decompressors import DECOMPRESSORS

MARK = b"\x89MCAP0\r\n"  # at both ends of a whole file
SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 3, 4, 5, 6, 15
CHUNK_START = 28  # bytes of times, a size and a checksum
MESSAGE_START = struct.Struct("<HIQQ")  # channel, number, when recorded, when published


def _text(file: BinaryIO) -> str:
    return read_exactly(file, read_number(file, 4)).decode(errors="replace")


def _records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Those inside chunks too, up to the first that is not whole."""
    with suppress(EOFError, KeyError):
        while (kind := read_number(file, 1)) not in (0, DATA_END):
            size = read_number(file, 8)
            if kind != CHUNK:
                yield kind, read_exactly(file, size)
                continue
            end = file.tell() + size
            read_exactly(file, CHUNK_START)
            compression, size = _text(file), read_number(file, 8)
            if compression:
                yield from _records(decompressed(file, size, DECOMPRESSORS[compression]))
                file.seek(min(end, 2**62))


def _is_whole(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(len(MARK), path.stat().st_size - len(MARK)))
        return file.read() == MARK


class McapFile:
    def __init__(self, path: Path, name: str, notes: Notes) -> None:
        self.path = path
        self._channels: dict[int, Channel] = {}
        try:
            with closing(self._reader()) as reader:
                for own in reader.connections:
                    encoding = reader.channels[own.id].message_encoding
                    channel = Channel.of(own.topic, own.msgtype, own.msgdef.data, encoding)
                    self._channels[own.id] = channel
        except MemoryError:
            raise
        except Exception:  # It takes only whole files of ROS 2, and has many ways to say so.
            self._channels = {}
        self._has_index = bool(self._channels)
        if not self._has_index:
            if not _is_whole(path):
                notes.assume(CUT_OFF.format(name))
            for _ in self._scanned(topics=()):
                pass

    def _reader(self) -> McapReader:
        reader = McapReader(self.path)
        reader.open()
        return reader

    def channels(self) -> list[Channel]:
        return list(self._channels.values())

    def _scanned(self, topics: Collection[str]) -> Iterator[RawMessage]:
        schemas: dict[int, tuple[str, str]] = {}
        with self.path.open("rb") as file, suppress(EOFError, struct.error):
            file.seek(len(MARK))
            for kind, content in _records(file):
                if kind == MESSAGE:
                    number, _, recorded, _ = MESSAGE_START.unpack_from(content)
                    channel = self._channels.get(number)
                    if channel and channel.topic in topics:
                        yield RawMessage(channel, recorded, content[MESSAGE_START.size :])
                elif kind == SCHEMA:
                    fields = io.BytesIO(content)
                    number, name, _ = read_number(fields, 2), _text(fields), _text(fields)
                    schemas[number] = name, _text(fields)
                elif kind == CHANNEL:
                    fields = io.BytesIO(content)
                    number = read_number(fields, 2)
                    name, definition = schemas.get(read_number(fields, 2), ("", ""))
                    topic, encoding = _text(fields), _text(fields)
                    self._channels[number] = Channel.of(topic, name, definition, encoding)

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        if not self._has_index:
            yield from self._scanned(topics)
            return
        with closing(self._reader()) as reader:
            wanted = [own for own in reader.connections if self._channels[own.id].topic in topics]
            if wanted:
                for connection, recorded, content in reader.messages(wanted):
                    yield RawMessage(self._channels[connection.id], recorded, content)
