"""Merging streams by time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import gpbounds as gb

UNIX = 1_700_000_000


def written(folder, **streams):
    """Each stream is a dictionary of columns."""
    for name, columns in streams.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in streams}


def test_a_column_keeps_its_last_value_and_a_reading_is_only_at_its_own_steps(tmp_path):
    wheel = {"time": [10.5, 11.0, 12.0], "speed": [1, 2, 3]}
    gps = {"time": [10.25, 11.0000009, 11.5, 12.000002], "x": [7, 8, 9, 10]}
    log = gb.read_log(written(tmp_path, wheel=wheel, gps=gps))
    np.testing.assert_allclose(log["time"], [0, 0.25, 0.75, 1.25, 1.75, 1.750002])
    np.testing.assert_allclose(log["dt"], [0, 0.25, 0.5, 0.5, 0.5, 2e-6])
    np.testing.assert_array_equal(log["wheel.speed"], [1, 1, 2, 2, 3, 3])
    np.testing.assert_array_equal(log.readings("gps.x")[:, 0], [7, np.nan, 8, 9, np.nan, 10])
    assert list(log) == ["time", "dt", "wheel.time", "wheel.speed", "gps.time", "gps.x"]
    assert "speed" in log
    assert "gps.y" not in log
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(log))["x"], log["gps.x"])


def test_a_span_counts_from_the_first_row_and_a_shift_moves_one_clock(tmp_path):
    wheel = {"time": [10.5, 11.5, 12.5, 13.5], "speed": [1, 2, 3, 4]}
    files = written(tmp_path, wheel=wheel, gps={"time": [0.5, 2.5], "x": [7, 8]})
    log = gb.read_log(files, shift={"gps": 10.5}, span=[1.25, None])
    np.testing.assert_array_equal([log["time"], log["dt"]], [[2, 2.5, 3], [0, 0.5, 0.5]])
    np.testing.assert_array_equal(log["gps.x"], [7, 8, 8])
    np.testing.assert_array_equal(gb.read_log(files, shift={"gps": "start"})["time"], [0, 1, 2, 3])
    alone = gb.read_log(files["wheel"], span=[1, 2])
    np.testing.assert_array_equal([alone["time"], alone["dt"]], [[11.5, 12.5], [0, 1]])


def test_rows_of_one_stream_at_one_time_are_all_kept(tmp_path, caplog):
    ranges = {"time": [0.5, 0.5, 1.5, 1.5], "metres": [1, 2, 3, 4]}
    log = gb.read_log(written(tmp_path, uwb=ranges, wheel={"time": [0.5, 1], "speed": [5, 6]}))
    np.testing.assert_array_equal(log["dt"], [0, 0, 0.5, 0.5, 0])
    np.testing.assert_array_equal(log.readings("uwb.metres")[:, 0], [1, 2, np.nan, 3, 4])
    assert "2 row(s) of uwb repeat the time" in caplog.text


NANOSECONDS = UNIX * 10**9 + 123_456_789 + np.arange(8) * 2_500_001
EXACT = {
    "whole numbers": {"stamp": NANOSECONDS},
    "decimals": {"time": [f"{t // 10**9}.{t % 10**9:09}" for t in NANOSECONDS]},
    "two columns": {"stamp.sec": NANOSECONDS // 10**9, "stamp.nanosec": NANOSECONDS % 10**9},
    "dates": {"when": NANOSECONDS.astype("M8[ns]")},
    "beside the recorder's": {"%time": NANOSECONDS[::-1], "field.header.stamp": NANOSECONDS},
}


@pytest.mark.parametrize("form", EXACT)
@pytest.mark.parametrize("saving", ["csv", "parquet"])
def test_nanoseconds_keep_their_precision(tmp_path, form, saving):
    table = pd.DataFrame({**EXACT[form], "rate": np.arange(8)})
    getattr(table, f"to_{saving}")(path := tmp_path / "imu", index=False)
    np.testing.assert_array_equal(gb.read_log({"imu": path})["dt"][1:], 0.002_500_001)


CLOCKS = {
    "Unix ms": ("timestamp", lambda seconds: (UNIX + seconds) * 1e3),
    "Unix us": ("ts", lambda seconds: (UNIX + seconds) * 1e6),
    "Windows": ("timestamp", lambda t: 116_444_736 * 10**9 + (UNIX + t).astype(int) * 10**7),
    "GPS": ("gps_time", lambda seconds: UNIX + seconds - 315_964_800 + 18),
    "GPS week": ("tow", lambda seconds: (UNIX + seconds - 315_964_800 + 18) % 604_800),
    "GPS dates": ("GPST", lambda seconds: pd.to_datetime(UNIX + seconds + 18, unit="s")),
    "zone": ("date", lambda t: pd.to_datetime(UNIX + t, unit="s", utc=True).tz_convert("+05:30")),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_unit_and_the_epoch_of_a_clock_are_found(tmp_path, clock):
    name, convert = CLOCKS[clock]
    imu = {"time": UNIX + np.arange(40) / 4, "rate": np.arange(40)}
    gps = {name: convert(np.arange(2.0, 8)), "x": np.arange(6)}
    x = gb.read_log(written(tmp_path, imu=imu, gps=gps)).readings("gps.x")[:, 0]
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(x)), np.arange(8, 32, 4))


def test_a_unit_is_asked_for_unless_a_name_or_another_stream_shows_it(tmp_path):
    ticks = 1_200_000_000 + np.arange(500) * 4000  # since a boot, though as large as Unix seconds
    files = written(
        tmp_path,
        imu={"timestamp": ticks, "rate": ticks % 7},
        named={"TimeUS": ticks[::10], "x": ticks[::10] % 9},
    )
    with pytest.raises(gb.InputError, match=r"0\.004 s in us.*log\.time_unit\.imu=us"):
        gb.read_log({"imu": files["imu"]})
    with pytest.raises(gb.InputError, match=r"log\.time_unit"):
        gb.read_log(files["imu"])["dt"]
    for log in gb.read_log(files), gb.read_log(files["imu"], time_unit="us"):
        np.testing.assert_array_equal(log["dt"][1:], 0.004)


@pytest.mark.parametrize(
    ("times", "keys", "words"),
    [
        (
            UNIX + 7200.5 + np.arange(9),
            {},
            r"do not overlap.*time zone, give log\.shift\.gps=-7200",
        ),
        (3.5 + np.arange(9), {}, r"gps runs from 3\.500 to 11\.500 s.*log\.shift\.gps=start"),
        (UNIX + 0.5 + np.arange(40) % 25, {}, r"gps jumps back by 24 s at row 26"),
        (UNIX + np.arange(9), {"shift": {"gsp": 1}}, 'no such stream. Did you mean "gps"'),
        (UNIX + np.arange(9), {"span": [UNIX, None]}, "keeps no step.*last is at 29.750 s"),
        (UNIX + np.arange(9), {"time": {"gps": "when"}}, 'no column "when". It has: time, x'),
    ],
)
def test_clocks_that_cannot_be_merged_are_refused_with_a_cure(tmp_path, times, keys, words):
    imu = {"time": UNIX + np.arange(120) / 4, "rate": np.arange(120)}
    files = written(tmp_path, imu=imu, gps={"time": times, "x": np.arange(len(times))})
    with pytest.raises(gb.InputError, match=words):
        gb.read_log(files, **keys)


def test_a_clock_whose_unit_is_clear_is_preferred_and_days_at_one_hertz_are_asked_about(tmp_path):
    ticks = np.arange(9000) * 6.856
    files = written(tmp_path, alone={"time": ticks, "x": 0})
    with pytest.raises(gb.InputError, match=r"6\.86 s in s, 0\.00686 s in ms"):
        gb.read_log(files)
    files = written(tmp_path, both={"time": ticks, "millis": 1000 * UNIX + ticks, "x": 0})
    np.testing.assert_allclose(gb.read_log(files)["dt"][1:], 0.006856, atol=1e-6)


def test_a_gap_an_early_end_and_a_leap_are_named(tmp_path, caplog):
    imu = {"time": np.arange(400) / 4, "rate": np.arange(400)}
    seconds = np.r_[0:20, 50:70] + 0.5
    files = written(tmp_path, imu=imu, gps={"time": seconds, "x": seconds})
    gb.read_log(files)
    assert "gps has 1 gap(s): 31.00 s from 19.50 s" in caplog.text
    assert "gps covers only 0.50 to 69.50 s" in caplog.text
    assert "imu" not in caplog.text
    files = written(tmp_path, gps={"time": seconds + UNIX * (seconds > 10), "x": seconds})
    with pytest.warns(gb.GpboundsWarning, match="gps jumps ahead, from 9.00 s"):
        gb.read_log(files)


def test_a_truth_is_interpolated_but_not_across_its_gaps(tmp_path):
    seconds = np.r_[10:50, 70:95] / 10 + 0.03
    mocap = {"time": seconds, "x": 2 * seconds, "ok": np.abs(seconds - 8.03) > 0.01}
    mocap |= {"yaw": (seconds + np.pi) % (2 * np.pi) - np.pi, "degrees": (100 * seconds) % 360}
    files = written(tmp_path, imu={"time": np.arange(200) / 20, "rate": 0}, mocap=mocap)
    log = gb.read_log({"imu": files["imu"]}, truth={"mocap": files["mocap"]})
    t = log["time"]
    assert len(t) == 200
    known = ((t > 1.03) & (t < 4.93)) | ((t > 7.03) & (t < 9.43) & (np.abs(t - 8.03) > 0.1))
    x, yaw, degrees = log.truth(["x", "yaw", "degrees"], valid="mocap.ok", angles=[1]).T
    np.testing.assert_allclose(x, np.where(known, 2 * t, np.nan))
    np.testing.assert_allclose(np.exp(1j * yaw[known]), np.exp(1j * t[known]))
    wraps = (np.abs(t - 3.58) < 0.05) | (np.abs(t - 7.18) < 0.05)
    np.testing.assert_allclose(degrees, np.where(known & ~wraps, 100 * t % 360, np.nan))


def test_a_table_in_long_form_is_a_stream_for_each_sensor(tmp_path):
    rows = [
        (i / 2, sensor, field, i + offset)
        for i in range(10)
        for sensor, field, offset in [("imu", "x", 0.0), ("imu", "y", 0.25), ("gps", "x", 0.5)]
        if sensor == "imu" or i % 3 == 0
    ]
    table = pd.DataFrame(rows, columns=["time", "sensor", "field", "value"])
    wide = table.pivot(index=["time", "sensor"], columns="field", values="value").reset_index()
    joined = table.assign(sensor=table.sensor + "." + table.field).drop(columns="field")
    for form in table, wide, joined:
        form.to_csv(path := tmp_path / "long.csv", index=False)
        log = gb.read_log(path)
        np.testing.assert_array_equal(log["imu.y"], np.arange(10) + 0.25)
        np.testing.assert_array_equal(log.readings("gps.x")[::3, 0], np.arange(0, 10, 3) + 0.5)


def test_the_sensors_of_one_table_share_its_clock_and_a_slip_in_a_label_is_mended(tmp_path):
    sensors = ["start", *["imu", "baro"] * 30]
    sensors[5] = "IMU."
    table = {"time": np.arange(61) / 2 + 100, "sensor": sensors, "value": np.arange(61)}
    log = gb.read_log(written(tmp_path, long=table)["long"])
    np.testing.assert_array_equal(log["time"], np.arange(61) / 2)
    np.testing.assert_array_equal(log.readings("imu")[1::2, 0], np.arange(1, 61, 2))


@pytest.mark.parametrize(
    "labels",
    [
        {"mode": ["walk"] * 4 + ["run"] * 6},
        {"fix_type": [3, 4] * 5, "hdop": 1},
        {"anchor": [1, 2] * 5},
    ],
)
def test_the_own_columns_of_a_table_with_labels_stay_at_hand(tmp_path, labels):
    files = written(tmp_path, uwb={"time": np.arange(10) / 2, "level": np.arange(10), **labels})
    for log in gb.read_log(files), gb.read_log(files["uwb"]):
        np.testing.assert_array_equal(log.readings("level")[:, 0], np.arange(10))
    assert ("1.level" in log) == ("anchor" in labels)
    assert "3.level" not in log


def walk(dt, push):
    def move(x, w, k):
        return x + push[k - 1] * dt[k - 1] + w * np.sqrt(dt[k - 1])

    sense = gb.Additive([[1], [2], [3]], gb.Gaussian(cov=[1, 1, 1]))
    step = gb.Driven(move, gb.Gaussian(cov=1))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sense)


def likelihood_by_hand(dt, push, y):
    mean, variance, total = 0.0, 1.0, 0.0
    for seconds, speed, readings in zip(dt, push, y, strict=True):
        mean, variance = mean + speed * seconds, variance + seconds
        for gain, reading in zip((1, 2, 3), readings, strict=True):
            if not np.isnan(reading):
                spread = gain**2 * variance + 1
                total += norm.logpdf(reading, gain * mean, np.sqrt(spread))
                mean += variance * gain / spread * (reading - gain * mean)
                variance /= spread
    return total


def save_stream(rng, path, milliseconds, columns):
    """On a clock and in a format that are drawn at random."""
    name, times = [
        ("time", UNIX + milliseconds / 1000),
        ("time_ms", UNIX * 1000 + milliseconds),
        ("timestamp", UNIX * 10**9 + milliseconds * 10**6 + rng.integers(0, 500)),
        ("date", (UNIX * 1000 + milliseconds).astype("M8[ms]")),
    ][rng.integers(4)]
    table = pd.DataFrame({name: times, **columns})
    if rng.random() < 0.2:
        table = table[::-1]
    saving = rng.integers(3)
    if saving == 0:
        table.to_csv(path, index=False, sep=rng.choice([",", ";", "\t"]))
    elif saving == 1:
        table.to_parquet(path, index=False)
    else:
        with path.open("wb") as file:
            np.savez(file, **{key: column.to_numpy() for key, column in table.items()})


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_a_log_that_is_dealt_into_streams_keeps_its_likelihood(tmp_path, seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(20, 60)
    milliseconds = np.cumsum(rng.integers(1, 200, steps))
    present = rng.random((steps, 4)) < rng.uniform(0.2, 1, 4)
    present[np.arange(steps), rng.integers(0, 4, steps)] = True
    present[[0, 1, -1]] = True
    values = np.where(present, rng.normal(size=(steps, 4)), np.nan)
    values[:, 3] = pd.Series(values[:, 3]).ffill()  # the input
    names, files = ["a", "b", "c", "push"], {}
    owners = rng.integers(0, 4, 4)
    for owner in np.unique(owners):
        rows = present[:, owners == owner].any(1)
        columns = {names[i]: values[rows, i] for i in np.flatnonzero(owners == owner)}
        files[f"s{owner}"] = tmp_path / f"s{owner}"
        save_stream(rng, files[f"s{owner}"], milliseconds[rows], columns)

    log = gb.read_log(files)
    a, b, c, push = (f"s{owner}.{name}" for owner, name in zip(owners, names, strict=True))
    model = walk(log["dt"], log[push])
    got = gb.estimate(model, log.readings([a, b, c]), "ekf", compile=False).log_likelihood
    dt = np.diff(milliseconds, prepend=milliseconds[0]) / 1000
    assert np.sum(got) == pytest.approx(likelihood_by_hand(dt, values[:, 3], values[:, :3]), 1e-5)
