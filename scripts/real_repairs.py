"""How true the claims of a repaired model are on the half of a real log whose truth it never saw.

Usage: python -m scripts.real_repairs FOLDER [camera] [attitude]

FOLDER has starry-night/dataset3.mat and broad/07_undisturbed_fast_rotation_B.mat.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import gpbounds as gb

EXAMPLES = Path(__file__).parents[1] / "examples"


def camera(folder, example):
    log = loadmat(folder / "starry-night/dataset3.mat", squeeze_me=True)
    starts = {"speed": 1.0, "rate": 1.0, "pixel": 1.0}
    return log, example["pixels"](log), example["true_poses"](log)[1:], starts


def attitude(folder, example):
    """The truth is that of the attitude, while the sensor moves."""
    log = loadmat(folder / "broad/07_undisturbed_fast_rotation_B.mat", squeeze_me=True)
    y, moves = np.hstack([log["imu_acc"], log["imu_mag"]]), log["movement"] > 0
    truth = np.full((len(y), 7), np.nan)
    truth[moves, :4] = log["opt_quat"][moves]
    return log, y, truth, {"gyroscope": 0.01, "accelerometer": 2.0, "magnetometer": 5.0}


LOGS = {"camera": camera, "attitude": attitude}


def halves(truth):
    known = np.flatnonzero(np.isfinite(truth).any(1))
    is_early = np.arange(len(truth))[:, None] < known[len(known) // 2]
    return np.where(is_early, truth, np.nan), np.where(is_early, np.nan, truth)


def rows(name, folder):
    example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    build, (log, y, truth, starts) = example["build"], LOGS[name](folder, example)
    plain = gb.fit(build, y, starts, "ekf", log=log, progress=False).model
    first, second = halves(truth)
    for half, given, unseen in ("first", first, second), ("second", second, first):
        repair = gb.repair(build, y, starts, log=log, truth=given)
        print(repair, file=sys.stderr)
        before, after = (
            gb.check(model, y, estimator, truth=unseen).record["grade"]["errors"]
            for model, estimator in ((plain, "ekf"), (repair.model, repair.estimator))
        )
        for component in after:
            sizes = (f"{size:.3g}" for size in (*before[component][:2], *after[component][:2]))
            yield [name, half, component, *sizes]


if __name__ == "__main__":
    print("| log | truth of | error of | plain fit: real | claimed | repaired: real | claimed |")
    print("| --- " * 7 + "|")
    for name in sys.argv[2:] or LOGS:
        for row in rows(name, Path(sys.argv[1])):
            print(f"| {' | '.join(row)} |", flush=True)
