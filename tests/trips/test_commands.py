"""Trips, outages and the verdict on the command line."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import gpbounds as gb
from gpbounds.experiment.progress import progress_lines
from tests.examples import EXAMPLES, example
from tests.support import curve, whole_run

MODEL = """
import numpy as np
import gpbounds as gb

def build(log, q=0.1, r=0.1, anchor=5.0):
    return gb.Model(
        states=["x"],
        inputs={"dt": log["dt"]},
        prior=gb.Gaussian(10, cov=0.1),
        transition=gb.Driven(lambda x, w, k, dt: x + w * np.sqrt(dt), gb.Gaussian(cov=q**2)),
        measurement=gb.Additive(lambda x, k: np.hypot(x[0], anchor), gb.Gaussian(cov=r**2)),
    )
"""
CHECK = "check model.file=m.py log.file=log.csv log.y=range estimator=ekf"
REJECTED, BELIEVED = "The model is NOT to be believed", "The model can be believed"


@pytest.fixture
def folders(cli, monkeypatch):
    """Checks of a true model and of a false one."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    rng, t = np.random.default_rng(1), 0.5 * np.arange(120)
    x = 10 + rng.normal(0, 0.1 * 0.5**0.5, 120).cumsum()
    log = {"time": t, "range": np.hypot(x, 5) + rng.normal(0, 0.1, 120)}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    Path("m.py").write_text(MODEL)
    assert BELIEVED in cli(f"{CHECK} out=true")[1]
    assert REJECTED in cli(f"{CHECK} +model.args.r=0.02 out=false")[1]


COMMANDS = {
    "run": ("run bound=best runs=32", "Best possible"),
    "sweep": ("run -m runs=8 +model.args.q=0.5,2", "RMSE of x"),
    "solve": ("solve report.source=pcrb vary.model.args.q=[0.01,9] target=0.5", "Solution"),
}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("folder", ["true", "false"])
def test_the_verdict_comes_first_in_summaries_and_pictures(cli, folders, folder, command):
    words, answer = COMMANDS[command]
    trip = "tracks=recorded outage.start=20 outage.length=10"
    code, text, error = cli(f"{words} --config {folder} {trip} out=result")
    assert code == 0, error
    verdict, other = (BELIEVED, REJECTED) if folder == "true" else (REJECTED, BELIEVED)
    result = gb.load("result")
    assert str(result).index(verdict) < str(result).index(answer)
    assert other not in text
    assert "only unbiased filters" in str(result)
    assert ("The target is met" in text) == ((command, folder) == ("solve", "true"))
    assert result.plot().get_suptitle().startswith(verdict)


@pytest.mark.slow
def test_a_changed_model_runs_on_the_trip_of_the_checked_one_and_repeats(cli, folders):
    keys = "tracks=recorded estimator=ekf runs=32"
    _, text, _ = cli(f"run --config true {keys} +model.args.anchor=12 out=moved")
    assert BELIEVED in text
    assert "model.args.anchor differs. The log contradicts the changed one" in text
    assert "anchor differs from what" in gb.load("moved").plot().get_suptitle().replace("\n", " ")
    x = gb.load("true").tables["estimates"].x_smoothed.to_numpy()
    variance, wanted = 0.1, []
    for k, slope in enumerate(x / np.hypot(x, 12)):
        variance = 1 / (1 / (variance + 0.01 * 0.5 * (k > 0)) + slope**2 / 0.01)
        wanted.append(variance**0.5)
    moved = gb.load("moved").metrics
    np.testing.assert_allclose(curve(moved, "pcrb")[0][1:], wanted)
    assert cli("run --config moved out=again")[0] == 0
    assert gb.load("again").metrics.equals(moved)
    assert cli("check --config moved")[0] == 0


@pytest.mark.slow
def test_a_change_that_the_log_bears_out_has_its_own_verdict(cli, folders):
    _, text, _ = cli("run --config false +model.args.r=0.1 runs=8 bound=none")
    assert BELIEVED in text
    assert REJECTED not in text


@pytest.mark.slow
def test_best_on_a_trip_goes_on_from_its_checkpoint(cli, folders, monkeypatch):
    monkeypatch.setattr("gpbounds.bounds.best.BLOCK_RUNS", 32)
    keys = "run --config true tracks=recorded bound=best percentiles=50 budget=true"
    for words in "runs=32 out=parts", "runs=64 out=parts", "runs=64 out=whole":
        code, _, error = cli(f"{keys} {words}")
        assert code == 0
        assert ("Going on from" in error) == (words == "runs=64 out=parts")
    pd.testing.assert_frame_equal(gb.load("parts").metrics, gb.load("whole").metrics)


def test_one_set_of_keys_puts_an_outage_into_the_log_and_into_a_run(cli, folders):
    assert cli("check --config true outage.start=20 outage.length=10 out=cut")[0] == 0
    assert gb.load("cut").tables["outages"].start.tolist() == [20]
    assert Path("cut/outages.png").exists()
    assert cli("run --config cut runs=4 bound=none out=simulated")[0] == 0
    assert gb.load("simulated").record["outage"] == [42, 61]
    assert cli("run --config cut runs=4 bound=none outage=none out=whole")[0] == 0
    assert "outage" not in gb.load("whole").record
    assert "drawn tracks only" in cli("simulate --config true tracks=recorded")[2]
    assert "any model but wsn" in cli("run model=wsn outage.length=3")[2]


@pytest.mark.slow
def test_a_check_with_many_outages_hands_them_on_only_if_a_run_asks_for_one(cli, folders):
    assert cli("check --config true outage.length=10 out=cut")[0] == 0
    assert "without readings" not in cli("run --config cut runs=4 bound=none")[1]
    assert "from 5 to 15 s" in cli("run --config cut runs=4 bound=none outage.start=5")[1]


@pytest.mark.slow
def test_the_verdict_of_a_run_is_on_all_the_logs(cli, folders):
    log = pd.read_csv("log.csv")
    log.assign(range=log.range + np.resize([1, -1], len(log))).to_csv("log2.csv", index=False)
    assert REJECTED in cli("check --config true log.file=log*.csv out=both")[1]
    assert REJECTED in cli("run --config both tracks=recorded runs=4")[1]


def test_progress_is_shown_before_the_first_run_ends(monkeypatch, capsys):
    monkeypatch.setattr("gpbounds.experiment.progress.FIRST_SECONDS", 0)
    printed = ""
    with progress_lines(64, from_the_start=True):
        for _ in range(3000):
            if printed := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert printed.startswith("Setting up the runs")


@pytest.mark.slow
def test_the_outages_of_a_real_drive_meet_the_reference(cli, real_data):
    drive = real_data / "kitti-drive"
    keys = [f"model.file={EXAMPLES}/car.py", "log.y=[gps.X,gps.Y,gps.Z]", "log.span=[2.905,null]"]
    keys += [f"log.streams.imu={drive}/imu.txt.gz", f"log.streams.gps={drive}/gps.csv"]
    assert cli(["check", *keys, "estimator=ekf", "outage.length=30", "out=drive"])[0] == 0
    table = gb.load("drive").tables["outages"].query("component == 'fix'")
    assert len(table) == 38
    assert (table.real.median(), table.claimed.median()) == pytest.approx((52, 6.1), rel=0.02)
    assert cli("run --config drive tracks=recorded bound=best outage.start=100 out=trip")[0] == 0
    metrics = gb.load("trip").metrics
    assert curve(metrics, "best", component="horizontal")[0][-1] == pytest.approx(6.26, rel=0.005)
    value, se = curve(metrics, "best", "upper_bound", "horizontal")
    assert abs(value[-1] - 6.32) < 3 * np.hypot(0.16, se[-1])


@pytest.mark.slow
def test_best_is_narrow_on_the_whole_trip_of_the_real_robot(real_data):
    log = loadmat(real_data / "robot-landmarks/dataset2.mat", squeeze_me=True)
    model = example("robot")(log, 0.10635, 0.07087, 0.12270, 0.02676, 0.01425)
    y = np.hstack([log["r"], log["b"]])[1:]
    trip = gb.with_log(model, np.where(y == 0, np.nan, y), "ekf")
    result = gb.run(trip, estimators=None, bounds="best", tracks="recorded", runs=32)
    assert max(result.record["best"]["width"].values()) < 0.05
    # What the reference's EKF claims along nearly the same track, where the truth is valid.
    assert whole_run(result.metrics, "best", component="position")[0] == pytest.approx(0.0132, 0.03)
