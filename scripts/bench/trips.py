"""`best` on the recorded trip of Barfoot's robot, beside the `check` of that log.

Both are whole commands with filled caches. The log is read from the folder GPBOUNDS_TEST_DATA.
"""

import os
import sys
import tempfile
from pathlib import Path

from long_logs import cost_of_command
from navigation_models import DEVIATIONS
from sides import ROOT

import gpbounds as gb

TIMES, MOST_MIB, WIDEST = 10, 1024, 0.05
NOISES = "speed", "slip", "turn", "range", "bearing"


def robot_trip() -> list[bool]:
    if "GPBOUNDS_TEST_DATA" not in os.environ:
        return []
    print("best on the robot's recorded trip, beside check")
    log = Path(os.environ["GPBOUNDS_TEST_DATA"], "robot-landmarks/dataset2.mat")
    keys = [f"model.file={ROOT / 'examples/robot.py'}", f"log.file={log}", "log.y=[r,b]"]
    keys += ["log.missing=0", "log.first_step=0"]
    keys += [f"+model.args.{name}={value}" for name, value in zip(NOISES, DEVIATIONS, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        for turn in "first", "second":
            checked, out = Path(folder, f"{turn} check"), Path(folder, f"{turn} run")
            check = cost_of_command(ROOT, cache, "check", *keys, f"out={checked}")
            words = "--config", str(checked), "tracks=recorded", "bound=best", f"out={out}"
            best = cost_of_command(ROOT, cache, "run", *words)
        width = max(gb.load(out).record["best"]["width"].values())
    ratio = best.wall / check.wall
    met = ratio < TIMES and best.mib < MOST_MIB and width <= WIDEST
    print(f"  check: {check}", f"  best: {best}", sep="\n")
    print(f"  {ratio:.1f} times as long, and {width:.2%} wide", end="")
    print(f"  target {TIMES} times, {MOST_MIB:,} MiB and {WIDEST:.0%} {'met' if met else 'MISSED'}")
    return [met]


if __name__ == "__main__":
    sys.exit(not all(robot_trip()))
