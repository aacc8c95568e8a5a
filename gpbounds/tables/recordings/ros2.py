"""The SQLite database of a ROS 2 bag.

It is read with SQLite itself, since rosbags opens neither one that is cut off, nor the journal in
which a recorder that crashed has left its last messages.
"""

import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gpbounds.errors import InputError
from gpbounds.tables.notes import CUT_OFF, Notes, some
from gpbounds.tables.recordings.container import Channel, RawMessage


def journal_of(path: Path) -> Path | None:
    journal = path.with_name(f"{path.name}-wal")
    return journal if journal.is_file() and journal.stat().st_size else None


def _sizes(path: Path) -> tuple[int, int]:
    """The bytes of the pages that the file has whole, and of those that it says it has."""
    with path.open("rb") as file:
        header = file.read(32)
    page = int.from_bytes(header[16:18], "big")
    page = page if page > 1 else 2**16
    return path.stat().st_size // page * page, int.from_bytes(header[28:], "big") * page


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """Reading a journal changes both files, and half a page would be filled up with zeros. A copy
    is read in those cases."""
    with ExitStack() as stack:
        address = f"{path.absolute().as_uri()}?immutable=1"
        journal, whole = journal_of(path), _sizes(path)[0]
        if journal or whole < path.stat().st_size:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            address = shutil.copyfile(path, folder / "bag").as_uri()
            os.truncate(folder / "bag", whole)
            if journal:
                shutil.copyfile(journal, folder / "bag-wal")
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # which lets a short file be opened
        yield database


class Ros2Database:
    def __init__(self, path: Path, name: str, notes: Notes) -> None:
        self.path, self.name, self.notes = path, name, notes
        try:
            with _opened(path) as database:
                self._channels = self._channels_in(database)
        except sqlite3.DatabaseError as why:
            raise InputError(f"{name} is damaged, and its topics cannot be read ({why}).") from None
        whole, stated = _sizes(path)
        if journal_of(path) or whole < stated:
            notes.assume(CUT_OFF.format(name))

    def _channels_in(self, database: sqlite3.Connection) -> dict[int, Channel]:
        listing = "SELECT name FROM sqlite_master WHERE type = 'table'"
        tables = [name for (name,) in database.execute(listing)]
        if not {"topics", "messages"} <= set(tables):
            raise InputError(
                f"{self.name} is an SQLite database, but no ROS 2 bag. Its tables are: "
                f"{some(tables, 20)}. Export one as CSV."
            )
        definitions = {}
        if "message_definitions" in tables:
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        return {
            number: Channel.of(topic, kind, definitions.get(kind, ""), encoding)
            for number, topic, kind, encoding in topics
        }

    def channels(self) -> list[Channel]:
        return list(self._channels.values())

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        wanted = [number for number, own in self._channels.items() if own.topic in topics]
        query = "SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({}) ORDER BY id"
        with _opened(self.path) as database:
            try:
                rows = database.execute(query.format(",".join("?" * len(wanted))), wanted)
                for number, recorded, content in rows:
                    yield RawMessage(self._channels[number], recorded, content)
            except sqlite3.DatabaseError:
                self.notes.assume(CUT_OFF.format(self.name))
