import logging
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import gpbounds as gb
from tests.examples import EXAMPLES
from tests.rotations.bodies import body, directions, flyer, star_tracker, stored, variances, whole

BUILD = "from tests.rotations.bodies import body\ndef build(size=0.01): return body(size)\n"


@pytest.mark.filterwarnings("ignore:pf. the smoother's paths collapsed")
@pytest.mark.parametrize("name", ["ekf", "pf"])
def test_a_true_model_with_a_measured_rotation_is_believed_and_a_wrong_one_is_not(name):
    def build(size):
        return body(measurement=[body().measurement, star_tracker(size, names=["star"] * 4)])

    runs = gb.simulate(build(0.01), runs=1, steps=300)
    y = runs.y[0]
    y[::3, 6:] *= -1
    result = gb.check(build(0.01), y, name, truth=runs.x[0])
    assert result.record["believable"]
    assert result.record["reading_groups"]["star"] == ["y7", "y8", "y9"]
    for part in "attitude", "attitude_tilt", "attitude_heading":
        (real, se), (claimed, _) = (whole(result, name, m, part) for m in ("rmse", "std"))
        assert abs(real - claimed) < 4 * se
    if name == "ekf":
        assert not gb.check(build(0.004), y, name).record["believable"]


def test_a_truth_that_is_turned_a_little_is_further_off_than_claimed_in_its_heading():
    runs = gb.simulate(flyer(), runs=1, steps=300)
    truth = runs.x[0]
    turned = Rotation.from_rotvec([0, 0, 0.1]) * Rotation.from_quat(
        truth[:, 3:7], scalar_first=True
    )
    truth[:, 3:7] = stored(turned)
    result = gb.check(flyer(), runs.y[0], "ekf", truth=truth)
    doubts = [doubt for doubt in result.record["doubts"] if doubt["cause"] == "understated"]
    assert {doubt["component"] for doubt in doubts} == {"attitude", "attitude_heading"}
    assert result.tables["estimates"].attitude_heading_error.mean() == pytest.approx(-0.1, abs=0.01)
    labels = [axes.get_ylabel() for axes in result.plot().axes]
    assert "attitude_heading\nerror (rad)" in labels


def test_a_true_model_whose_heading_no_sensor_sees_is_believed():
    level = gb.Additive(lambda x, k: directions(x, k)[:3], variances(0.05, 0.05, 0.05))
    model = body(prior=gb.Gaussian([1, 0, 0, 0], cov=[1e-3, 1e-3, 3]), measurement=level)
    runs = gb.simulate(model, runs=4, steps=200)
    checks = [gb.check(model, y, truth=x).record for x, y in zip(runs.x, runs.y, strict=True)]
    assert all("iterations=5" in check["reason"] for check in checks)
    assert sum(check["believable"] for check in checks) >= 3
    assert "iterations" in gb.check(model, runs.y[0], "ekf").record["caveat"]


@pytest.mark.parametrize("options", [{}, {"iterations": 3}])
def test_a_fit_finds_the_noise_of_a_measured_rotation(options):
    def build(size):
        return body(measurement=star_tracker(size))

    y = gb.simulate(build(0.02), runs=1, steps=400).y[0]
    fitted = gb.fit(build, y, {"size": 0.1}, "ekf", progress=False, **options)
    assert abs(fitted.parameters["size"] - 0.02) < 4 * fitted.se["size"] < 0.004


def test_a_true_rotation_on_its_own_clock_is_interpolated_through_its_changes_of_sign(cli):
    Path("model.py").write_text(
        "import numpy as np, gpbounds as gb\n"
        "from tests.rotations.bodies import body, spin, variances\n"
        "def build(log):\n"
        "    prior = gb.Gaussian(body().prior.mean, cov=[1e-12] * 3)\n"
        "    return body(prior=prior, transition=gb.Additive(spin, variances(0, 0, 0)))\n"
    )
    y = gb.simulate(runpy.run_path("model.py")["build"](None), runs=1, steps=50).y[0]
    pd.DataFrame(y, columns=list("abcdef")).assign(time=np.arange(1, 51)).to_csv(
        "y.csv", index=False
    )
    times = np.arange(0.9, 50.3, 0.4)
    start = Rotation.from_quat(body().prior.mean, scalar_first=True)
    q = stored(start * Rotation.from_rotvec(np.outer(times, [0.1, 0.2, -0.05])))
    q *= np.random.default_rng(0).choice([-1, 1], (len(q), 1))
    pd.DataFrame(q, columns=list("wxyz")).assign(time=times).to_csv("true.csv", index=False)
    keys = "model.file=model.py log.streams.y=y.csv log.streams.true=true.csv estimator=ekf out=a"
    readings = ",".join(f"y.{name}" for name in "abcdef")
    truth = "log.truth.attitude=[true.w,true.x,true.y,true.z]"
    assert cli(f"check {keys} log.y=[{readings}] {truth}")[0] == 0
    errors = gb.load("a").tables["estimates"].attitude_error
    assert errors.count() == 50
    assert errors.max() < 1e-4


def test_solve_finds_the_noise_that_meets_a_requirement_on_the_heading(cli):
    Path("model.py").write_text(BUILD)
    keys = "model=python model.file=model.py estimator=ekf bound=none runs=256 steps=8"
    assert cli(f"run {keys} report.component=attitude_heading out=plain")[0] == 0
    value, se = whole(gb.load("plain"), "ekf", "rmse", "attitude_heading")
    keys += f" report.component=attitude_heading target={2 * value}"
    code, _, err = cli(f"solve {keys} vary.model.args.size=[0.001,0.1] out=solved")
    assert code == 0, err
    size = gb.load("solved").record["solution"]["parameters"]["model.args.size"]
    assert size == pytest.approx(0.02, rel=4 * se / value)


def figures(result, component):
    return [whole(result, "ekf", metric, component)[0] for metric in ("rmse", "std")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*are exactly")
def test_the_camera_meets_the_reference(real_data, caplog):
    camera = runpy.run_path(str(EXAMPLES / "camera.py"))
    log = loadmat(real_data / "starry-night/dataset3.mat", squeeze_me=True)
    with caplog.at_level(logging.WARNING):
        result = gb.check(
            camera["build"](log), camera["pixels"](log), "ekf", truth=camera["true_poses"](log)
        )
    assert not caplog.text  # as it would have for a function that is not compiled
    assert whole(result, "ekf", "log_likelihood", "all")[0] == pytest.approx(-122936.6, abs=0.1)
    assert figures(result, "position") == pytest.approx([0.058, 0.039], abs=5e-4)
    assert figures(result, "attitude") == pytest.approx([0.081, 0.079], abs=5e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*are exactly")
def test_the_attitude_and_the_car_meet_the_reference(real_data, cli):
    file = real_data / "broad/07_undisturbed_fast_rotation_B.mat"
    keys = (
        f"model.file={EXAMPLES}/attitude.py log.file={file} log.y=[imu_acc,imu_mag] estimator=ekf"
    )
    code, out, err = cli(f"check {keys} log.truth.attitude=opt_quat log.valid=movement out=a")
    assert (code, "not compiled" in out + err) == (0, False)
    assert whole(gb.load("a"), "ekf", "log_likelihood", "all")[0] == pytest.approx(-756480, abs=1)
    assert figures(gb.load("a"), "attitude") == pytest.approx([0.0304, 0.0105], abs=2e-4)
    drive = real_data / "kitti-drive"
    keys = (
        f"log.streams.imu={drive}/imu.txt.gz log.streams.gps={drive}/gps.csv log.span=[2.905,null]"
    )
    code, out, err = cli(
        f"check model.file={EXAMPLES}/car.py {keys} log.y=[gps.X,gps.Y,gps.Z] estimator=ekf out=b"
    )
    assert (code, "not compiled" in out + err) == (0, False)
    assert whole(gb.load("b"), "ekf", "log_likelihood", "all")[0] == pytest.approx(-20508, abs=1)
