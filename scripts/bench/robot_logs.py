"""Filtering, fitting and repairing the robot's log, beside JAX.

The log is read from the folder GPBOUNDS_TEST_DATA, and is left out without it.
"""

import json
import os
import runpy
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from harness import REPEATS, START, peak_mib
from navigation_models import DEVIATIONS, robot, robot_model
from scipy.io import loadmat
from sides import ROOT, Timing, in_jax, timing
from studies import judged

import gpbounds as gb

STARTS = np.array([0.066485, 0.031623, 0.090477, 0.030006, 0.025912])  # as stated, and some slip
SPELLINGS = {"one": "one measurement", "sensors": "17 sensors"}


def _file() -> Path:
    return Path(os.environ["GPBOUNDS_TEST_DATA"], "robot-landmarks/dataset2.mat")


@contextmanager
def _saved_log(deviations: object) -> Iterator[Path]:
    log = loadmat(_file(), squeeze_me=True)
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "log.npz")
        np.savez(saved, deviations=deviations, **{n: log[n] for n in log if n[0] != "_"})
        yield saved


def _beside_jax(work: str, task: str, deviations: object, most: float) -> list[bool]:
    with _saved_log(deviations) as saved:
        other, met = in_jax(task, 1, saved), []
        for spelling, label in SPELLINGS.items():
            own = timing([sys.executable, __file__, work, saved, spelling])
            met.append(judged(f"JAX, warm; {label}", own, other, most))
            met.append(abs(own.rmse / other.rmse - 1) < 1e-4)
    return met


def robot_log() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("one EKF pass over the robot's log (ours with the model built anew)")
    return _beside_jax("pass", "robot plain", DEVIATIONS, 1 / 1.5)


def robot_fit() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("fitting five deviations to the robot's log (ours with standard errors and the check)")
    return _beside_jax("fit", "robot fit", STARTS, 1 / 4)


def robot_repair() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("repairing the robot with the truth of its first half (our result is of the second)")
    with _saved_log(STARTS) as saved:
        other = in_jax("robot fit", 1, saved)
    log = loadmat(_file(), squeeze_me=True)
    y = robot(log, STARTS)[1]
    truth = np.column_stack([log[f"{name}_true"] for name in ("x", "y", "th")])
    truth = np.where(log["true_valid"][:, None] == 1, truth, np.nan)[1:]
    is_early = np.arange(len(y))[:, None] < len(y) // 2
    build = runpy.run_path(str(ROOT / "examples/robot.py"))["build"]
    starts = dict(zip(["speed", "slip", "turn", "range", "bearing"], STARTS, strict=True))
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, GPBOUNDS_CACHE=empty):
        done = gb.repair(build, y, starts, log=log, truth=np.where(is_early, truth, np.nan))
    seconds = time.perf_counter() - start
    later = gb.check(done.model, y, done.estimator, truth=np.where(is_early, np.nan, truth))
    real, claimed, _ = later.record["grade"]["errors"]["position"]
    print(done, *str(later).splitlines()[:3], sep="\n")
    is_true = real <= 0.022 and 1 / 1.4 <= real / claimed <= 1.4
    print(f"  target 0.022 m, claimed within a factor of 1.4, {'met' if is_true else 'MISSED'}")
    own = Timing(seconds, seconds, peak_mib(), real)
    return [is_true, judged("JAX's plain fit, warm", own, other, 30)]


def robot_scaling() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("the same fit on simulated logs of the robot's length, and ten times that")
    short, long = (timing([sys.executable, __file__, times, _file()]) for times in (1, 10))
    print(f"  {short.seconds:.1f} and {long.seconds:.1f} s, {short.mib:.0f} and {long.mib:.0f} MiB")
    return [long.seconds < 15 * short.seconds and long.mib < 10 * short.mib]


def _longer(file: str, times: int) -> dict[str, np.ndarray]:
    """The robot's inputs and silences again and again, with readings drawn from the model."""
    log = loadmat(file, squeeze_me=True)
    log |= {name: np.concatenate([log[name]] * times) for name in ("v", "om", "r", "b")}
    model, y = robot(log, DEVIATIONS)
    runs = gb.simulate(model, runs=1, steps=len(y))
    x, drawn = runs.x[0], runs.y[0]
    log["r"][1:], log["b"][1:] = np.split(np.where(np.isnan(y), 0, drawn), 2, axis=1)
    return log | {"x_true": x[:, 0], "y_true": x[:, 1], "deviations": STARTS}


def _robot_work(work: str, saved: str, spelling: str = "one") -> None:
    log = _longer(saved, int(work)) if work.isdigit() else dict(np.load(saved))
    with_sensors = spelling == "sensors"
    y = robot(log, log["deviations"], with_sensors)[1]

    def build(spread: np.ndarray) -> gb.Model:
        return robot_model(log, spread, with_sensors)

    times = []
    for _ in range(1 + (1 if work.isdigit() else REPEATS)):
        start = time.perf_counter()
        if work == "pass":
            mean = gb.estimate(build(log["deviations"]), y, "ekf").mean
            times.append(time.perf_counter() - start)
        else:
            fitted = gb.fit(build, y, {"spread": log["deviations"]}, "ekf", progress=False)
            times.append(time.perf_counter() - start)
            mean = gb.estimate(fitted.model, y, "ekf").mean
    squares = (mean[:, 0] - log["x_true"][1:]) ** 2 + (mean[:, 1] - log["y_true"][1:]) ** 2
    first = time.perf_counter() - START - sum(times[1:])
    print(json.dumps(Timing(min(times), first, peak_mib(), squares.mean() ** 0.5)._asdict()))


if __name__ == "__main__":
    _robot_work(*sys.argv[1:])
