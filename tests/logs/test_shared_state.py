"""A build that stores its arguments on something that all its models share."""

import threading

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.logs.test_fit import fit

INPUTS = [np.sin(np.arange(30) / 3), np.cos(np.arange(30))]
LOGS = [2 * u + np.random.default_rng(i).normal(size=30) for i, u in enumerate(INPUTS)]
GAIN = np.hstack(INPUTS) @ np.hstack(LOGS) / (np.hstack(INPUTS) ** 2).sum()
PUSHES = np.zeros(30)


def model_of(move):
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=gb.Additive(move, gb.Gaussian(cov=0.5)),
        measurement=gb.Additive(1, gb.Gaussian(cov=0.5)),
    )


class Car:
    gain, u = 0.0, INPUTS[0]

    def move(self, x, k):
        return 0 * x + self.gain * self.u[k - 1]

    def build(self, gain, log):
        self.gain, self.u = gain, log
        return model_of(self.move)


def by_global(gain, log):
    global PUSHES
    PUSHES = gain * log
    return model_of(lambda x, k: 0 * x + PUSHES[k - 1])


def in_place(pushes):
    def build(gain, log):
        pushes[:] = gain * log
        return model_of(lambda x, k: 0 * x + pushes[k - 1])

    return build


def one_model(car):
    model = model_of(car.move)

    def build(gain, log):
        car.gain, car.u = gain, log
        return model

    return build


BUILDS = {
    "object": Car().build,
    "global": by_global,
    "array": in_place(np.zeros(30)),
    "one model": one_model(Car()),
}


@pytest.mark.parametrize(
    ("kind", "compiled"),
    [
        ("object", True),
        ("one model", True),
        pytest.param("global", True, marks=pytest.mark.slow),
        pytest.param("array", True, marks=pytest.mark.slow),
        pytest.param("object", False, marks=pytest.mark.slow),
    ],
)
def test_the_fit_is_that_of_least_squares_and_its_model_lasts(kind, compiled):
    fitted = fit(BUILDS[kind], LOGS, {"gain": 1.0}, log=INPUTS, compile=compiled)
    assert fitted.parameters["gain"] == pytest.approx(GAIN, 1e-5)
    misses = np.array(LOGS) - GAIN * np.array(INPUTS)
    each_log = -(misses**2 + np.log(2 * np.pi)).sum(1) / 2
    assert fitted.log_likelihood == pytest.approx(each_log.sum())
    BUILDS[kind](-5.0, INPUTS[1])
    assert gb.estimate(fitted.model, LOGS[0], "ekf").log_likelihood == pytest.approx(each_log[0])


def test_a_model_that_cannot_be_copied_comes_with_a_warning():
    car = Car()
    car.lock = threading.Lock()
    with pytest.warns(gb.GpboundsWarning, match="only until build is called again"):
        fitted = fit(car.build, np.array(LOGS)[..., None], {"gain": 1.0}, log=INPUTS)
    assert car.gain == fitted.parameters["gain"] == pytest.approx(GAIN, 1e-5)


MODEL_FILE = """
import gpbounds as gb

shared = {}

def move(x, k):
    return 0 * x + shared["gain"] * shared["u"][k - 1]

def build(log, gain=2.0):
    shared.update(gain=gain, u=log["u"])
    half = gb.Gaussian(cov=0.5)
    parts = {"transition": gb.Additive(move, half), "measurement": gb.Additive(1, half)}
    return gb.Model(states=["x"], prior=half, **parts)
"""


@pytest.mark.slow
@pytest.mark.parametrize("command", ["check", "fit free=[gain] compile=false"])
def test_each_log_and_each_filter_has_its_own_model_on_the_command_line(cli, tmp_path, command):
    (tmp_path / "car.py").write_text(MODEL_FILE)
    for i, (u, y) in enumerate(zip(INPUTS, LOGS, strict=True)):
        pd.DataFrame({"u": u, "y": y, "x": 2 * u}).to_csv(tmp_path / f"log{i}.csv", index=False)
    files = f"model.file={tmp_path}/car.py log.file={tmp_path}/log*.csv out={tmp_path}/out"
    filters = "estimator=[ekf,ukf] +estimator.ukf.model.args.gain=7"
    cli(f"{command} {files} log.y=y log.truth.x=x {filters}")
    metrics = pd.read_csv(tmp_path / "out/metrics.csv").query("component == 'all'")
    values = metrics.set_index(["source", "metric"]).value
    u, y, gain = np.hstack(INPUTS), np.hstack(LOGS), GAIN if "fit" in command else 2
    wanted = -((y - gain * u) ** 2 + np.log(2 * np.pi)).sum() / 2
    assert values["ekf", "log_likelihood"] == pytest.approx(wanted, 1e-5)
    assert values["ukf", "rmse"] == pytest.approx(
        np.mean(((7 * u + y) / 2 - 2 * u) ** 2) ** 0.5, 1e-5
    )
