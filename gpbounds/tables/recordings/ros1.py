"""A ROS 1 bag. One that a crash left without its index is read record by record."""

import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1 import Reader, ReaderError
from rosbags.rosbag1.reader import Header, RecordType

from gpbounds.errors import InputError
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.recordings.container import (
    Channel,
    RawMessage,
    decompressed,
    read_exactly,
    read_number,
)
from gpbounds.tables.recordings.decompressors import DECOMPRESSORS

MARK = b"#ROSBAG V2.0\n"


def _header(content: bytes) -> Header:
    return Header.read(io.BytesIO(len(content).to_bytes(4, "little") + content))


def _records(file: BinaryIO) -> Iterator[tuple[Header, bytes]]:
    """Those inside chunks too, up to the first that is not whole."""
    with suppress(EOFError, ReaderError, KeyError, UnicodeError):
        while True:
            header = _header(read_exactly(file, read_number(file, 4)))
            size = read_number(file, 4)
            if header.get_uint8("op") != RecordType.CHUNK:
                yield header, read_exactly(file, size)
            elif (compression := header.get_string("compression")) != "none":
                start = file.tell()
                # The size of a chunk is 0 until the recorder has finished it.
                yield from _records(decompressed(file, size or 2**40, DECOMPRESSORS[compression]))
                if not size:
                    return
                file.seek(start + size)


class Ros1Bag:
    def __init__(self, path: Path, name: str, notes: Notes) -> None:
        self.path = path
        self._channels: dict[int, Channel] = {}
        with path.open("rb") as file:
            if file.read(len(MARK)) != MARK:
                raise InputError(f"{name} is a bag of an old format. Convert it with rosbag fix.")
        try:
            with Reader(path) as reader:
                for own in reader.connections:
                    channel = Channel.of(own.topic, own.msgtype, own.msgdef.data, "ros1")
                    self._channels[own.id] = channel
            self._has_index = True
        except (ReaderError, AssertionError, ValueError, IndexError) as why:
            if "encryption" in str(why):
                raise InputError(f"{name} is encrypted. Open it with rosbag decrypt.") from None
            self._has_index = False
            notes.assume(CUT_OFF.format(name))
            for _ in self._scanned(topics=()):
                pass

    def channels(self) -> list[Channel]:
        return list(self._channels.values())

    def _scanned(self, topics: Collection[str]) -> Iterator[RawMessage]:
        with self.path.open("rb") as file, suppress(ReaderError):
            file.seek(len(MARK))
            for header, content in _records(file):
                kind = header.get_uint8("op")
                if kind == RecordType.CONNECTION:
                    details = _header(content)
                    name, definition = map(details.get_string, ("type", "message_definition"))
                    channel = Channel.of(header.get_string("topic"), name, definition, "ros1")
                    self._channels[header.get_uint32("conn")] = channel
                elif kind == RecordType.MSGDATA:
                    own = self._channels.get(header.get_uint32("conn"))
                    if own and own.topic in topics:
                        yield RawMessage(own, header.get_time("time"), content)

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        if not self._has_index:
            yield from self._scanned(topics)
            return
        with Reader(self.path) as reader:
            wanted = [own for own in reader.connections if self._channels[own.id].topic in topics]
            if wanted:  # To the library, none means all.
                for connection, recorded, content in reader.messages(wanted):
                    yield RawMessage(self._channels[connection.id], recorded, content)
