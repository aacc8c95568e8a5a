"""`gpbounds check` on a simulated drive with 15 states, from start to end.

python scripts/bench/long_logs.py         eight minutes at 100 Hz, beside release 0009b13
python scripts/bench/long_logs.py hour    an hour at 400 Hz, with its memory, and a fit too
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from drive_model import GRAVITY, SPEED
from sides import HERE, ROOT, release_folder

RELEASE, TARGET, ROUNDS = "0009b13", 1 / 3, 3


class Cost(NamedTuple):
    wall: float
    cpu: float
    mib: float

    def __str__(self) -> str:
        return f"{self.wall:.1f} s, {self.cpu:.1f} s of CPU and {self.mib:,.0f} MiB"


def simulated_drive(steps: int, rate: int) -> pd.DataFrame:
    """A car that weaves on level ground, with the model's white noises and a fix each second."""
    rng, dt = np.random.default_rng(0), 1 / rate
    t = dt * np.arange(1, steps + 1)
    push, turn = 0.5 * np.cos(t / 9), 0.1 * np.sin(t / 14) + 0.02 * np.sin(t / 95)
    heading = dt * (turn.cumsum() - turn)  # before each step, as the model takes it
    across = (SPEED + 4.5 * np.sin(t / 9)) * turn
    gained = (push + 1j * across) * np.exp(1j * heading) * dt
    place = ((SPEED + gained.cumsum() - gained / 2) * dt).cumsum()
    still = np.zeros(steps)
    force = np.array([push, across, still + GRAVITY]) + rng.normal(0, 0.01 / dt**0.5, (3, steps))
    rates = np.array([still, still, turn]) + rng.normal(0, 1.75e-4 / dt**0.5, (3, steps))
    fixes = np.array([place.real, place.imag, still]) + rng.normal(0, 0.1, (3, steps))
    fixes[:, np.arange(steps) % rate != 0] = np.nan
    columns = {"Time": t, "dt": still + dt}
    for stem, values in ("accel", force), ("omega", rates), ("", fixes):
        columns |= {stem + axis: row for axis, row in zip("XYZ", values, strict=True)}
    return pd.DataFrame(columns)


def cost_of(package: Path, log: Path, command: str, *keys: str) -> Cost:
    """Each package has its own caches beside the log."""
    cache = log.parent / f"cache of {package.name}"
    given = f"model.file={HERE / 'drive_model.py'}", f"log.file={log}", "log.y=[X,Y,Z]", *keys
    with tempfile.TemporaryDirectory() as out:
        return cost_of_command(package, cache, command, *given, f"out={out}")


def cost_of_command(package: Path, cache: Path, command: str, *keys: str) -> Cost:
    """The `cache` is for machine code and for Python's bytecode."""
    env = os.environ | {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": ""}
    env |= dict.fromkeys(("GPBOUNDS_CACHE", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX"), str(cache))
    words = [sys.executable, "-P", "-m", "gpbounds", command, *keys]
    start = time.perf_counter()
    with subprocess.Popen(words, env=env, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - start
    if status:
        sys.exit(f"gpbounds {command} failed in {package}.")
    mib = usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    return Cost(wall, usage.ru_utime + usage.ru_stime, mib)


def drive() -> list[bool]:
    print("check on a drive of 46,868 steps")
    packages = ROOT, release_folder(RELEASE)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "drive.csv")
        simulated_drive(46_868, rate=100).to_csv(log, index=False)
        # In turn, so that a busy spell of the machine does not fall on one side alone.
        _, *rounds = [[cost_of(p, log, "check") for p in packages] for _ in range(1 + ROUNDS)]
    own, other = (Cost(*costs) for costs in np.median(rounds, axis=0))
    share = Cost(*np.median([np.divide(*sides) for sides in rounds], axis=0))
    met = bool(share.wall <= TARGET)
    print(f"  ours: {own}", f"  release {RELEASE}: {other}", sep="\n")
    print(f"  {share.wall:.3f} of its time, {share.cpu:.3f} of its CPU", end="")
    print(f"  target {TARGET:.3f} {'met' if met else 'MISSED'}")
    return [met]


def hour() -> None:
    steps = 400 * 3600
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "drive.parquet")
        simulated_drive(steps, rate=400).to_parquet(log)
        for words in ["check"], ["fit", "free=[fix]"]:
            cost = cost_of(ROOT, log, *words)
            print(f"{words[0]} on {steps:,} steps: {cost}", end=", ")
            print(f"which is {cost.mib * 2**20 / steps:,.0f} bytes for each step")


if __name__ == "__main__":
    if sys.argv[1:] == ["hour"]:
        hour()
    else:
        sys.exit(not all(drive()))
