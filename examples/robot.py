"""A wheeled robot that measures ranges and bearings to 17 landmarks, from its recorded log.

The log is Barfoot's dataset2.mat. The arguments are standard deviations, by default those that the
file states. docs/logs.md has the commands.
"""

import numpy as np

import gpbounds as gb


def build(log, speed=0.0664850, slip=0.0, turn=0.0904770, range=0.0300060, bearing=0.0259120):
    (east, north), arm = log["l"].T, float(log["d"])

    def move(x, w, k, v, om):
        ahead, cosine, sine = v + w[0], np.cos(x[2]), np.sin(x[2])
        return (
            x[0] + 0.1 * (ahead * cosine - w[1] * sine),
            x[1] + 0.1 * (ahead * sine + w[1] * cosine),
            x[2] + 0.1 * (om + w[2]),
        )

    def sense(x, k):
        dx, dy = east - x[0] - arm * np.cos(x[2]), north - x[1] - arm * np.sin(x[2])
        return np.concatenate([np.hypot(dx, dy), np.arctan2(dy, dx) - x[2]])

    start = [log[name][0] for name in ("x_true", "y_true", "th_true")]
    odometry = gb.Gaussian(cov=np.square([speed, slip, turn]))
    noise = gb.Gaussian(cov=np.repeat([range, bearing], 17) ** 2)
    return gb.Model(
        states=["x", "y", "heading"],
        groups={"position": ["x", "y"]},
        units={"position": "m", "heading": "rad"},
        inputs={"v": log["v"][1:], "om": log["om"][1:]},  # The first row belongs to the prior.
        dt=0.1,
        prior=gb.Gaussian(start, cov=[1, 1, 0.1]),
        transition=gb.Driven(move, odometry, angles=[2], names=["speed", "slip", "turn"]),
        measurement=gb.Additive(
            sense, noise, angles=np.arange(17, 34), names=["range"] * 17 + ["bearing"] * 17
        ),
    )
