"""From the keys `log.file` and `log.streams` to the streams of one log."""

import re
from collections.abc import Mapping
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.paths import files_of, split_part
from gpbounds.tables.streams.directory import Directory
from gpbounds.tables.streams.keys import names_a_file
from gpbounds.tables.streams.sources import Opener, Source, TableSource

STREAM_NAME = re.compile(r"[^.\[\]]+")


def _file_of(name: str, pattern: str) -> Path:
    paths = files_of(f"log.streams.{name}", pattern, [])
    if len(paths) > 1:
        raise InputError(
            f'log.streams.{name}: "{pattern}" is {len(paths)} files, and a stream is one. Give '
            "each a name of its own."
        )
    return paths[0]


def _is_topic(value: str, main: Source | None) -> bool:
    """Of `log.file`. Otherwise the value names a file."""
    if main is None:
        return False
    known = list(main.parts) if isinstance(main, TableSource) else main.topics
    has_topics = bool(known) or not isinstance(main, TableSource)
    return value.strip("/") in known or (has_topics and not names_a_file(value))


def add_file(directory: Directory, source: Source, part: str | None, name: str) -> None:
    """A sheet, or some arrays, were picked in opening the file. Any other `part` is a stream."""
    if part and (not isinstance(source, TableSource) or source.is_text):
        directory.name_topic(name or part.strip("/"), part, source)
    else:
        directory.add(source, name)


def directory_of(
    opener: Opener, main: Source | None, topic: str | None, streams: Mapping[str, str]
) -> Directory:
    """`main` is what `log.file` names, and `topic` what stands after its colon."""
    directory = Directory()
    if main is not None:
        directory.add(main)
        if topic and not isinstance(main, TableSource):
            directory.name_topic(topic.strip("/"), topic, main)
    recordings: dict[Path, Source] = {}
    for name, value in streams.items():
        name = name.strip("/")
        if _is_topic(value, main):
            assert main is not None
            directory.name_topic(name, value, main)
            continue
        if not STREAM_NAME.fullmatch(name):
            raise InputError(f'The name of a stream can have no dot or bracket, as "{name}" does.')
        pattern, part = split_part(value)
        path = _file_of(name, pattern)
        source = recordings.get(path) or opener.open(path, part, name)
        if not isinstance(source, TableSource):
            recordings[path] = source
        add_file(directory, source, part, name)
    return directory
