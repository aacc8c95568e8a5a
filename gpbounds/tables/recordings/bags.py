"""A ROS bag or an MCAP file, of which only the topics in use are decoded."""

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from gpbounds.errors import InputError
from gpbounds.tables.contents import Contents, contents_of_variables
from gpbounds.tables.kinds import MCAP, METADATA, ROS1, ROS2, bag_files, kind_of
from gpbounds.tables.notes import Notes
from gpbounds.tables.packing import ZSTD, unpacked_on_disk
from gpbounds.tables.recordings.container import Channel, Container, RawMessage, decompressed
from gpbounds.tables.recordings.decompressors import DECOMPRESSORS
from gpbounds.tables.recordings.definitions import MessageType, message_type
from gpbounds.tables.recordings.mcap import McapFile
from gpbounds.tables.recordings.messages import Collector
from gpbounds.tables.recordings.ros1 import Ros1Bag
from gpbounds.tables.recordings.ros2 import Ros2Database, journal_of
from gpbounds.tables.sheet import check_size
from gpbounds.tables.streams.timed import RECORDED

CONTAINERS: dict[str, type[Container]] = {ROS1: Ros1Bag, ROS2: Ros2Database, MCAP: McapFile}
TRANSFORMS = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
STAMPS = "header.stamp", "stamp"


def _decoded(raw: RawMessage, kind: MessageType) -> Any:
    """None if it is damaged."""
    content = raw.content
    if raw.channel.encoding == "cdr" and content.startswith(ZSTD):
        content = decompressed(io.BytesIO(content), len(content), DECOMPRESSORS["zstd"]).read()
    try:
        return kind.deserialize(content, kind.name)
    except (SerdeError, AssertionError, ValueError, IndexError):
        return None


def _by_stream(
    topic: str, message: Any, kind: MessageType
) -> Iterator[tuple[str, Any, MessageType]]:
    """A topic of transforms holds a stream for each frame."""
    if kind.name not in TRANSFORMS:
        yield topic, message, kind
        return
    for transform in message.transforms:
        frame = transform.child_frame_id.strip("/")
        yield f"{topic}/{frame}", transform, kind._replace(name=TRANSFORM)


def _own_stamp(contents: Contents, type_name: str) -> str | None:
    """A stamp that the sender left at zero, or never changed, is none."""
    if type_name.startswith("px4_msgs/") and "timestamp" in contents.arrays:
        contents.units["timestamp"] = "us"
        return "timestamp"
    for name in STAMPS:
        stamps = contents.arrays.get(name)
        if stamps is None or contents.units.get(name) != "s":
            continue
        if np.ptp(stamps) or (len(stamps) == 1 and stamps[0]):
            return name
    return None


class Bag:
    def __init__(self, path: Path, notes: Notes, widest: int) -> None:
        self.path, self.notes, self.widest = path, notes, widest
        self._folder = path if path.is_dir() else path.parent
        self._files = bag_files(path) if path.is_dir() else [path]
        self._containers: dict[Path, Container] = {}
        if path.is_dir() and not (path / METADATA).is_file():
            notes.assume(f"{path.name} has no {METADATA}, as after a crash, and was read without")

    @property
    def files(self) -> list[Path]:
        return [*self._files, *filter(None, map(journal_of, self._files))]

    @contextmanager
    def _container(self, file: Path) -> Iterator[Container]:
        if file in self._containers:
            yield self._containers[file]
            return
        kind = kind_of(file)
        if kind not in CONTAINERS:
            raise InputError(f"{file} is {kind}, and no part of a bag. Move it out of the folder.")
        try:
            with unpacked_on_disk(file) as path:
                container = CONTAINERS[kind](path, file.name, self.notes)
                if path == file:
                    self._containers[file] = container
                yield container
        except (InputError, MemoryError, OSError):
            raise
        except Exception as why:  # Each container's reader has errors of its own.
            raise InputError(f"{file} is damaged, and cannot be read ({why}).") from None

    def _files_with_content(self) -> list[Path]:
        """A crash may leave the last file of a bag empty."""
        return [file for file in self._files if file.stat().st_size] or self._files

    @cached_property
    def topics(self) -> list[str]:
        topics = set()
        for file in self._files_with_content():
            with self._container(file) as container:
                topics |= {channel.topic for channel in container.channels()}
        return sorted(topics)

    def _messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        for file in self._files_with_content():
            with self._container(file) as container:
                yield from container.messages(topics)

    def read(self, topics: Collection[str]) -> dict[str, Contents | str]:
        """The streams of these topics, each with its columns or with the reason why it has none."""
        kinds: dict[Channel, MessageType | None] = {}
        collectors: dict[str, Collector] = {}
        faults = dict.fromkeys(topics, "has no messages")
        decoded = set()  # the topics that gave a stream
        for raw in self._messages(topics):
            topic = raw.channel.topic
            if raw.channel not in kinds:
                try:
                    kinds[raw.channel] = message_type(raw.channel, self._folder)
                except InputError as fault:
                    kinds[raw.channel], faults[topic] = None, str(fault)
            kind = kinds[raw.channel]
            if kind is None:
                continue
            message = _decoded(raw, kind)
            if message is None:
                self.notes.dropped[f"damaged message(s) of {topic}"] += 1
                faults[topic] = f"has messages that do not fit the definition of {kind.name}"
                continue
            for name, part, part_kind in _by_stream(topic, message, kind):
                if name not in collectors:
                    decoded.add(topic)
                    collectors[name] = Collector(part_kind, self.widest)
                if collectors[name].kind.name == part_kind.name:
                    collectors[name].add(raw.recorded, part, len(raw.content))
                else:
                    self.notes.dropped[f"message(s) of {topic} that have another type"] += 1
        streams = {name: self._contents(name, own) for name, own in sorted(collectors.items())}
        return streams | {topic: why for topic, why in faults.items() if topic not in decoded}

    def _contents(self, name: str, collector: Collector) -> Contents:
        contents = contents_of_variables(f"{self.path}:{name}", collector.columns())
        check_size(contents.file, collector.rows, 1)
        contents.rows = collector.rows
        contents.clock = _own_stamp(contents, collector.kind.name) or RECORDED
        return contents
