"""A train that runs into a tunnel, where satellite fixes end and an odometer must carry on."""

import numpy as np

import gpbounds as gb


def build(slip=0.1, scale=0.003, knows_scale=True):
    """`slip` is the odometer's noise in m/s, and `scale` the deviation of its constant error."""
    size = 3 if knows_scale else 2

    def odometer(x, k):
        return x[1] + 20 * x[2] if knows_scale else x[1]

    push = np.array([[1 / 3, 1 / 2, 0], [1 / 2, 1, 0], [0, 0, 0]]) * 0.05
    glide = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    fix = gb.Additive(np.eye(1, size), gb.Gaussian(cov=1.5**2))
    return gb.Model(
        states=["position", "speed", "scale"][:size],
        units={"position": "m", "speed": "m/s"},
        dt=1.0,
        prior=gb.Gaussian([0, 20, 0][:size], cov=[25, 1, scale**2][:size]),
        transition=gb.Additive(glide[:size, :size], gb.Gaussian(cov=push[:size, :size])),
        measurement=[
            gb.Sensor(fix, due=lambda k: k <= 60),
            gb.Sensor(gb.Additive(odometer, gb.Gaussian(cov=slip**2))),
        ],
    )
