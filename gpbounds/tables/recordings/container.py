"""What the containers of ROS messages have in common."""

import io
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

from gpbounds.tables.notes import Notes

PIECE = 2**16  # bytes


class Channel(NamedTuple):
    topic: str  # without its leading slash
    type: str
    definition: str  # of the type; empty if the bag has none
    encoding: str  # "ros1" or "cdr", for the messages of ROS

    @classmethod
    def of(cls, topic: str, kind: str, definition: str, encoding: str) -> "Channel":
        return cls(topic.strip("/"), kind, definition, encoding)


class RawMessage(NamedTuple):
    channel: Channel
    recorded: int  # nanoseconds, on the recorder's clock
    content: bytes


class Container(Protocol):
    def __init__(self, path: Path, name: str, notes: Notes) -> None:
        """`name` is that of the user's file, of which `path` may be an unpacked copy."""

    def channels(self) -> list[Channel]: ...

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]: ...


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """A damaged size is found out before memory is set aside for it."""
    start = file.tell()
    if size > PIECE and size > file.seek(0, io.SEEK_END) - start:
        raise EOFError
    file.seek(start)
    content = file.read(size)
    if len(content) < size:
        raise EOFError
    return content


def read_number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(read_exactly(file, size), "little")


def decompressed(file: BinaryIO, size: int, new_decompressor: Callable[[], Any]) -> BinaryIO:
    """As much as can be had of a chunk of that size, which a crash may have left unfinished."""
    decompressor, pieces = new_decompressor(), []
    while size > 0 and not decompressor.eof and (piece := file.read(min(size, PIECE))):
        size -= len(piece)
        try:
            pieces.append(decompressor.decompress(piece))
        except MemoryError:
            raise
        except Exception:  # Each library has errors of its own.
            break
    return io.BytesIO(b"".join(pieces))
