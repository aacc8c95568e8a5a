"""NMEA, GPX, HDF5, MATLAB 7.3 and compressed text, each as another program writes it."""

import bz2
import datetime
import gzip
import lzma
from functools import reduce
from operator import xor
from pathlib import Path

import gpxpy.gpx
import h5py
import hdf5storage
import lz4.frame
import numpy as np
import pytest
import scipy.io
import zstandard
from pyproj import Geod

import gpbounds as gb

MIDNIGHT = datetime.datetime(2024, 3, 1, tzinfo=datetime.UTC)
# Two seconds before midnight, a boat starts north-east at 7 m/s.
SECONDS = np.arange(20) * 0.5 - 2
EAST = NORTH = 5 * (SECONDS + 2)
LONGITUDE, LATITUDE, _ = Geod(ellps="WGS84").fwd(
    np.full(20, -70.5), np.full(20, -33.25), np.full(20, 45.0), np.hypot(EAST, NORTH)
)


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def nmea(with_dates=True):
    lines = []
    for second, latitude, longitude in zip(SECONDS, -LATITUDE, -LONGITUDE, strict=True):
        moment = MIDNIGHT + datetime.timedelta(seconds=second)
        time = f"{moment:%H%M%S.%f}"[:-4]
        place = (
            f"{latitude // 1:02.0f}{latitude % 1 * 60:010.7f},S,"
            f"{longitude // 1:03.0f}{longitude % 1 * 60:010.7f},W"
        )
        lines.append(sentence(f"GNGGA,{time},{place},4,12,0.7,2.5,M,30.1,M,,"))
        lines.append(sentence("GPGSV,1,1,01,07,40,083,46"))
        if with_dates and second % 1:
            lines.append(sentence(f"GNRMC,{time},A,{place},10.0,45.0,{moment:%d%m%y},,,A"))
    return lines


def assert_is_the_boat(log, rows=slice(None)):
    np.testing.assert_allclose(log["time"], (SECONDS + 2)[rows], atol=1e-9)
    metres = np.column_stack([EAST, NORTH, 0 * EAST])[rows]
    np.testing.assert_allclose(log.readings(["east", "north", "up"]), metres, atol=1e-3)


def test_nmea_has_a_row_for_each_fix_across_midnight(tmp_path):
    (path := tmp_path / "boat.log").write_text("".join(nmea()))
    log = gb.read_log(path)
    assert_is_the_boat(log)
    np.testing.assert_array_equal(log["utc"], MIDNIGHT.timestamp() + SECONDS)
    assert log["speed"][1] == pytest.approx(5.14444, abs=1e-5)


def test_nmea_leaves_out_what_is_damaged_or_without_a_fix(tmp_path, caplog):
    lines = nmea(with_dates=False)
    lines[4] = lines[4].replace("2.5", "9.5")
    lines[8] = sentence(lines[8][1:-5].replace(",4,12,", ",0,00,"))
    binary = b"\xb5\x62\x01\x07\x00$"
    content = binary.join(line.encode() for line in lines[:-1])[:-20]
    (path := tmp_path / "boat.ubx").write_bytes(content)
    assert_is_the_boat(gb.read_log(path), np.delete(np.arange(19), [2, 4]))
    for words in "1 damaged sentence", "1 time(s) without a fix", "cut off":
        assert words in caplog.text


def test_times_of_day_are_merged_with_unix_times(tmp_path):
    (tmp_path / "gps.nmea").write_text("".join(nmea(with_dates=False)))
    stamps = MIDNIGHT.timestamp() + SECONDS + 0.25
    (tmp_path / "imu.csv").write_text("time,rate\n" + "".join(f"{t},1\n" for t in stamps))
    log = gb.read_log([tmp_path / "gps.nmea", tmp_path / "imu.csv"])
    np.testing.assert_allclose(log["time"], np.arange(40) * 0.25)


def gpx():
    segment = gpxpy.gpx.GPXTrackSegment()
    for second, *place in zip(SECONDS, LATITUDE.tolist(), LONGITUDE.tolist(), strict=True):
        moment = MIDNIGHT + datetime.timedelta(seconds=second)
        segment.points.append(gpxpy.gpx.GPXTrackPoint(*place, 2.5, moment))
    file, track = gpxpy.gpx.GPX(), gpxpy.gpx.GPXTrack()
    file.waypoints.append(gpxpy.gpx.GPXWaypoint(1, 2))
    track.segments.append(segment)
    file.tracks.append(track)
    return file.to_xml()


def test_gpx_gives_its_track_in_metres(tmp_path, caplog):
    (path := tmp_path / "boat.gpx").write_text(gpx(), "utf-8-sig")
    assert_is_the_boat(gb.read_log(path))
    path.write_text(gpx()[: gpx().rindex("<time>")])
    assert_is_the_boat(gb.read_log(path), slice(-1))
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("header", "scales"),
    [
        ("Latitude (deg),Longitude (deg),Altitude (ft)", (1, 1, 1 / 0.3048)),
        ("gps_lat_rad,gps_lon_rad,gps_alt", (np.pi / 180, np.pi / 180, 1)),
        ("refLatDeg,refLngDeg,refHeight", (1, 1, 1)),
        ("lat,lon,alt_mm", (1e7, 1e7, 1e3)),
    ],
)
def test_degrees_in_any_usual_form_become_metres_about_one_origin(tmp_path, header, scales):
    places = np.column_stack([LATITUDE, LONGITUDE, 100 + SECONDS]) * scales
    rows = np.column_stack([SECONDS, places.round() if scales[0] > 1 else places])
    rows[5, 1:] = 0  # no fix
    for name, own in ("rover", rows), ("late", rows[10:]):
        np.savetxt(tmp_path / name, own, "%.17g", ",", header=f"time,{header}", comments="")
    log = gb.read_log({name: tmp_path / name for name in ("late", "rover")})
    metres = np.column_stack([EAST, NORTH, SECONDS + 2])
    metres[5] = np.nan
    for name, first in ("rover", 0), ("late", 10):
        got = log.readings([f"{name}.{axis}" for axis in ("east", "north", "up")])
        np.testing.assert_allclose(got[first:], metres[first:], atol=0.02)


def test_values_that_may_be_radians_are_asked_about_and_any_columns_can_be_named(tmp_path):
    radians = np.radians([LATITUDE, LONGITUDE])
    scipy.io.savemat(tmp_path / "a.mat", {"t": SECONDS, "lat": radians[0], "lon": radians[1]})
    with pytest.raises(gb.InputError, match="may be radians or degrees"):
        gb.read_log(tmp_path / "a.mat")["east"]
    np.savez(tmp_path / "b.npz", t=SECONDS, phi=radians[0], lam=radians[1], z=0 * SECONDS)
    with pytest.raises(gb.InputError, match=r"It has: t, phi, lam, z\..*log\.latlon"):
        gb.read_log(tmp_path / "b.npz")["east"]
    assert_is_the_boat(
        gb.read_log(tmp_path / "b.npz", latlon=["phi", "lam", "z"], latlon_unit="rad")
    )
    with pytest.warns(gb.GpboundsWarning, match="km from the origin"):
        gb.read_log(tmp_path / "a.mat", latlon_unit="deg", origin=[-33.25, -70.5, 0])["east"]


def test_a_unit_above_the_header_holds_for_a_height(tmp_path):
    rows = "".join(f"{i},48.1,11.5,{1000 + 10 * i}\n" for i in range(5))
    (path := tmp_path / "log").write_text(f"#s,degrees,degrees,ft msl\nTime,Lat,Lon,AltMSL\n{rows}")
    np.testing.assert_allclose(gb.read_log(path)["up"], 3.048 * np.arange(5), atol=1e-6)


def test_each_type_of_row_is_read_under_its_own_header(tmp_path, cli):
    rows = "".join(f"Mag,{i}.5,7,8\nFix,GPS,{2 * i},{i}.25\n" for i in range(5))
    (tmp_path / "log").write_text(f"# Mag,time,x,y\n# Fix,provider,x,time\n# Nav,a,b\n{rows}")
    log = gb.read_log({"mag": "log:Mag", "fix": "log:Fix"})
    np.testing.assert_array_equal(log.readings("fix.x")[::2, 0], 2 * np.arange(5))
    assert "log.streams.Mag=log:Mag log.streams.Fix=log:Fix" in cli("show log")[1]


def test_a_slip_in_a_latitude_is_named_to_whoever_asks_for_metres(tmp_path):
    (path := tmp_path / "gps.csv").write_text("time,lat,lon\n0,48.1,11\n1,48.I,11\n2,48.1,11\n")
    with pytest.raises(gb.InputError, match='line 3: "lat" is "48'):
        gb.read_log(path).readings("east")


IMU_TIMES = 1_700_000_000_000_000_001 + np.arange(12) * 10_000_001
RATES, FIXES = np.arange(36.0).reshape(12, 3), np.array([[1.0, 2], [3, 4], [5, 6]])


def assert_is_merged(log):
    np.testing.assert_array_equal(log["dt"], [0] + [0.010_000_001] * 11)
    np.testing.assert_array_equal(log["imu.rate"], RATES)
    np.testing.assert_array_equal(log.readings("gps.place")[::5], FIXES)
    assert log["gravity"] == 9.81


def test_each_group_of_hdf5_with_times_is_a_stream(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["imu/time"], file["imu/rate"], file["gravity"] = IMU_TIMES, RATES, 9.81
        fields = [("stamp", "u8"), ("place", "f8", 2), ("mode", "S3")]
        file["gps"] = np.array(list(zip(IMU_TIMES[::5], FIXES, [b"rtk"] * 3, strict=True)), fields)
        file.create_dataset("camera/pictures", (10**4, 480, 640), "u1")
    log = gb.read_log(tmp_path / "run.h5")
    assert_is_merged(log)
    assert log["gps.mode"][0] == "rtk"


def test_matlab_7_3_reads_as_version_7_does(tmp_path):
    variables = {
        "imu": {"time": IMU_TIMES, "rate": RATES.T},
        "gps": {"time": IMU_TIMES[::5], "place": FIXES},
        "gravity": 9.81,
        "driver": "auto",
    }
    hdf5storage.savemat(str(tmp_path / "new.mat"), variables, store_python_metadata=False)
    scipy.io.savemat(tmp_path / "old.mat", variables)
    for name in "new.mat", "old.mat":
        log = gb.read_log(tmp_path / name)
        assert_is_merged(log)
        assert log["driver"] == "auto"


def test_a_file_that_matlab_itself_saved_as_hdf5():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test files")
    np.testing.assert_allclose(gb.read_log(path)["testdouble"], np.arange(9) * np.pi / 4)


def test_an_array_of_three_dimensions_is_flattened_as_its_language_does(tmp_path):
    pixels = np.arange(60.0).reshape(10, 3, 2)  # steps, landmarks, coordinates
    np.savez(tmp_path / "a.npz", pixels=pixels)
    scipy.io.savemat(tmp_path / "a.mat", {"pixels": pixels.transpose(2, 0, 1)})
    for name in "a.npz", "a.mat":
        log = gb.read_log(tmp_path / name)
        np.testing.assert_array_equal(log.readings("pixels"), pixels.reshape(10, 6))


LEVELS = np.random.default_rng(0).normal(size=20_000).round(6)
TEXT = ("time,level\n" + "".join(f"{i / 4},{x:.6f}\n" for i, x in enumerate(LEVELS))).encode()
PACKERS = gzip.compress, bz2.compress, lzma.compress, zstandard.compress, lz4.frame.compress


@pytest.mark.parametrize("pack", PACKERS, ids=["gzip", "bzip2", "xz", "zstd", "lz4"])
def test_compressed_text_is_read_whole(tmp_path, pack):
    (path := tmp_path / "log").write_bytes(pack(TEXT[: TEXT.index(b"\n25.0,") + 1]))
    np.testing.assert_array_equal(gb.read_log(path)["level"], LEVELS[:100])


CUTS = {
    "in a row": TEXT[:-12],
    "in a number": TEXT[:-4],
    "before empty blocks": TEXT[:-4] + bytes(512),
    "in spaced text": TEXT.replace(b",", b" ")[:-12],
    "in gzip": gzip.compress(TEXT)[:-500],
    "in zstd": zstandard.compress(TEXT)[:-500],
}


@pytest.mark.parametrize("cut", CUTS)
def test_text_that_is_cut_off_gives_its_whole_rows(tmp_path, caplog, cut):
    (path := tmp_path / "log").write_bytes(CUTS[cut])
    levels = gb.read_log(path)["level"]
    assert len(LEVELS) / 2 < len(levels) < len(LEVELS)
    np.testing.assert_array_equal(levels, LEVELS[: len(levels)])
    assert "cut off" in caplog.text


def test_a_whole_last_row_needs_no_line_break(tmp_path, caplog):
    (path := tmp_path / "log").write_bytes(TEXT[: TEXT.index(b"\n25.0,")])
    np.testing.assert_array_equal(gb.read_log(path)["level"], LEVELS[:100])
    assert not caplog.text
