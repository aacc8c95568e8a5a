"""The streams of one log by their names, and finding the column that a name means."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from gpbounds.arrays import Array
from gpbounds.errors import InputError, nearest
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents
from gpbounds.tables.notes import some
from gpbounds.tables.streams.fix_columns import AXES, fix_columns
from gpbounds.tables.streams.sources import Recording, Source, TableSource

MOST_LISTED = 100  # streams, in a message


class Place(NamedTuple):
    stream: str
    field: str  # empty for all of the stream's


class _Topic(NamedTuple):
    source: Recording
    name: str


def _spelt(name: str) -> str:
    """Dots and slashes part the words of a stream's name alike."""
    return name.strip("/").replace("/", ".")


@dataclass(eq=False)
class Directory:
    """A topic is decoded when it is first asked for."""

    sources: list[Source] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # the streams that the user has named
    # For each file of several streams, those streams or topics. The main file has no name.
    _offered: dict[str, list[str]] = field(default_factory=dict)
    _whole_of: dict[str, str] = field(default_factory=dict)  # for each part of a table
    _contents: dict[str, Contents | str] = field(default_factory=dict)  # or why there are none
    _one_row_a_time: set[str] = field(default_factory=set)  # of the tables that have parts
    _unread: dict[str, _Topic] = field(default_factory=dict)
    _aliases: dict[str, str] = field(default_factory=dict)
    _wholes: list[str] = field(default_factory=list)  # the streams that are whole tables
    _untimed: list[str] = field(default_factory=list)  # the whole files whose groups are streams

    def add(self, source: Source, name: str = "") -> None:
        """With a `name`, a file that is one stream is called so, and the streams in any NAME/..."""
        self.sources.append(source)
        if isinstance(source, TableSource):
            self._add_table(source, name)
            return
        if name and len(source.topics) == 1:
            self.name_topic(name, source.topics[0], source)
            return
        topics = {self._called(name, topic): _Topic(source, topic) for topic in source.topics}
        self._unread |= topics
        self._offered[name] = list(topics)

    def _called(self, file: str, part: str) -> str:
        if not file:
            return part
        self._aliases.setdefault(part, f"{file}/{part}")
        return f"{file}/{part}"

    def _add_table(self, source: TableSource, name: str) -> None:
        self._contents[source.name] = source.whole
        self._wholes.append(source.name)
        parts = {self._called(name, part): own for part, own in source.parts.items()}
        self._contents |= parts
        self._whole_of |= dict.fromkeys(parts, source.name)
        if parts and source.has_one_row_a_time:
            self._one_row_a_time.add(source.name)
        if source.is_several:
            self._offered[name] = list(parts)
            if source.contents.rows is None:
                self._contents[source.name] = source.contents
                self._untimed.append(source.name)
        else:
            self.named.append(source.name)

    def name_topic(self, name: str, topic: str, source: Source) -> None:
        """Call one of the streams of a source so."""
        if source not in self.sources:
            self.sources.append(source)
        topic = topic.strip("/")
        streams: dict[str, Contents | str] = {}
        if isinstance(source, TableSource):
            known = list(source.parts) or [source.name]
            streams = {source.name: source.whole, **source.parts}
        else:
            known = source.topics
            whole = [own for own in known if f"{topic}/".startswith(f"{own}/")]
            streams = source.read(whole[-1:])
        parts = [own for own in streams if own.startswith(f"{topic}/")]
        if topic not in streams and not parts:
            known = sorted({*known, *streams} - {getattr(source, "name", "")}) or known
            raise InputError(_no_such(f'{source.path} has no stream "{topic}".', topic, known))
        for own in [topic] if topic in streams else parts:
            called = name + own.removeprefix(topic)
            self._contents[called] = streams[own]
            self.named.append(called)
            if own in self._whole_of:
                self._whole_of[called] = self._whole_of[own]
            if called != own and own not in self.named:
                self._aliases[own] = called
                self._contents.pop(own, None)
            self._unread.pop(own, None)

    def _read_offered(self, file: str) -> list[str]:
        return self.read([name for name in self._offered[file] if name not in self._aliases])

    def name_all_of_files(self, including_main: bool) -> None:
        """Count as named all the streams that can be read, in the files that have several."""
        for file in self._offered:
            if file or including_main:
                streams = self._read_offered(file)
                self.named += [own for own in streams if isinstance(self._contents[own], Contents)]
                wholes = {self._whole_of[own] for own in streams if own in self._whole_of}
                self.named += wholes & self._one_row_a_time

    def everything(self) -> dict[str, Contents | str]:
        """Each stream that stands for a file or a part of one, or the reason why it is not read."""
        offered = [name for file in self._offered for name in self._read_offered(file)]
        return {name: self._contents[name] for name in (*self.named, *offered)}

    def without_wholes(self, streams: Collection[str]) -> list[str]:
        """Without each whole table of which a part is among them, unless it has one row a time.

        Rows that share a time are one step in their parts, and would be several in the whole.
        """
        split = {self._whole_of.get(name) for name in streams} - self._one_row_a_time
        return [name for name in dict.fromkeys(streams) if name not in split]

    @property
    def listed(self) -> list[str]:
        """The streams and topics, as a message lists them."""
        offered = [name for names in self._offered.values() for name in names]
        parts = [name for name in self._contents if name not in (*self._wholes, *self._whole_of)]
        return sorted({*self.named, *offered, *parts} - self._aliases.keys())

    @property
    def names(self) -> list[str]:
        """Of all streams and topics, with their other names."""
        return list(dict.fromkeys([*self._contents, *self._unread, *self._aliases]))

    def read(self, names: Collection[str]) -> list[str]:
        """Decode these topics, in one pass over each file. Return the streams that they give."""
        streams = [name for name in names if name not in self._unread]
        topics = {name: self._unread.pop(name) for name in names if name in self._unread}
        for source in dict.fromkeys(topic.source for topic in topics.values()):
            called = {own.name: name for name, own in topics.items() if own.source is source}
            for stream, contents in source.read(called).items():
                topic = max((own for own in called if stream.startswith(own)), key=len)
                streams.append(called[topic] + stream.removeprefix(topic))
                self._contents[streams[-1]] = contents
        return streams

    def contents(self, stream: str) -> Contents:
        contents = self._contents[stream]
        if isinstance(contents, str):
            raise InputError(f"The topic {stream} of {self.title} {contents}.")
        return contents

    @property
    def title(self) -> str:
        names = list(dict.fromkeys(source.path.name for source in self.sources))
        return " and ".join([", ".join(names[:-1]), names[-1]] if names[:-1] else names)

    def _starting(self, column: str) -> Place | None:
        """By the longest name of a stream that the column's name starts with."""
        for spelt in _spelt, lambda name: _spelt(name).casefold():
            for name in sorted(self.names, key=len, reverse=True):
                rest = column.lstrip("/")[len(name) :]
                if spelt(column.lstrip("/")[: len(name)]) == spelt(name) and rest[:1] in (
                    "",
                    *"./[",
                ):
                    is_stream = name in self._contents or name in self._unread
                    return Place(name if is_stream else self._aliases[name], rest.lstrip("./"))
        return None

    def _has_field(self, stream: str, name: str) -> bool:
        contents = self._contents.get(stream)
        if not isinstance(contents, Contents):
            return False
        return Columns(contents).has(name) or (name in AXES and bool(fix_columns(contents)))

    def locate(self, column: str) -> Place:
        """A field's name alone will do, if just one of the files or named streams has it."""
        place = self._starting(column)
        if place and place.stream in self._unread:
            self.read([place.stream])
            place = self._starting(column)
        if place and (place.field or place.stream not in self._wholes):
            return place
        searched = dict.fromkeys([*self.named, *self._wholes])
        having = [stream for stream in searched if self._has_field(stream, column)]
        having = [stream for stream in having if self._whole_of.get(stream) not in having]
        if len(having) > 1:
            choices = " or ".join(f"{stream}.{column}" for stream in having)
            raise InputError(f'"{column}" could be {choices}. Name one.')
        if having:
            return Place(having[0], column)
        if place:
            return place
        topic = column.strip("/").partition(".")[0]
        opening = f'{self.title}: "{column}" is in no stream. A column is written STREAM.FIELD.'
        raise InputError(_no_such(opening, topic, self.listed) + self._fields_of_tables())

    def constant(self, place: Place) -> Array | None:
        """An array that has no row for each time, such as a map that is saved beside the log."""
        contents = self.contents(place.stream)
        if not (place.field and Columns(contents).has(place.field)):
            return None
        values = Columns(contents)[place.field]
        is_untimed = place.stream in self._untimed
        return values if is_untimed or values.shape[:1] != (contents.rows,) else None

    def _fields_of_tables(self) -> str:
        sentences = ""
        for stream in self._wholes[:5]:
            sentences += f" {stream} has: {some([*self.contents(stream).arrays], 40)}."
        return sentences


def _no_such(opening: str, name: str, known: list[str]) -> str:
    close = nearest(name, known)
    guess = f' Did you mean "{close}"?' if close else ""
    return f"{opening}{guess} The streams are: {some(known, MOST_LISTED) or 'none'}."
