"""The keys that say how the streams of a log are timed and merged."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpbounds.errors import InputError, check_choice, check_number, suggestion
from gpbounds.tables.names import SECONDS

EVERY = "all"  # in place of a stream's name
FOR_EACH = "time", "time_unit", "latlon", "latlon_unit"  # keys that may name it
AS_IN_FILE = "file"  # the order of the rows
TO_START = "start"  # a shift that lets a stream begin with the others
BAG_FILE = re.compile(r".*\.(db3|mcap)(\.zstd)?")  # in the folder of a ROS 2 bag
ENDINGS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,6}){1,2}$")


@dataclass(frozen=True)
class StreamKeys:
    """conf/parts/log.yaml explains each key."""

    time: Mapping[str, str] = field(default_factory=dict)
    time_unit: Mapping[str, str] = field(default_factory=dict)
    shift: Mapping[str, float | str] = field(default_factory=dict)
    latlon: Mapping[str, Any] = field(default_factory=dict)
    latlon_unit: Mapping[str, str] = field(default_factory=dict)
    span: Any = None
    origin: Any = None
    order: str | None = None
    fills: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name, unit in self.time_unit.items():
            check_choice(f"log.time_unit.{name}", unit, SECONDS)
        for name, unit in self.latlon_unit.items():
            check_choice(f"log.latlon_unit.{name}", unit, ("deg", "rad"))
        for name, shift in self.shift.items():
            if shift != TO_START:
                check_number(f'log.shift.{name}, in seconds or "{TO_START}",', shift, -5e9, 5e9)
        if self.span is not None:
            self._check_span()
        if self.origin is not None:
            self._check_origin()

    def _check_span(self) -> None:
        if not isinstance(self.span, list | tuple) or len(self.span) != 2:
            raise InputError("log.span must be [FROM,TO] in seconds, with null for no limit.")
        for end in self.span:
            if end not in (None, math.inf, -math.inf):
                check_number("An end of log.span", end)

    def _check_origin(self) -> None:
        if not isinstance(self.origin, list | tuple) or len(self.origin) != 3:
            raise InputError(
                "log.origin must be [LATITUDE,LONGITUDE,HEIGHT], in degrees and metres."
            )
        for value, most in zip(self.origin, (90, 360, 1e8), strict=True):
            check_number("A part of log.origin", value, -most, most)

    @property
    def sorts_always(self) -> bool:
        return self.order not in (None, AS_IN_FILE)

    def check_names(self, streams: Collection[str]) -> None:
        """A key for a stream that is not there would do nothing."""
        for key in (*FOR_EACH, "shift"):
            for name in getattr(self, key):
                is_known = name.strip("/") in streams or (name == EVERY and key != "shift")
                if not is_known:
                    raise InputError(
                        f"log.{key}.{name}: there is no such stream. {suggestion(name, streams)}"
                    )


def stream_name(path: Path) -> str:
    """That of a file that is one stream: its own, without its endings."""
    return re.sub(r"\W+", "_", ENDINGS.sub("", path.name)).strip("_") or "log"


def names_a_file(stream: str) -> bool:
    """Or FILE:PART, or a bag's folder. Otherwise the value of `log.streams.NAME` is a topic."""
    for path in stream, stream.rpartition(":")[0]:
        own = Path(path).expanduser()
        is_bag = path and own.is_dir() and any(map(BAG_FILE.fullmatch, os.listdir(own)))
        if ENDINGS.search(path) or own.is_file() or is_bag:
            return True
    return False


def default_name(file_or_topic: str) -> str:
    """That of a stream in a list."""
    if names_a_file(file_or_topic):
        return stream_name(Path(file_or_topic))
    return file_or_topic.strip("/")


def value_for(section: Mapping[str, Any], stream: str) -> Any:
    """That of the stream, or of the file or topic that it is a part of, or of all."""
    values = {name.strip("/"): value for name, value in section.items()}
    parts = stream.split("/")
    names = ["/".join(parts[:count]) for count in range(len(parts), 0, -1)]
    return next((values[name] for name in (*names, parts[-1], EVERY) if name in values), None)
