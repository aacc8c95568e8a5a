"""A boat, seen by a radar on the shore at uneven times. Run as a script, it makes up logs."""

import numpy as np
import pandas as pd

import gpbounds as gb


def build(log, push=0.01, range_sd=5.0, bearing_sd=0.005):
    dt = np.diff(log["time"], prepend=log["time"][0])  # The prior is for the first row.

    def move(x, w, k):
        place, velocity, step = x[:2], x[2:], dt[k - 1]
        return np.concatenate([place + step * velocity + step**2 / 2 * w, velocity + step * w])

    def sense(x, k):
        return np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])

    return gb.Model(
        states=["east", "north", "v_east", "v_north"],
        groups={"position": ["east", "north"]},
        units={"position": "m"},
        prior=gb.Gaussian([1500, 800, -2, 3], cov=[400, 400, 1, 1]),
        transition=gb.Driven(move, gb.Gaussian(cov=[push**2] * 2)),
        measurement=gb.Additive(sense, gb.Gaussian(cov=[range_sd**2, bearing_sd**2]), angles=[1]),
    )


def made_up(seed, is_worn=False):
    """A worn radar reads 2% long, and now and then takes the bearing of something else."""
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"time": rng.uniform(1, 3, 300).cumsum().round(2)})
    run = gb.simulate(build(log, 0.08, 12, 0.004), runs=1, steps=len(log), seed=seed)
    log[["range", "bearing"]], log[["gps_east", "gps_north"]] = run.y[0], run.x[0, 1:, :2]
    log.loc[(rng.random(len(log)) < 0.1) | log.time.between(300, 340), ["range", "bearing"]] = None
    if is_worn:
        log["range"] *= 1.02
        log["bearing"] += rng.normal(0, 0.08, len(log)) * (rng.random(len(log)) < 0.05)
    return log.round(4)


if __name__ == "__main__":
    made_up(0).to_csv("boat.csv", index=False)
    made_up(1, is_worn=True).to_csv("worn.csv", index=False)
    made_up(2, is_worn=True).to_csv("next_day.csv", index=False)
