"""Models of real size, beside JAX, beside `compile=false`, and as the states grow."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import REPEATS
from long_logs import drive
from navigation_models import cart
from robot_logs import robot_fit, robot_log, robot_repair, robot_scaling
from sides import ROOT, Timing, in_jax, ours, release_folder
from studies import command, judged
from trips import robot_trip

import gpbounds as gb

INERTIAL = "model=python model.file=examples/inertial.py steps=6000 runs=256 estimator=ekf"
CHAIN = "model=python model.file=scripts/bench/navigation_models.py steps=30 runs=64"
TUTORIAL = "model=python model.file=examples/cart.py estimator=ekf bound=[pcrb,best]"
WORKS = {"ekf": "estimator=ekf bound=none", "pf": "estimator=pf bound=none"}
WORKS["pcrb"] = "estimator=none bound=pcrb"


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
    every += robot_trip, robot_repair, sizes, tutorial
    parts = (part for part in every if part.__name__.startswith(only))
    return all([met for part in parts for met in part()])  # noqa: C419 (Each must run.)
