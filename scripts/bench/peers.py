"""The same work in gpbounds and in its peers.

    make bench KEYS="survey.train=... only=growth"

The survey.* keys give case 3 its survey. Exits with 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness import PARTICLES
from navigation import compare_navigation
from sides import CORES, Timing, ours, theirs
from studies import RADAR, compare_studies

THREADS_TARGET = 1.7
CLUTTER = "model=python model.file=examples/clutter.py"


class Work(NamedTuple):
    keys: str
    runs: int
    steps: int
    target: float  # beside the fastest of the peers
    peers: list[tuple[str, str, int]]  # library, task, and runs for each core
    particles: int = PARTICLES
    peer_steps: int | None = None


def _filters(name: str, scale: int) -> list[tuple[str, str, int]]:
    return [
        ("particles", name, 200 * scale),
        ("particles", f"{name} ssm", 50 * scale),
        ("cuthbert", name, 100 * scale),
        ("stonesoup", name, 5 * scale),
    ]


TABLES = [
    ("particles", f"case3 {way}", 6) for way in ("RegularGridInterpolator", "map_coordinates")
]
WORKS = {
    "growth": Work("model=growth bound=none", 20_480, 30, 24, _filters("growth", 3)),
    "radar": Work(f"{RADAR} bound=none", 5120, 30, 20, _filters("radar", 1)),
    "case3, exact": Work(
        "model=case3 bound=none",
        1024,
        150,
        10_000,
        [("particles", "case3 scikit-learn", 1)],
        peer_steps=10,
    ),
    "case3, tables": Work("model=case3 bound=none", 1024, 150, 25, TABLES),
    "pendulum": Work(
        "model=pendulum bound=none", 1000, 400, 100, [("filterpy", "pendulum", 100)], 1
    ),
    "pda": Work(f"{CLUTTER} estimator=pda bound=none", 1024, 30, 100, [("stonesoup", "pda", 4)], 1),
    "bound": Work(f"{RADAR} estimator=none", 1000, 30, 100, [("stonesoup", "bound", 100)], 1),
}


def _row(side: str, timing: Timing, ns: float, rest: str = "") -> None:
    print(f"  {side:40}{ns:11,.1f}{timing.warming:9.1f}{timing.mib:7.0f}{rest}", flush=True)


def compare(name: str, work: Work, keys: list[str], scratch: Path) -> bool:
    own = ours(*keys, f"runs={work.runs}", f"steps={work.steps}")
    own_ns = 1e9 * own.seconds / (work.runs * work.steps * work.particles)
    ratios = []
    print(f"{name}: {work.runs:,} runs of {work.steps} steps")
    _row("gpbounds", own, own_ns)
    for peer, task, each in work.peers:
        steps = work.peer_steps or work.steps
        file = scratch / "runs.npz"
        same = ours(file, *keys, f"runs={each * CORES}", f"steps={steps}")
        other = theirs(peer, task, file, each)
        ns = 1e9 * other.seconds / (each * CORES * steps * work.particles)
        ratios.append(ns / own_ns)
        _row(f"{peer}, {task}", other, ns, f"{ratios[-1]:10,.1f}{other.rmse:9.4f}{same.rmse:9.4f}")
    return _judged(min(ratios), work.target)


def _judged(ratio: float, target: float) -> bool:
    print(f"  {ratio:,.2f} times; target {target:,g} {'met' if ratio >= target else 'MISSED'}")
    return ratio >= target


def _keys(name: str, survey: list[str]) -> list[str]:
    keys = WORKS[name].keys.split()
    return [*keys, *survey] if "case3" in name else keys


def threads(survey: list[str]) -> bool:
    met = []
    for name in "growth", "radar", "case3, tables":
        work = WORKS[name]
        keys = [*_keys(name, survey), f"runs={work.runs}"]
        # In turn, so that a busy spell of the machine does not fall on one side alone.
        rounds = [[ours(*keys, f"threads={n}").seconds for n in (1, 2)] for _ in range(2)]
        one, two = map(min, zip(*rounds, strict=True))
        print(f"two threads beside one, {name}: {two:.2f} s and {one:.2f} s")
        met.append(_judged(one / two, THREADS_TARGET))
    return all(met)


def main(words: list[str]) -> int:
    survey = [word for word in words if word.startswith("survey.")]
    only = next((word[5:] for word in words if word.startswith("only=")), "")
    print(f"On {CORES} cores; case 3 is on {'your survey' if survey else 'the generated office'}.")
    print("ns: per step and particle or run. RMSE: the peer's, and ours on the same runs.")
    print(f"  {'':40}{'ns':>11}{'first s':>9}{'MiB':>7}{'ratio':>10}{'RMSE':>9}{'ours':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        met = [
            compare(name, work, _keys(name, survey), Path(scratch))
            for name, work in WORKS.items()
            if name.startswith(only)
        ]
    met += [compare_studies(only), compare_navigation(only)]
    return int(not all([*met, not "threads".startswith(only) or threads(survey)]))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
