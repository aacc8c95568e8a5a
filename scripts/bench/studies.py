"""Whole studies beside JAX, beside the release, and beside other studies of our own."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sides import ROOT, Timing, in_jax, ours, release_folder, released

RADAR, PENDULUM = (f"model=python model.file=examples/{name}.py" for name in ("radar", "pendulum"))
EKF = f"{PENDULUM} estimator=ekf bound=none runs=10000 steps=400"
BOUND = f"{RADAR} estimator=none runs=100000"
GROWTH, FILTER = "model=growth runs=10240", f"{RADAR} bound=none runs=5120"
ONE_POINT = FILTER.replace("examples/radar", "scripts/bench/one_point_radar")
CASE3 = "model=case3 runs=512"


NO_SLOWER = 1.1  # Times differ by as much between two runs of the same code.


class Side(NamedTuple):
    name: str
    measure: Callable[[], Timing]
    most: float | None = None  # the target for our time over this side's


def _ours(keys: str) -> Callable[[], Timing]:
    return partial(ours, *keys.split())


def _jax(study: str, runs: int, most: float | None) -> list[Side]:
    ways = ("plain", "tuned") if most else ("tuned",)
    return [Side(f"JAX, {way}", partial(in_jax, f"{study} {way}", runs), most) for way in ways]


WARM = {
    "pendulum EKF, 10,000 runs": (EKF, _jax("pendulum", 10_000, 1 / 3)),
    "radar pcrb, 100,000 runs": (BOUND, _jax("bound", 100_000, 1)),
    "growth filter, 10,240 runs": (f"{GROWTH} bound=none", _jax("growth", 10_240, None)),
    "radar filter, 5,120 runs": (FILTER, _jax("radar", 5120, None)),
    "the radar for one point": (ONE_POINT, [Side("in NumPy", _ours(FILTER), 1.2)]),
    "hidden_truth on case3": (
        f"{CASE3} estimator=none bound=hidden_truth bound.hidden_truth.particles=1000",
        [Side("pf", _ours(f"{CASE3} bound=none"), 1.5)],
    ),
    "B1, B2, B4 and pf on growth": (
        f"{GROWTH} bound=[pcrb,marginal,marginal_conditional]",
        [Side("pf alone", _ours(f"{GROWTH} bound=none"))],
    ),
}


def command(package: Path, keys: str, cache: str, kept: Path | None = None) -> Timing:
    """`gpbounds run` from start to end, with all its caches in the folder `cache`."""
    env = {"GPBOUNDS_CACHE": cache, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(package)}
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, "-P", "-m", "gpbounds", "run", *keys.split(), f"out={kept or out}"]
        start = time.perf_counter()
        done = subprocess.run(
            words, env=os.environ | env, cwd=ROOT, check=True, capture_output=True, text=True
        )
    first = re.search(r"pf, RMSE\s+([\d.]+)", done.stdout)
    return Timing(time.perf_counter() - start, 0, 0, float(first[1]) if first else float("nan"))


def judged(name: str, own: Timing, other: Timing, most: float | None) -> bool:
    share = own.seconds / other.seconds
    met = most is None or share <= most
    target = f"  target {most:.2f} {'met' if met else 'MISSED'}" if most else ""
    print(
        f"  {name:26}{other.seconds:8.3f}{own.seconds:8.3f}{share:7.2f}"
        f"{other.rmse:9.4f}{own.rmse:9.4f}{target}",
        flush=True,
    )
    return met


def _start_up() -> list[bool]:
    firsts = []
    laters = []
    for package in ROOT, release_folder():
        with tempfile.TemporaryDirectory() as cache:
            firsts.append(command(package, "model=case3", cache))
            again = [command(package, "model=case3", cache) for _ in range(3)]
            laters.append(min(again))
    print("start-up of gpbounds run model=case3")
    return [
        judged("the release, with no cache", *firsts, NO_SLOWER),
        judged("the release, later", *laters, NO_SLOWER),
    ]


def _new_models() -> list[bool]:
    """From the first import to the first result, with no machine code of that model at hand."""
    met = []
    print("a new model's first run")
    for keys, study, runs in (EKF, "pendulum", 10_000), (BOUND, "bound", 100_000):
        with tempfile.TemporaryDirectory() as cache:
            own = ours(*keys.split(), GPBOUNDS_CACHE=cache)
        sides = (t._replace(seconds=t.warming) for t in (own, in_jax(f"{study} plain", runs)))
        met.append(judged(f"JAX's first, {study}", *sides, 1))
    return met


def compare_studies(only: str) -> bool:
    print(f"  {'beside':26}{'its s':>8}{'our s':>8}{'share':>7}{'result':>9}{'ours':>9}")
    met = []
    for name, (keys, peers) in WARM.items():
        if name.startswith(only):
            print(name)
            # In turn, so that a busy spell of the machine does not fall on one side alone.
            sides = [*peers, Side("the release", partial(released, *keys.split()), NO_SLOWER)]
            measures = [_ours(keys), *(side.measure for side in sides)]
            rounds = [[measure() for measure in measures] for _ in range(2)]
            own, *others = map(min, zip(*rounds, strict=True))
            met += [judged(s.name, own, t, s.most) for s, t in zip(sides, others, strict=True)]
    met += _new_models() if "first".startswith(only) else []
    return all(met + (_start_up() if "start-up".startswith(only) else []))
