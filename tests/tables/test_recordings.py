"""Bags and flight logs give the rows that were written into them, also after a crash."""

import gzip
import shutil
import sqlite3
import sys
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer
from mcap_ros2.writer import Writer as Ros2Writer

import gpbounds as gb
from tests.tables import recordings
from tests.tables.recordings import START, BagWriter, as_bag, drive

ROWS = drive()


def assert_holds(log, rows, resolution=0):
    stamps = np.array([row.stamp for row in rows])
    np.testing.assert_allclose(log["time"], (stamps - stamps[0]) / 1e9, rtol=0, atol=resolution)
    for topic in "imu", "gps":
        wanted = [row.vector if row.topic == topic else [np.nan] * 3 for row in rows]
        np.testing.assert_array_equal(log.readings(f"{topic}.vector"), wanted)


def by_foxglove(path, rows, **options):
    with path.open("wb") as file:
        writer = Ros2Writer(file, **options)
        schema = writer.register_msgdef(recordings.TYPE, recordings.ROS2_STAMPED)
        for row in rows:
            stamp = dict(zip(("sec", "nanosec"), divmod(row.stamp, 10**9), strict=True))
            vector = dict(zip("xyz", row.vector, strict=True))
            message = {"header": {"stamp": stamp, "frame_id": ""}, "vector": vector}
            writer.write_message(f"/{row.topic}", schema, message, row.stamp + recordings.LATE)
        writer.finish()
    return path


def ros1_in_mcap(path, rows):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start(profile="ros1")
        definition = recordings.ROS1_STAMPED.encode()
        schema = writer.register_schema("geometry_msgs/Vector3Stamped", "ros1msg", definition)
        channels = {
            own: writer.register_channel(f"/{own}", "ros1", schema) for own in ("imu", "gps")
        }
        for row in rows:
            head = np.array([0, *divmod(row.stamp, 10**9), 0], "<u4").tobytes()
            content = head + np.array(row.vector, "<f8").tobytes()
            writer.add_message(channels[row.topic], row.stamp, content, row.stamp)
        writer.finish()
    return path


def gzipped(path):
    path.write_bytes(gzip.compress(path.read_bytes()))
    return path


WRITERS = {
    "ros1": lambda path: as_bag(path, ROWS, "ros1"),
    "ros1 lz4": lambda path: as_bag(path, ROWS, "ros1", "LZ4"),
    "ros1 gzip": lambda path: gzipped(as_bag(path, ROWS, "ros1")),
    "sqlite": lambda path: as_bag(path, ROWS, "sqlite3"),
    "sqlite, each file compressed": lambda path: as_bag(path, ROWS, "sqlite3", "FILE"),
    "sqlite, each message compressed": lambda path: as_bag(path, ROWS, "sqlite3", "MESSAGE"),
    "its metadata": lambda path: as_bag(path, ROWS, "sqlite3") / "metadata.yaml",
    "mcap": lambda path: as_bag(path, ROWS, "mcap"),
    "mcap by Foxglove's library": lambda path: by_foxglove(path, ROWS, chunk_size=4000),
    "ros1 in mcap": lambda path: ros1_in_mcap(path, ROWS),
    "sqlite without definitions": lambda path: recordings.as_humble(path, ROWS),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_each_container_gives_the_rows_at_their_own_stamps(tmp_path, caplog, writer):
    assert_holds(gb.read_log(WRITERS[writer](tmp_path / "run")), ROWS)
    assert not caplog.text


def test_a_ulog_gives_its_rows(tmp_path, caplog):
    assert_holds(gb.read_log(recordings.as_ulog(tmp_path / "f.ulg", ROWS)), ROWS, resolution=1e-6)
    assert not caplog.text


def test_a_real_flight_has_the_sum_that_its_notes_give(real_data):
    streams = ["sensor_combined", "vehicle_air_data"]
    log = gb.read_log(real_data / "px4-flight/sample_log_small.ulg", streams=streams)
    heights = log.readings(["vehicle_air_data.baro_alt_meter"])
    assert np.isfinite(heights).sum() == 120
    assert np.nansum(heights) == pytest.approx(10325.606, abs=1e-3)
    assert log["sensor_combined.gyro_rad"].shape == (len(heights), 3)


LONG = drive(6000)
CUT = {
    "ros1": lambda path: as_bag(path, LONG, "ros1"),
    "ros1, killed": lambda path: recordings.as_unfinished_ros1(path, LONG, "none"),
    "sqlite": lambda path: recordings.as_humble(path, LONG),
    "mcap": lambda path: next(as_bag(path, LONG, "mcap").glob("*.mcap")),
    "mcap in one zstd chunk": lambda path: by_foxglove(path, LONG),
    "mcap lz4": lambda path: by_foxglove(
        path, LONG, compression=CompressionType.LZ4, chunk_size=20_000
    ),
    "ulog": lambda path: recordings.as_ulog(path, LONG),
}


@pytest.mark.parametrize("writer", CUT)
def test_a_recording_that_is_cut_off_is_read_as_far_as_it_goes(tmp_path, caplog, writer):
    path = CUT[writer](tmp_path / "run")
    content = path.read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3 + 5])
    log = gb.read_log(path)
    assert len(LONG) / 2 < len(log["time"]) < len(LONG)
    assert_holds(log, LONG[: len(log["time"])], resolution=1e-6 if writer == "ulog" else 0)
    assert "cut off" in caplog.text


def test_the_compressed_chunk_that_a_recorder_had_not_closed_is_read(tmp_path):
    assert_holds(gb.read_log(recordings.as_unfinished_ros1(tmp_path / "a.bag", ROWS, "bz2")), ROWS)


def test_the_messages_in_the_journal_of_a_crashed_bag_are_read(tmp_path, caplog):
    (folder := tmp_path / "run").mkdir()
    with closing(sqlite3.connect(tmp_path / "live")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        recordings.fill_as_humble(database, ROWS)
        for ending in "", "-wal":
            shutil.copy(tmp_path / f"live{ending}", folder / f"run_0.db3{ending}")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert_holds(gb.read_log(folder), ROWS)
    assert "no metadata.yaml" in caplog.text
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_type_that_the_bag_lacks_is_read_from_a_file_beside_it(tmp_path):
    path = recordings.as_humble(tmp_path / "run.db3", ROWS, "our_msgs/msg/Push")
    with pytest.raises(gb.InputError, match=r"Copy the definition to .*our_msgs/msg/Push\.msg"):
        gb.read_log(path, ["imu"])
    (tmp_path / "our_msgs/msg").mkdir(parents=True)
    (tmp_path / "our_msgs/msg/Push.msg").write_text(recordings.STAMPED)
    assert_holds(gb.read_log(path), ROWS)


@pytest.mark.parametrize("container", ["ros1", "sqlite3", "mcap"])
def test_pictures_are_not_kept(tmp_path, container):
    pixels = np.zeros(2**19, np.uint8)
    with BagWriter(tmp_path / "run", container) as bag:
        bag.write_rows(ROWS)
        for row in ROWS[:200]:
            header = bag.header(row.stamp)
            bag.write(
                "camera", row.stamp, bag.new("sensor_msgs/CompressedImage", header, "", pixels)
            )
    gb.read_log(as_bag(tmp_path / "for the imports", ROWS, container))
    for streams, share in (["imu", "gps"], 0.1), (None, 0.5):
        tracemalloc.start()
        log = gb.read_log(tmp_path / "run", streams)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < share * 200 * pixels.nbytes
    with pytest.raises(gb.InputError, match="left out as a picture"):
        log["camera.data"]


def test_lists_are_matrices_and_each_frame_of_tf_is_a_stream(tmp_path):
    with BagWriter(tmp_path / "run", "mcap") as bag:
        for i in range(3):
            header, none = bag.header(START + i * 10**9), np.zeros(0)
            angles = np.arange(1.0, i + 2)
            joints = bag.new("sensor_msgs/JointState", header, [], angles, none, none)
            bag.write("arm/joints", START + i, joints)
            frames = []
            for name, x in ("body", i), ("mast", -i):
                turn = bag.new("geometry_msgs/Quaternion", 0, 0, 0.6, 0.8)
                move = bag.new(
                    "geometry_msgs/Transform", bag.new("geometry_msgs/Vector3", x, 0, 0), turn
                )
                frames.append(bag.new("geometry_msgs/TransformStamped", header, name, move))
            bag.write("tf", START + i, bag.new("tf2_msgs/TFMessage", frames))
    log = gb.read_log(tmp_path / "run", ["/arm/joints", "tf/mast"])
    wanted = [[1, np.nan, np.nan], [1, 2, np.nan], [1, 2, 3]]
    np.testing.assert_array_equal(log["arm/joints.position"], wanted)
    np.testing.assert_array_equal(log["tf/mast.transform.translation.x"], [0, -1, -2])
    np.testing.assert_array_equal(log["tf/mast.transform.rotation"], [[0, 0, 0.6, 0.8]] * 3)


def test_the_recorder_times_a_topic_whose_stamps_are_void_or_on_another_clock(tmp_path):
    arrivals = [row.stamp for row in ROWS]
    void = [row._replace(stamp=0) if row.topic == "gps" else row for row in ROWS]
    path = as_bag(tmp_path / "void", void, "ros1", recorded=arrivals)
    assert_holds(gb.read_log(path), ROWS)

    own = [row._replace(stamp=row.stamp - START) if row.topic == "gps" else row for row in ROWS]
    path = as_bag(tmp_path / "own", own, "ros1", recorded=arrivals)
    with pytest.raises(gb.InputError, match=r"gps and imu do not overlap.*log\.time=recorded"):
        gb.read_log(path)
    assert_holds(gb.read_log(path, time="recorded"), ROWS)


def test_a_stamp_that_leaps_while_the_recorder_goes_on_is_named(tmp_path):
    leaping = [row._replace(stamp=row.stamp + 5 * 10**9 * (i > 150)) for i, row in enumerate(ROWS)]
    path = as_bag(tmp_path / "run", leaping, "ros1", recorded=[row.stamp for row in ROWS])
    with pytest.warns(gb.GpboundsWarning, match=r"clock of imu jumps ahead, from 1\.3\d s to 6\.3"):
        gb.read_log(path, ["imu"])


def test_messages_that_were_held_up_are_no_leap_and_bookkeeping_adds_no_steps(tmp_path):
    rows = [row for row in drive(900) if not 2e9 < row.stamp - START < 4e9]
    arrivals = [
        max(row.stamp, START + 4 * 10**9) if row.stamp > START + 1.9e9 else row.stamp
        for row in rows
    ]
    others = [
        ROWS[0]._replace(topic=topic, stamp=i) for topic in ("rosout", "tf_static") for i in (9, 5)
    ]
    others.append(ROWS[0]._replace(topic="map", stamp=7))
    path = as_bag(tmp_path / "run", others + rows, "ros1", recorded=[START] * 5 + arrivals)
    assert_holds(gb.read_log(path), rows)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("run.bag", b"time,level\n0,1\n1,2\n", "named like a ROS 1 bag, but is a text file.*level"),
        ("run.mcap", b"\1\2\3 junk", r"named like an MCAP file, but is of no known.*ROS bags"),
        ("run.ulg", b"", "named like a PX4 ULog file, but is empty"),
        ("run.db3", b"<!DOCTYPE html><html>", "begins with '<!DOCTYPE html>"),
    ],
)
def test_a_file_that_is_not_what_its_name_says_is_described(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gb.InputError, match=words):
        gb.read_log(tmp_path / name, ["imu"])


def test_a_wrong_topic_or_field_lists_what_is_there(tmp_path):
    path = recordings.as_ulog(tmp_path / "run.bag", ROWS)
    with pytest.raises(
        gb.InputError, match=r'is a PX4 ULog.*mean "imu"\? The streams are: gps, imu'
    ):
        gb.read_log(path, ["imus"])
    log = gb.read_log(path, ["imu"])
    with pytest.raises(gb.InputError, match=r'no column "rate"\. It has: timestamp, vector'):
        log["imu.rate"]
    with pytest.raises(gb.InputError, match="gps, which is not among those in use"):
        log["gps.vector"]


@pytest.mark.parametrize(
    ("library", "start"),
    [
        ("rosbags", b"#ROSBAG V2.0\n"),
        ("pyulog", b"ULog\x01\x12\x35\x01"),
        ("h5py", b"\x89HDF\r\n\x1a\n"),
        ("pynmeagps", b"$GPGLL,4916.45,N,12311.12,W,225444,A*31\n"),
    ],
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, library, start):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "log").write_bytes(start)
    with pytest.raises(gb.InputError, match=r'pip install "gpbounds\[logs\]"'):
        gb.read_log(tmp_path / "log")
