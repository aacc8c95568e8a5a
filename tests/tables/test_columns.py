"""Any column can be picked without editing the file, and fill values have one rule."""

import io
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

import gpbounds as gb
from gpbounds.logs.mistakes import warn_of_fill_values
from tests.tables.reading import lines, read_log

TIMES = np.arange(30) / 2
A, B, C = np.round(np.random.default_rng(0).normal(100, 10, (3, 30)), 2)


def assert_picks(path, content, wanted):
    for name, values in wanted.items():
        np.testing.assert_array_equal(read_log(path, content, [name]).y.T, np.atleast_2d(values))


def test_a_repeated_name(tmp_path):
    content = lines("time,level,fix,level", TIMES, A, C, B)
    assert_picks(tmp_path / "log", content, {"level[0]": A, "Level[1]": B, "column4": B})
    with pytest.raises(gb.InputError, match=r"as level\[0\] or level\[1\]"):
        read_log(tmp_path / "log")


@pytest.mark.parametrize(
    "header",
    [
        "Time,Reference,,Sensor\n,X,Y,X",
        ",Reference,,Sensor\nTime,X,Y,X",
        ",Reference,Reference,Sensor\n,X,Y,X\nTime,,,",
        "A drive\nTime,Reference,,Sensor\n,X,Y,X\ns,m,m,m",
    ],
)
def test_two_header_rows(tmp_path, header):
    content = lines(header, TIMES, A, B, C)
    assert_picks(tmp_path / "log", content, {"Reference X": A, "Reference.Y": B, "sensor_x": C})
    log = read_log(tmp_path / "log", y=["Sensor X"])
    np.testing.assert_array_equal(log.columns["time"], TIMES)


@pytest.mark.parametrize(
    "content",
    [
        lines('"time" "level"', [f'"{i}"' for i in range(1, 31)], TIMES, A, separator=" "),
        lines("time\tlevel", range(30), TIMES, A, separator="\t"),
        lines("# A gauge\n# time    level", TIMES, A, separator="   \t "),
        lines("% time [s]  level [m]", TIMES, A, separator=" "),
        lines("time;level", TIMES, A, separator=";").replace(".", ","),
        lines("time level", TIMES, A, separator=" ").replace(".", ","),
        lines("| time | level |\n|---|---|", [""] * 30, TIMES, A, [""] * 30, separator="|"),
    ],
    ids=["R", "row names", "tabs and spaces", "MATLAB", "semicolons", "spaces", "Markdown"],
)
def test_the_names_meet_their_columns(tmp_path, content):
    log = read_log(tmp_path / "log", content)
    np.testing.assert_array_equal([log.columns["time"], log.y[:, 0]], [TIMES, A])


def test_lists_and_structs_of_parquet(tmp_path):
    pairs = np.column_stack([A, B]).round().astype(int)
    imu = [{"rate": a, "raw": {"z": c}} for a, c in zip(A, C, strict=True)]
    table = pa.table({"pixel": pairs.tolist(), "imu": imu, "image": [b"\xff"] * 30})
    pq.write_table(table, tmp_path / "log")
    wanted = {"pixel": pairs.T, "pixel[1]": pairs[:, 1], "imu.rate": A, "imu.raw.z": C}
    assert_picks(tmp_path / "log", None, wanted)
    with pytest.raises(gb.InputError, match="<binary>"):
        read_log(tmp_path / "log", y=["image"])


def test_a_list_in_each_cell_of_a_csv(tmp_path):
    content = pd.DataFrame({"t": TIMES, "xy": np.column_stack([A, B]).tolist()}).to_csv()
    assert_picks(tmp_path / "log", content, {"xy": [A, B], "xy[1]": B})


def _element(kind, data):
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)


def _matlab_object(name, kind):
    """As MATLAB stores a table or a string: opaque, with a reference to data elsewhere."""
    reference = io.BytesIO()
    savemat(reference, {"r": np.uint32([[1]])})
    texts = b"".join(_element(1, text.encode()) for text in (name, "MCOS", kind))
    return _element(14, _element(6, struct.pack("<2I", 17, 0)) + texts + reference.getvalue()[128:])


def test_objects_in_a_matlab_file_hinder_only_who_asks_for_them(tmp_path):
    file = io.BytesIO()
    savemat(file, {"level": A})
    content = file.getvalue() + _matlab_object("T", "table") + _matlab_object("when", "datetime")
    assert_picks(tmp_path / "log", content, {"level": A})
    for name, cure in ("T", "table2struct"), ("when", "posixtime"):
        with pytest.raises(gb.InputError, match=cure):
            read_log(tmp_path / "log", y=[name])


def with_fill(values, fill=-999.9):
    return np.where(np.arange(30) == 7, fill, values)


def test_a_fill_value_in_single_precision(tmp_path):
    np.savez(tmp_path / "log.npz", level=with_fill(A).astype(np.float32))
    printed = lines("level", [f"{value:.9g}" for value in with_fill(A).astype(np.float32)])
    for name, content in ("log.npz", None), ("log.csv", printed):
        y = read_log(tmp_path / name, content, missing=-999.9).y
        assert np.flatnonzero(np.isnan(y)).tolist() == [7]


def test_a_fill_value_is_none_in_the_truth_and_in_an_input_too(tmp_path):
    content = lines("level,true,u", A, with_fill(B), with_fill(C))
    log = read_log(tmp_path / "log", content, missing=-999.9, truth={"x": "true"})
    np.testing.assert_array_equal(log.truth["x"], with_fill(B, np.nan))
    np.testing.assert_array_equal(log.columns["u"], with_fill(C, np.nan))
    with pytest.warns(gb.GpboundsWarning, match=r"true values of x .* log\.missing=-999\.9"):
        warn_of_fill_values(read_log(tmp_path / "log", truth={"x": "true"}))


def test_the_fill_value_of_the_readings_may_be_real_elsewhere(tmp_path):
    steering = np.resize([-1, 0, 1], 30)
    content = lines("level,true,far,u", with_fill(A, 0), TIMES, with_fill(B, 0), steering)
    log = read_log(tmp_path / "log", content, missing=[0, -1], truth={"x": "true", "y": "far"})
    np.testing.assert_array_equal([log.truth["x"], log.columns["u"]], [TIMES, steering])
    np.testing.assert_array_equal([log.y[:, 0], log.truth["y"]], with_fill([A, B], np.nan))
