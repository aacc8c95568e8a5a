"""Reading a log from Python."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

from gpbounds.errors import InputError, warn
from gpbounds.logs.files import LogFiles
from gpbounds.logs.streams import LogColumns, merged
from gpbounds.tables.kinds import minding_the_name
from gpbounds.tables.notes import some
from gpbounds.tables.paths import files_of, split_part
from gpbounds.tables.streams.directory import Directory
from gpbounds.tables.streams.keys import EVERY, default_name
from gpbounds.tables.streams.merged import MergedLog
from gpbounds.tables.streams.opening import directory_of
from gpbounds.tables.streams.single import SingleLog
from gpbounds.tables.streams.sources import Opener, Source, TableSource, is_idle

logger = logging.getLogger(__name__)

MOST_REMARKS = 10

File = str | os.PathLike[str]
Streams = Mapping[str, File] | Sequence[File] | File | None


def _by_name(given: Streams) -> dict[str, str]:
    if isinstance(given, Mapping):
        return {str(name): os.fspath(value) for name, value in given.items()}
    values = [given] if isinstance(given, str | os.PathLike) else list(given or ())
    named = {}
    for value in [os.fspath(own) for own in values]:
        name = default_name(value)
        if name in named:
            raise InputError(f'Two streams are called "{name}". Name them in a dictionary.')
        named[name] = value
    return named


def _for_each(given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    return dict(given) if isinstance(given, Mapping) else {EVERY: given}


def _merged(directory: Directory, truth: Sequence[str], opener: Opener) -> MergedLog:
    def is_true(stream: str) -> bool:
        return any(f"{stream}/".startswith(f"{name}/") for name in truth)

    streams = directory.named
    in_use = [name for name in streams if not is_true(name)]
    if not in_use:
        raise InputError(f"{directory.title} has no stream that can be read, other than a truth.")
    return merged(directory, in_use, [name for name in streams if is_true(name)], opener.keys)


def _of_source(
    opener: Opener,
    source: Source | None,
    part: str | None,
    streams: dict[str, str],
    truth: dict[str, str],
) -> LogColumns:
    if isinstance(source, TableSource) and not (streams or truth or source.is_several):
        opener.keys.check_names([source.name])
        return SingleLog(source, source.rows, [], opener.keys, opener.notes)
    directory = directory_of(opener, source, part, streams | truth)
    chosen = list(directory.named)
    directory.name_all_of_files(including_main=not (streams or part))
    others = [name for name in directory.named if name not in chosen]
    idle = [name for name in others if is_idle(name, directory.contents(name))]
    if 0 < len(idle) < len(directory.named):
        opener.notes.assume(f"left out, as they are no sensor's: {some(idle)}")
        directory.named = [name for name in directory.named if name not in idle]
    try:
        log = _merged(directory, list(truth), opener)
    except InputError as error:
        if len(others) < 3:
            raise
        raise InputError(f"{error} All topics were taken, and streams=[...] takes some.") from None
    for jump in log.clock_jumps():
        warn(f"{directory.title}: {jump}. span keeps one side of it.")
    return log


def read_log(
    file: File | Mapping[str, File] | Sequence[File] | None = None,
    streams: Streams = None,
    *,
    truth: Streams = None,
    span: Sequence[float | None] | None = None,
    time: str | Mapping[str, str] | None = None,
    time_unit: str | Mapping[str, str] | None = None,
    shift: Mapping[str, float | str] | None = None,
    latlon: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    latlon_unit: str | Mapping[str, str] | None = None,
    origin: Sequence[float] | None = None,
    missing: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    order: str | None = None,
) -> LogColumns:
    """Read a recorded log, and merge its streams by time.

    `streams` lists topics of `file`, or maps names to files or topics. Without it, all of the
    file's sensors are taken, and there is a step at each of their times. `truth` is alike, but its
    streams add no steps. The other arguments are the keys `log.*` of `gpbounds check`.

    The result is what a model's `build` gets. `log["STREAM.FIELD"]` has a row for each step, and
    keeps its last value between the stream's rows. `log["time"]` and `log["dt"]` are in seconds.
    `log.readings(names)` is (steps, components), with NaN where a stream has no row, and
    `log.truth(names)` is the same but interpolated.

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "wheel.csv").write_text("time,speed\\n0.0,2\\n0.5,3\\n1.0,4\\n")
    >>> _ = (folder / "gps.csv").write_text("time,x\\n0.25,10\\n1.0,12\\n")
    >>> log = gb.read_log({"wheel": folder / "wheel.csv", "gps": folder / "gps.csv"})
    >>> log["dt"], log["wheel.speed"]
    (array([0.  , 0.25, 0.25, 0.5 ]), array([2., 2., 3., 4.]))
    >>> log.readings(["gps.x"])[:, 0]
    array([nan, 10., nan, 12.])
    """
    named = _by_name(streams)
    if not isinstance(file, str | os.PathLike | None):
        file, named = None, _by_name(file) | named
    if file is None and not named:
        raise InputError('Give read_log a file, or streams such as {"imu": "imu.csv"}.')
    opener = LogFiles(
        None,
        missing=missing,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_format=date_format,
        order=order,
        time=_for_each(time),
        time_unit=_for_each(time_unit),
        shift=_for_each(shift),
        latlon=_for_each(latlon),
        latlon_unit=_for_each(latlon_unit),
        span=None if span is None else list(span),
        origin=None if origin is None else list(origin),
    ).opener()
    if file is None:
        log = _of_source(opener, None, None, named, _by_name(truth))
    else:
        pattern, part = split_part(os.fspath(file))
        path, *others = files_of("file", pattern, [])
        if others:
            raise InputError(f'"{pattern}" is {1 + len(others)} logs. Read one at a time.')
        with minding_the_name(path, opener.notes):
            log = _of_source(opener, opener.open(path, part), part, named, _by_name(truth))
    remarks = log.remarks() if isinstance(log, MergedLog) else []
    if len(remarks) > MOST_REMARKS:
        remarks[MOST_REMARKS:] = [f"and {len(remarks) - MOST_REMARKS} more; see gpbounds show"]
    for line in [*opener.notes.remarks(), *remarks]:
        logger.warning("%s", line)
    return log
