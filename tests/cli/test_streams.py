"""`show`, `check` and `run` on logs of several streams."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import gpbounds as gb
from tests.tables import recordings
from tests.tables.recordings import START, as_bag, as_csv, drive

ROWS = drive()
CHECK = "check model.file=model.py log.y=[gps.vector.x]"
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.py").write_text(recordings.MODEL)
    as_csv(tmp_path, ROWS)
    return tmp_path


def checked(cli, line, out="checked"):
    code, text, errors = cli([*shlex.split(line), f"out={out}"])
    assert code == 0, errors
    return gb.load(out), text


def likelihood(result):
    return result.metrics.query("metric == 'log_likelihood' and component == 'all'").value.item()


def as_long_table(path):
    rows = [(row.stamp, row.topic, row.vector[0]) for row in ROWS]
    pd.DataFrame(rows, columns=["timestamp", "sensor", "vector.x"]).to_csv(path, index=False)


def as_structs(path):
    structs = {}
    for topic in "imu", "gps":
        own = [row for row in ROWS if row.topic == topic]
        x = np.array([row.vector[0] for row in own])
        structs[topic] = {"time": np.array([row.stamp for row in own]), "vector": {"x": x}}
    savemat(path, structs, appendmat=False)


def test_three_containers_and_two_tables_give_the_result_of_their_csv_twin(cli, folder):
    twin, text = checked(cli, f"{CHECK} log.streams.imu=imu.csv log.streams.gps=gps.csv")
    assert (twin.record["steps"], twin.record["readings"]) == (len(ROWS), 27)
    assert "imu: 300 rows, 100 Hz, by timestamp in ns" in text
    unused = [row._replace(topic="unused", stamp=row.stamp + 77_000) for row in ROWS]
    (folder / "trips").mkdir()
    for name, container in ("a.bag", "ros1"), ("b", "sqlite3"), ("c", "mcap"):
        as_bag(folder / "trips" / name, sorted(ROWS + unused), container)
    as_long_table(folder / "trips/d.csv")
    as_structs(folder / "trips/e.mat")
    trips, _ = checked(cli, f"{CHECK} log.file=trips/*", "all")
    assert list(trips.record["logs"]) == ["a.bag", "b", "c", "d.csv", "e.mat"]
    assert likelihood(trips) == pytest.approx(5 * likelihood(twin), rel=1e-12)
    for _, own in trips.tables["estimates"].groupby("log"):
        np.testing.assert_array_equal(own.x, twin.tables["estimates"].x)


def test_a_truth_adds_no_steps_and_a_stored_config_repeats_the_log(cli, folder, monkeypatch):
    rows = [row._replace(topic={"imu": "vn100/raw"}.get(row.topic, row.topic)) for row in ROWS]
    as_bag(folder / "run.bag", rows, "ros1")
    seconds = np.arange(-1, 40) / 10 + 0.0123
    truth = pd.DataFrame({"time": seconds, "p": 3 * seconds, "q": -seconds})
    truth.to_csv(folder / "mocap.csv", index=False)
    keys = "log.file=run.bag log.streams.imu=vn100/raw log.streams.mocap=mocap.csv"
    keys += f" log.shift.mocap={START / 1e9!r} log.truth.motion=[mocap.p,mocap.q] log.span=[1,null]"
    result, _ = checked(cli, f"{CHECK} {keys}")
    seconds = np.array([row.stamp - START for row in ROWS]) / 1e9
    estimates = result.tables["estimates"]
    np.testing.assert_allclose(estimates.x_truth, 3 * seconds[seconds > 0.9999], atol=1e-5)
    np.testing.assert_allclose(estimates.v_truth, -seconds[seconds > 0.9999], atol=1e-5)

    (folder / "elsewhere").mkdir()
    monkeypatch.chdir(folder / "elsewhere")
    simulated, _ = checked(cli, "run --config ../checked runs=8 estimator=ekf bound=none", "runs")
    assert simulated.record["steps"] == len(estimates)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("log.y=[gsp.vector.x]", 'Did you mean "gps"? The streams are: gps, imu'),
        ("log.y=[gps.place]", 'no column "place". It has: header.seq, header.stamp'),
        ("log.y=null", "run.bag has the streams gps, imu"),
        ("log.streams.imu=/imu/data", 'has no stream "imu/data"'),
        ("log.streams.imu=gone.csv", '"gone.csv" was not found'),
        ("log.truth.motion=gps.vector", "has 3 column(s), and the group has the states x, v"),
        ("log.truth.x=gps.vector", "Name a column"),
        ("log.span=3", "log.span must be [FROM,TO]"),
        ("log.shift.gps=soon", "must be a finite number"),
    ],
)
def test_a_wrong_key_is_refused_with_what_is_there(cli, folder, keys, words):
    as_bag(folder / "run.bag", ROWS, "ros1")
    code, _, errors = cli(f"{CHECK} log.file=run.bag {keys}")
    assert code == 2
    assert words in errors


def test_a_function_that_reads_the_log_itself_is_compiled(cli, folder):
    source = recordings.MODEL.replace(', "push": log["imu.vector.x"]', "")
    source = source.replace("gb.Driven(move,", "gb.Driven(pushed,").replace(
        "    return gb.Model(",
        "    def pushed(x, w, k, dt):\n"
        '        return move(x, w, k, dt, log["imu.vector.x"][k - 1])\n'
        "    return gb.Model(",
    )
    (folder / "inside.py").write_text(source)
    as_bag(folder / "run.bag", ROWS, "ros1")
    twin, _ = checked(cli, f"{CHECK} log.file=run.bag")
    code, _, errors = cli(f"{CHECK} log.file=run.bag model.file=inside.py out=inside")
    assert (code, errors) == (0, "")
    assert likelihood(gb.load("inside")) == likelihood(twin)


def test_show_lists_what_is_amiss_and_its_command_runs(cli, folder):
    rng = np.random.default_rng(0)
    ticks = 5_000_000 + np.r_[0:200, 300:400] * 10_000
    imu = pd.DataFrame({"timestamp": ticks, "vector.x": rng.normal(size=300)})
    imu["slow"], imu["stuck"] = np.repeat(rng.normal(size=60), 5), rng.normal(size=300)
    imu.loc[100:140, "stuck"] = 0.123
    imu.to_csv("imu.csv", index=False)
    gps = pd.DataFrame({"timestamp": ticks[::10], "x": rng.normal(size=30), "snr": np.arange(30)})
    gps.loc[[3, 9], "snr"] = -999
    gps.to_csv("gps.csv", index=False)
    code, text, _ = cli("show imu.csv gps.csv")
    assert code == 0
    assert text.splitlines()[4].split()[:6] == ["imu", "300", "100", "Hz", "0.00", "3.99"]
    for words in [
        "imu has 1 gap(s): 1.01 s from 1.99 s",
        "imu.slow repeats each value for about 5 rows",
        "imu.stuck stays the same for 41 rows, from row 101",
        "gps.snr is -999, 2 time(s)",
    ]:
        assert words in text
    assert "imu.vector.x" not in text.partition("Suspicious")[2]
    command = text.splitlines()[-1].strip().removeprefix("gpbounds ")
    assert checked(cli, command)[0].record["measured"] == ["gps.x"]
    assert "-999," not in cli("show gps.csv log.missing=-999 log.time_unit=us")[1]


def test_show_lists_the_topics_of_a_bag_and_the_columns_of_one(cli, folder):
    as_bag(folder / "run", ROWS, "mcap")
    _, whole, _ = cli("show run")
    assert "Second 0 is 2023-11-14 at 22:13:20.123 UTC" in whole
    assert 'log.file=run "log.y=[gps.vector.x,gps.vector.y,gps.vector.z]"' in whole
    _, one, _ = cli("show run:imu")
    assert "imu.vector.z" in one
    assert "gps" not in one


def test_the_two_files_of_a_real_drive_open_as_they_are(real_data):
    files = {"imu": real_data / "kitti-drive/imu.txt.gz", "gps": real_data / "kitti-drive/gps.csv"}
    y = gb.read_log(files, span=[2.905, None]).readings(["gps.X", "gps.Y", "gps.Z"])
    assert (len(y), np.isfinite(y).all(1).sum()) == (46_868, 469)


def test_the_barometer_example_checks_a_real_flight(cli, real_data):
    flight = real_data / "px4-flight/sample_log_small.ulg"
    keys = [f"model.file={EXAMPLES / 'barometer.py'}", f"log.file={flight}"]
    result, _ = checked(cli, shlex.join(["check", *keys, "log.y=vehicle_air_data.baro_alt_meter"]))
    assert (result.record["steps"], result.record["readings"]) == (1298 + 120, 120)
    assert result.tables["estimates"].height.iloc[-1] == pytest.approx(10325.606 / 120, abs=1)


def test_inputs_that_were_not_merged_with_the_readings_are_warned_of(cli, folder):
    as_structs(folder / "run.mat")
    unmerged = recordings.MODEL.replace('log["dt"]', "np.full(300, 0.01)")
    (folder / "model.py").write_text(unmerged)
    code, text, errors = cli(f"{CHECK} log.file=run.mat")
    assert code == 0
    assert "only the first 27 of the 300 rows" in errors
    assert "log.streams=[imu,gps] does that" in text
