"""Models of real size, beside JAX, beside `compile=false`, and as the states grow.

The robot's log is read from the folder GPBOUNDS_TEST_DATA, and is left out without it.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import REPEATS, START, peak_mib
from long_logs import drive
from navigation_models import DEVIATIONS, cart, robot, robot_model
from scipy.io import loadmat
from sides import ROOT, Timing, in_jax, ours, release_folder, timing
from studies import command, judged
from trips import robot_trip

import gpbounds as gb

INERTIAL = "model=python model.file=examples/inertial.py steps=6000 runs=256 estimator=ekf"
CHAIN = "model=python model.file=scripts/bench/navigation_models.py steps=30 runs=64"
TUTORIAL = "model=python model.file=examples/cart.py estimator=ekf bound=[pcrb,best]"
WORKS = {"ekf": "estimator=ekf bound=none", "pf": "estimator=pf bound=none"}
WORKS["pcrb"] = "estimator=none bound=pcrb"
STARTS = np.array([0.066485, 0.031623, 0.090477, 0.030006, 0.025912])  # as stated, and some slip


def _first(timed: Timing) -> Timing:
    return timed._replace(seconds=timed.warming)


def _cold(keys: str) -> Timing:
    with tempfile.TemporaryDirectory() as cache:
        return ours(*keys.split(), GPBOUNDS_CACHE=cache, NUMBA_CACHE_DIR=cache)


def inertial() -> list[bool]:
    print("inertial EKF, 256 runs of 6,000 steps (our result is of all states and steps)")
    own = _cold(f"{INERTIAL} bound=none")
    plain = in_jax("inertial plain", 256)
    met = [
        judged("JAX, plain", own, plain, 1 / 3),
        judged("JAX, tuned", own, in_jax("inertial tuned", 256), None),
        judged("JAX's first", _first(own), _first(plain), 1),
    ]
    with tempfile.TemporaryDirectory() as cache:
        out = Path(cache, "out")
        seconds = command(ROOT, f"{INERTIAL} bound=best", cache, out).seconds
        last = gb.load(out).metrics.query("k == 6000 and component == 'horizontal'")
    low, high = last.value[last.source == "best"]
    met.append(seconds < 120 and high < 1.05 * low)
    print(f"  best: {high / low - 1:.1%} wide at the last step, in {seconds:.0f} s", end="")
    print(f"  target 5% in 120 s {'met' if met[-1] else 'MISSED'}")
    return met


def quaternion() -> list[bool]:
    print("the inertial EKF with a quaternion, beside its twin with Euler angles, and beside JAX")
    print("  (our result is of all states and steps, and JAX's is horizontal at the last step)")
    keys = f"{INERTIAL} bound=none +model.args.quaternion="
    # In turn, so that a busy spell of the machine does not fall on one side alone.
    rounds = [(_cold(f"{keys}true"), _cold(f"{keys}false")) for _ in range(3)]
    own, euler = (min(side) for side in zip(*rounds, strict=True))
    own_first, euler_first = (min(map(_first, side)) for side in zip(*rounds, strict=True))
    other = in_jax("inertial quaternion", 256)
    return [
        judged("Euler angles", own, euler, 1.2),
        judged("Euler angles, first", own_first, euler_first, None),
        judged("JAX, plain", own, other, None),
        judged("JAX's first", own_first, _first(other), None),
    ]


def _robot_sides(work: str, task: str, deviations: object) -> tuple[Timing, Timing]:
    file = Path(os.environ["GPBOUNDS_TEST_DATA"], "robot-landmarks/dataset2.mat")
    log = {
        name: values for name, values in loadmat(file, squeeze_me=True).items() if name[0] != "_"
    }
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "log.npz")
        np.savez(saved, deviations=deviations, **log)
        return timing([sys.executable, __file__, work, saved]), in_jax(task, 1, saved)


def robot_log() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("one EKF pass over the robot's log")
    own, other = _robot_sides("pass", "robot plain", DEVIATIONS)
    # Its first call alone, without the imports.
    first = other._replace(seconds=other.warming - other.importing)
    return [judged("JAX's first call", own, first, 1 / 2), judged("JAX, warm", own, other, None)]


def robot_fit() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("fitting five deviations to the robot's log (ours with standard errors and the check)")
    own, other = _robot_sides("fit", "robot fit", STARTS)
    same = abs(own.rmse / other.rmse - 1) < 1e-4
    print(f"  the RMSE at the optimum: {own.rmse:.7f} and {other.rmse:.7f}")
    return [same, judged("JAX, warm", own, other, 1 / 2)]


def robot_scaling() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("the same fit on simulated logs of the robot's length, and ten times that")
    file = Path(os.environ["GPBOUNDS_TEST_DATA"], "robot-landmarks/dataset2.mat")
    short, long = (timing([sys.executable, __file__, times, file]) for times in (1, 10))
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


def _robot_work(work: str, saved: str) -> None:
    log = _longer(saved, int(work)) if work.isdigit() else dict(np.load(saved))
    model, y = robot(log, log["deviations"])
    times = []
    for _ in range(1 + (1 if work.isdigit() else REPEATS)):
        start = time.perf_counter()
        if work != "pass":
            starts = {"spread": log["deviations"]}
            model = gb.fit(
                lambda spread: robot_model(log, spread), y, starts, "ekf", progress=False
            ).model
            times.append(time.perf_counter() - start)
        mean = gb.estimate(model, y, "ekf").mean
        if work == "pass":
            times.append(time.perf_counter() - start)
    squares = (mean[:, 0] - log["x_true"][1:]) ** 2 + (mean[:, 1] - log["y_true"][1:]) ** 2
    first = time.perf_counter() - START - sum(times[1:])
    print(json.dumps(Timing(min(times), first, peak_mib(), squares.mean() ** 0.5)._asdict()))


def _estimate_cart(y: np.ndarray, named: bool, compile: bool) -> float:
    return gb.estimate(cart(len(y), named), y, "ekf", compile=compile).log_likelihood


def _fit_cart(y: np.ndarray, named: bool) -> float:
    build = partial(cart, len(y), named)
    return gb.fit(build, y, {"deviation": 0.3}, "ekf", progress=False).parameters["deviation"]


def _beside_its_twin(label: str, work: Callable[..., float]) -> bool:
    """The two take turns, so that both meet the same load on the machine."""
    seconds: dict[bool, list[float]] = {True: [], False: []}
    answers = set()
    for named in [True, False] * (1 + REPEATS):
        start = time.process_time()
        answers.add(work(named=named))
        seconds[named].append(time.process_time() - start)
    own, twin = min(seconds[True]), min(seconds[False])
    met = own < 1.1 * twin and len(answers) == 1
    print(f"  {label}: {own:.2f} and {twin:.2f} s, ratio {own / twin:.2f}", end="")
    print(f"  target 1.1 and the same answer {'met' if met else 'MISSED'}")
    return met


def named_inputs() -> list[bool]:
    print("a cart with named inputs, and its twin that indexes by k (CPU time)")
    y = gb.simulate(cart(50_000, named=True), runs=1).y[0]
    works = {
        "EKF, 50,000 steps": partial(_estimate_cart, y, compile=True),
        "EKF with compile=false, 1,000 steps": partial(_estimate_cart, y[:1000], compile=False),
        "fit, 10,000 steps": partial(_fit_cart, y[:10_000]),
    }
    return [_beside_its_twin(label, work) for label, work in works.items()]


def sizes() -> list[bool]:
    print("a chain of pendulums, 64 runs of 30 steps: later and first runs, in seconds")
    met = []
    for states in 4, 10, 30, 60, 100:
        for name, work in WORKS.items():
            keys = f"{CHAIN} +model.args.states={states} {work}"
            own = _cold(keys)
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
    every = inertial, quaternion, robot_log, robot_fit, robot_scaling, drive, named_inputs
    every += robot_trip, sizes, tutorial
    parts = (part for part in every if part.__name__.startswith(only))
    return all([met for part in parts for met in part()])  # noqa: C419 (Each must run.)


if __name__ == "__main__":
    _robot_work(*sys.argv[1:])
