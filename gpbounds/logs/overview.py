"""What some files hold, stream by stream, for a user who has not seen them yet.

Nothing here stops at a fault of one stream. It becomes a remark, or a key of the first command.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.logs.files import LogFiles
from gpbounds.tables.contents import Contents, SeveralSheets
from gpbounds.tables.kinds import kind_of, minding_the_name
from gpbounds.tables.notes import Notes
from gpbounds.tables.paths import files_of, split_part
from gpbounds.tables.streams.directory import Directory
from gpbounds.tables.streams.epochs import Streams, aligned, check_overlap
from gpbounds.tables.streams.fix_columns import with_fix_keys
from gpbounds.tables.streams.keys import StreamKeys, stream_name
from gpbounds.tables.streams.opening import add_file
from gpbounds.tables.streams.sources import TableSource, is_idle
from gpbounds.tables.streams.stamps import Stamps
from gpbounds.tables.streams.timed import in_order
from gpbounds.tables.streams.timing import clock_jump, remarks_on, stamps_by_keys
from gpbounds.tables.streams.units import UnitInDoubt, settled_units

WIDEST = 64  # entries of a message's field. Of a wider one, only the width is shown.


@dataclass(frozen=True)
class ShownFile:
    path: Path
    part: str | None
    name: str  # for log.streams
    kind: str
    streams: list[str]
    remarks: list[str]
    is_table: bool  # with a row for each step
    has_groups: bool  # of arrays, which are merged only if they are named

    @property
    def written(self) -> str:
        """As a key gives it."""
        return f"{self.path}:{self.part}" if self.part else str(self.path)


@dataclass
class Overview:
    keys: StreamKeys
    files: list[ShownFile] = field(default_factory=list)
    contents: dict[str, Contents] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # the reason, by the stream
    idle: list[str] = field(default_factory=list)  # the topics that are no sensor's
    timed: Streams = field(default_factory=dict)
    assumed_units: dict[str, str] = field(default_factory=dict)  # which the user must confirm
    remarks: list[str] = field(default_factory=list)

    @property
    def start(self) -> int:
        """A stream of one time may be a setting from long before."""
        running = [own for own in self.timed.values() if own.period] or self.timed.values()
        return min((own.first for own in running), default=0)


def _files(patterns: Sequence[str]) -> Iterator[tuple[Path, str | None]]:
    for pattern, part in map(split_part, patterns):
        for path in files_of("show", pattern, []):
            yield path, part


def _distinct(name: str, taken: Sequence[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    return next(own for own in (name, *numbered) if own not in taken)


def _add(
    overview: Overview, keys: LogFiles, path: Path, part: str | None, name: str, is_alone: bool
) -> None:
    opener, directory = replace(keys.opener(), widest=WIDEST), Directory()
    name = _distinct(name, [file.name for file in overview.files])
    with minding_the_name(path, opener.notes):
        source = opener.open(path, part, name)
        add_file(directory, source, part, "" if is_alone else name)
        streams = directory.everything()
    for stream, contents in streams.items():
        if isinstance(contents, str):
            overview.unread[stream] = contents
        else:
            overview.contents[stream] = with_fix_keys(contents, stream, overview.keys)
    is_table = isinstance(source, TableSource) and not source.is_several
    has_groups = isinstance(source, TableSource) and source.has_groups
    remarks = opener.notes.remarks()
    if not streams:
        remarks.append("it holds no whole message")
    overview.files.append(
        ShownFile(path, part, name, kind_of(path), list(streams), remarks, is_table, has_groups)
    )


def _stamps(overview: Overview) -> dict[str, Stamps]:
    stamps = {}
    for name, contents in overview.contents.items():
        try:
            stamps[name] = stamps_by_keys(name, contents, overview.keys)
        except InputError as fault:
            is_alone = len(overview.contents) == 1
            if not (is_alone and "clearly its time" in str(fault)):
                overview.remarks.append(str(fault))
    return stamps


def _units(overview: Overview, stamps: dict[str, Stamps]) -> dict[str, str]:
    while True:
        notes = Notes()
        try:
            units = settled_units(stamps, notes)
        except UnitInDoubt as doubt:
            overview.remarks.append(str(doubt))
            overview.assumed_units[doubt.stream] = doubt.likelier
            stamps[doubt.stream] = replace(stamps[doubt.stream], unit=doubt.likelier)
        else:
            overview.remarks += notes.remarks()
            return units


def _time(overview: Overview) -> None:
    stamps, notes = _stamps(overview), Notes()
    if not stamps:
        return
    for name, unit in _units(overview, stamps).items():
        for is_forced in overview.keys.sorts_always, True:
            try:
                own = in_order(name, overview.contents[name], stamps[name], unit, is_forced, notes)
            except InputError as fault:
                overview.remarks.append(str(fault))
            else:
                overview.timed[name] = own
                break
    if overview.timed:
        overview.timed = aligned(overview.timed, overview.keys.shift, notes)
    overview.remarks += notes.remarks()
    try:
        check_overlap(overview.timed, overview.keys.shift)
    except InputError as fault:
        overview.remarks.append(str(fault))
    for stream in overview.timed.values():
        if jump := clock_jump(stream, overview.start, stream.first, stream.last):
            overview.remarks.append(jump)
        overview.remarks += remarks_on(stream, overview.start, stream.first, stream.last)


def overview_of(patterns: Sequence[str], keys: LogFiles) -> Overview:
    """`keys` say how the files are read."""
    overview, files = Overview(keys.opener().keys), list(_files(patterns))
    for path, part in files:
        try:
            _add(overview, keys, path, part, stream_name(path), is_alone=len(files) == 1)
        except SeveralSheets as several:
            for title in several.titles:
                _add(overview, keys, path, title, stream_name(Path(title)), is_alone=False)
    overview.keys.check_names([*overview.contents, *(file.name for file in overview.files)])
    idle = [name for name, own in overview.contents.items() if is_idle(name, own)]
    if len(idle) < len(overview.contents):
        overview.idle = idle
        overview.contents = {n: own for n, own in overview.contents.items() if n not in idle}
    _time(overview)
    return overview
