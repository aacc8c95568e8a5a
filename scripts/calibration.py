"""How often intervals cover, true models are doubted, and faults are caught.

python -m scripts.calibration [LOGS]
"""

import inspect
import sys
import warnings

import numpy as np

import gpbounds as gb
from scripts.log_models import counting, linear, nonlinear

STEPS = 300
MODELS = {"linear": linear, "nonlinear": nonlinear, "counting": counting}


def defaults(build):
    return {name: inspect.signature(build).parameters[name].default for name in "qr"}


def faults(build):
    """What the true system has in place of the model's values."""
    noise = "q" if build is counting else "r"
    doubled = {noise: 4 * defaults(build)[noise]}  # in standard deviation
    return {
        "true model": {},
        "doubled noise": doubled,
        "bias": {"bias": 1},
        "time step": {"dt": 1.5},
    }


def logs_of(build, count, **truth):
    return gb.simulate(build(**truth), runs=count, steps=STEPS, seed=1).y


def doubted(build, count, **truth):
    checks = (gb.check(build(), y, seed=i) for i, y in enumerate(logs_of(build, count, **truth)))
    return np.mean([not check.record["believable"] for check in checks])


def covered(build, count):
    """For q and r: the share of the intervals that hold the truth, from starts 100 times off."""
    true = defaults(build)
    hits = []
    rng = np.random.default_rng(0)
    for seed, y in enumerate(logs_of(build, count)):
        starts = {name: value * 100.0 ** rng.choice([-1, 1]) for name, value in true.items()}
        with warnings.catch_warnings(action="ignore", category=gb.GpboundsWarning):
            intervals = gb.fit(build, y, starts, seed=seed, progress=False).intervals
        hits.append([intervals[name][0] < true[name] < intervals[name][1] for name in true])
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for name, build in MODELS.items():
        if name in (sys.argv[2:] or MODELS):
            shares = (
                f"{kind} {doubted(build, count, **own):.0%}" for kind, own in faults(build).items()
            )
            print(f"{name}, doubted: {', '.join(shares)}", flush=True)
            print(
                "{}, covered: q {:.0%}, r {:.0%}".format(name, *covered(build, count)), flush=True
            )
