"""Models of real size, beside JAX, beside `compile=false`, and as the states grow.

The robot's log is read from the folder GPBOUNDS_TEST_DATA, and is left out without it.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import REPEATS, START, peak_mib
from navigation_models import robot
from scipy.io import loadmat
from sides import ROOT, Timing, in_jax, ours, release_folder, timing
from studies import command, judged

import gpbounds as gb

INERTIAL = "model=python model.file=examples/inertial.py steps=6000 runs=256 estimator=ekf"
CHAIN = "model=python model.file=scripts/bench/navigation_models.py steps=30 runs=64"
TUTORIAL = "model=python model.file=examples/cart.py estimator=ekf bound=[pcrb,best]"
WORKS = {"ekf": "estimator=ekf bound=none", "pf": "estimator=pf bound=none"}
WORKS["pcrb"] = "estimator=none bound=pcrb"
DEVIATIONS = 0.10635, 0.07087, 0.12270, 0.02676, 0.01425


def _first(found: Timing) -> Timing:
    return found._replace(seconds=found.warming)


def _cold(keys: str) -> Timing:
    with tempfile.TemporaryDirectory() as cache:
        return ours(*keys.split(), GPBOUNDS_CACHE=cache, NUMBA_CACHE_DIR=cache)


def inertial() -> list[bool]:
    print("inertial EKF, 256 runs of 6,000 steps (our result is of all states and steps)")
    own, plain = _cold(f"{INERTIAL} bound=none"), in_jax("inertial plain", 256)
    met = [
        judged("JAX, plain", own, plain, 1 / 3),
        judged("JAX, tuned", own, in_jax("inertial tuned", 256), None),
        judged("JAX's first", _first(own), _first(plain), 1),
    ]
    with tempfile.TemporaryDirectory() as cache:
        seconds = command(ROOT, f"{INERTIAL} bound=best", cache, out := Path(cache, "out")).seconds
        last = gb.load(out).metrics.query("k == 6000 and component == 'horizontal'")
    low, high = last.value[last.source == "best"]
    met.append(seconds < 120 and high < 1.05 * low)
    print(f"  best: {high / low - 1:.1%} wide at the last step, in {seconds:.0f} s", end="")
    print(f"  target 5% in 120 s {'met' if met[-1] else 'MISSED'}")
    return met


def robot_log() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("one EKF pass over the robot's log")
    file = Path(os.environ["GPBOUNDS_TEST_DATA"], "robot-landmarks/dataset2.mat")
    log = {
        name: values for name, values in loadmat(file, squeeze_me=True).items() if name[0] != "_"
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savez(saved := Path(folder, "log.npz"), deviations=DEVIATIONS, **log)
        own, other = timing([sys.executable, __file__, saved]), in_jax("robot plain", 1, saved)
    # Its first call alone, without the imports.
    first = other._replace(seconds=other.warming - other.importing)
    return [judged("JAX's first call", own, first, 1 / 2), judged("JAX, warm", own, other, None)]


def _estimate(saved: str) -> None:
    model, y = robot(log := dict(np.load(saved)), DEVIATIONS)
    times = []
    for _ in range(1 + REPEATS):
        start, mean = time.perf_counter(), gb.estimate(model, y, "ekf").mean
        times.append(time.perf_counter() - start)
    squares = (mean[:, 0] - log["x_true"][1:]) ** 2 + (mean[:, 1] - log["y_true"][1:]) ** 2
    first = time.perf_counter() - START - sum(times[1:])
    print(json.dumps(Timing(min(times), first, peak_mib(), squares.mean() ** 0.5)._asdict()))


def sizes() -> list[bool]:
    print("a chain of pendulums, 64 runs of 30 steps: later and first runs, in seconds")
    met = []
    for states in 4, 10, 30, 60, 100:
        for name, keys in WORKS.items():
            own = _cold(keys := f"{CHAIN} +model.args.states={states} {keys}")
            print(f"  {name} at {states} states: {own.seconds:.2f} and {own.warming:.2f}")
            if states >= 60:
                slow = _first(_cold(f"{keys} compile=false"))
                met.append(judged("compile=false, first", _first(own), slow, 1.5))
    return met


def tutorial() -> list[bool]:
    print("the tutorial's first run")
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        sides = command(ROOT, TUTORIAL, own), command(release_folder(), TUTORIAL, other)
    return [judged("the release", *sides, 1 / 2)]


def compare_navigation(only: str) -> bool:
    parts = (
        part for part in (inertial, robot_log, sizes, tutorial) if part.__name__.startswith(only)
    )
    return all([met for part in parts for met in part()])  # noqa: C419 (Each must run.)


if __name__ == "__main__":
    _estimate(sys.argv[1])
