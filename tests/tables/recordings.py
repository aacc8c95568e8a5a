"""One made-up drive, and writing it as vehicles record it."""

import bz2
import sqlite3
import struct
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

START = 1_700_000_000_123_456_789  # nanoseconds, which a float cannot hold
LATE = 3_000_000  # from a message's stamp to its arrival
MODEL = """
import numpy as np
import gpbounds as gb

def move(x, w, k, dt, push):
    return x[0] + x[1] * dt, x[1] + push * dt + w[0] * np.sqrt(dt)

def build(log):
    return gb.Model(
        states=["x", "v"],
        groups={"motion": ["x", "v"]},
        inputs={"dt": log["dt"], "push": log["imu.vector.x"]},
        prior=gb.Gaussian(cov=[1, 1]),
        transition=gb.Driven(move, gb.Gaussian(cov=0.01)),
        measurement=gb.Additive([[1, 0]], gb.Gaussian(cov=0.25)),
    )
"""
HEADER = "\n" + "=" * 80 + "\nMSG: std_msgs/Header\n"
VECTOR = "\n" + "=" * 80 + "\nMSG: geometry_msgs/Vector3\nfloat64 x\nfloat64 y\nfloat64 z\n"
STAMPED = "std_msgs/Header header\ngeometry_msgs/Vector3 vector"
ROS1_STAMPED = f"{STAMPED}{HEADER}uint32 seq\ntime stamp\nstring frame_id{VECTOR}"
ROS2_STAMPED = f"{STAMPED}{HEADER}builtin_interfaces/Time stamp\nstring frame_id{VECTOR}"
TYPE = "geometry_msgs/msg/Vector3Stamped"


class Row(NamedTuple):
    stamp: int
    topic: str
    vector: tuple[float, float, float]


def drive(rows=300):
    """An IMU at 100 Hz and fixes at 9 Hz, in the order of their stamps."""
    rng = np.random.default_rng(0)
    imu = START + np.arange(rows) * 10_000_000 + rng.integers(0, 999, rows)
    gps = START + 4_000_003 + np.arange(rows // 11) * 110_000_001
    return sorted(
        Row(int(stamp), topic, tuple(rng.normal(size=3).tolist()))
        for topic, stamps in [("imu", imu), ("gps", gps)]
        for stamp in stamps
    )


def as_csv(folder, rows):
    """A file for each topic."""
    for topic in {row.topic for row in rows}:
        own = [(row.stamp, *row.vector) for row in rows if row.topic == topic]
        table = pd.DataFrame(own, columns=["timestamp", "vector.x", "vector.y", "vector.z"])
        table.to_csv(folder / f"{topic}.csv", index=False)
    return {topic: folder / f"{topic}.csv" for topic in ("imu", "gps")}


class BagWriter:
    """rosbags' own, for `ros1`, `sqlite3` or `mcap`."""

    def __init__(self, path, container, compression=None):
        self.is_ros1 = container == "ros1"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.is_ros1 else Stores.ROS2_JAZZY)
        if self.is_ros1:
            self.writer = rosbag1.Writer(path)
            if compression:
                self.writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin[container.upper()]
            self.writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression]
                self.writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        self.connections = {}

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def new(self, name, *fields, **named):
        return self.store.types[name.replace("/", "/msg/")](*fields, **named)

    def header(self, stamp):
        time = self.new("builtin_interfaces/Time", *divmod(stamp, 10**9))
        return self.new("std_msgs/Header", *[0] * self.is_ros1, time, "body")

    def write(self, topic, recorded, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            connection = self.writer.add_connection(f"/{topic}", kind, typestore=self.store)
            self.connections[topic] = connection
        serialize = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], recorded, serialize(message, kind))

    def write_rows(self, rows, recorded=None):
        for i, row in enumerate(rows):
            vector = self.new("geometry_msgs/Vector3", *row.vector)
            message = self.new("geometry_msgs/Vector3Stamped", self.header(row.stamp), vector)
            self.write(row.topic, row.stamp + LATE if recorded is None else recorded[i], message)


def as_bag(path, rows, container, compression=None, recorded=None):
    with BagWriter(path, container, compression) as bag:
        bag.write_rows(rows, recorded)
    return path


def _sized(content):
    return struct.pack("<I", len(content)) + content


def _fields(**fields):
    return _sized(b"".join(_sized(name.encode() + b"=" + own) for name, own in fields.items()))


def as_unfinished_ros1(path, rows, compression):
    """As the format's specification has it, and as a recorder leaves it that is killed: without an
    index, and with a last chunk whose size is still 0."""
    numbers = {topic: struct.pack("<I", i) for i, topic in enumerate(["imu", "gps"])}
    records = [
        _fields(op=b"\7", conn=number, topic=f"/{topic}".encode())
        + _fields(type=b"geometry_msgs/Vector3Stamped", message_definition=ROS1_STAMPED.encode())
        for topic, number in numbers.items()
    ]
    for row in rows:
        body = struct.pack("<4I3d", 0, *divmod(row.stamp, 10**9), 0, *row.vector)
        time = struct.pack("<2I", *divmod(row.stamp + LATE, 10**9))
        records.append(_fields(op=b"\2", conn=numbers[row.topic], time=time) + _sized(body))
    pack = bz2.compress if compression == "bz2" else bytes
    chunk = _fields(op=b"\5", compression=compression.encode(), size=bytes(4))
    path.write_bytes(
        b"#ROSBAG V2.0\n"
        + _fields(op=b"\3", index_pos=bytes(8), conn_count=bytes(4), chunk_count=bytes(4))
        + _sized(b" " * 100)
        + (chunk + _sized(pack(b"".join(records[:100]))))
        + (chunk + bytes(4) + pack(b"".join(records[100:])))
    )
    return path


def cdr(row):
    return b"\0\1\0\0" + struct.pack("<iII4x3d", *divmod(row.stamp, 10**9), 1, *row.vector)


def fill_as_humble(database, rows, kind=TYPE):
    """The tables of ROS 2 Humble, whose bags hold no definitions."""
    database.executescript(
        "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, "
        "serialization_format TEXT, offered_qos_profiles TEXT);"
        "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, "
        "data BLOB);"
    )
    numbers = {"imu": 1, "gps": 2}
    for topic, number in numbers.items():
        database.execute("INSERT INTO topics VALUES (?,?,?,'cdr','')", (number, f"/{topic}", kind))
    messages = [(numbers[row.topic], row.stamp + LATE, cdr(row)) for row in rows]
    database.executemany("INSERT INTO messages VALUES (NULL,?,?,?)", messages)
    database.commit()


def as_humble(path, rows, kind=TYPE):
    with closing(sqlite3.connect(path)) as database:
        fill_as_humble(database, rows, kind)
    return path


def as_ulog(path, rows):
    """As PX4's specification of the format has it. Its stamps are in microseconds."""

    def message(kind, content):
        return struct.pack("<H", len(content)) + kind + content

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    topics = ["imu", "gps"]
    for topic in topics:
        parts.append(message(b"F", f"{topic}:uint64_t timestamp;double[3] vector;".encode()))
    for number, topic in enumerate(topics):
        parts.append(message(b"A", struct.pack("<BH", 0, number) + topic.encode()))
    for row in rows:
        since_boot = (row.stamp - START) // 1000 + 20_000_000
        content = struct.pack("<HQ3d", topics.index(row.topic), since_boot, *row.vector)
        parts.append(message(b"D", content))
    path.write_bytes(b"".join(parts))
    return path
