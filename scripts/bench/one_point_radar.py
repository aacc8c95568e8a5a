"""The model of examples/radar.py, written for one point with `math`."""

import math

import numpy as np

import gpbounds as gb

F = np.kron(np.eye(2), [[1, 1], [0, 1]])


def move(x, k):
    return F @ x


def sense(x, k):
    return [math.hypot(x[0], x[2]), math.atan2(x[2], x[0])]


def build():
    noise = 0.01 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py"), "velocity": ("vx", "vy")},
        prior=gb.Gaussian(mean=[800, 2, 300, -4], cov=np.diag([100, 1, 100, 1])),
        transition=gb.Additive(move, gb.Gaussian(cov=noise)),
        measurement=gb.Additive(sense, gb.Gaussian(cov=np.diag([25, 1e-4])), angles=[1]),
    )
