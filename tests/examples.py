"""The files in examples/, and scenes made from them."""

import runpy
from pathlib import Path

import numpy as np

import gpbounds as gb

EXAMPLES = Path(__file__).parent.parent / "examples"
Q = 0.01 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
R = np.diag([25, 1e-4])


def example(name):
    """The `build` of one of the files."""
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["build"]


def radar(start=(800, 2, 300, -4), at=0.0, facing=0.0, unit=1.0, dt=1.0, analytic=False, **more):
    """A radar at (at, at), whose bearing is zero towards `facing`, in lengths of `unit`."""

    def move(x, k):
        return x[0] + dt * x[1], x[1], x[2] + dt * x[3], x[3]

    def sense(x, k):
        east, north = x[0] - at, x[2] - at
        c, s = float(np.cos(facing)), float(np.sin(facing))
        return np.hypot(east, north), np.arctan2(c * north - s * east, c * east + s * north)

    def slope(x, k):
        east, north = x[0] - at, x[2] - at
        r = np.hypot(east, north)
        return [[east / r, 0, north / r, 0], [-north / r**2, 0, east / r**2, 0]]

    motion = np.kron(np.eye(2), [[1, dt], [0, 1]]) if analytic else move
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py")},
        prior=gb.Gaussian(
            unit * np.array(start) + [at, 0, at, 0], cov=unit**2 * np.array([100, 1, 100, 1])
        ),
        transition=gb.Additive(motion, gb.Gaussian(cov=unit**2 * Q)),
        measurement=gb.Additive(
            sense, gb.Gaussian(cov=R * [unit**2, 1]), slope if analytic else None, angles=[1]
        ),
        **more,
    )


def falling_body():
    """Height, speed and ballistic coefficient, in feet and seconds, with no process noise."""

    def move(x, k):
        h, v, beta = x
        drag = 0.0034 * 32.2 * v * v * np.exp(-h / 22000) / (2 * beta)
        return h + 0.1 * v, v + 0.1 * (drag - 32.2), beta

    return gb.Model(
        states=("h", "v", "beta"),
        prior=gb.Gaussian([200_000, -6000, 500], cov=[625, 20_000, 2500]),
        transition=gb.Additive(move, gb.Gaussian(cov=[0, 0, 0])),
        measurement=gb.Additive([[1, 0, 0]], gb.Gaussian(cov=625)),
    )


def scalar(sense, variance=0.01, move=((0.95,),), **more):
    """The scalar problems of the reference values: x' = 0.95 x + N(0, 0.1) from N(0, 1)."""
    return gb.Model(
        states=("x",),
        prior=gb.Gaussian(cov=1),
        transition=gb.Additive(move, gb.Gaussian(cov=0.1)),
        measurement=gb.Additive(sense, gb.Gaussian(cov=variance)),
        **more,
    )


def compass(noise=2.0):
    """A heading that is all but unknown at first, and is measured poorly."""
    return gb.Model(
        states=("heading",),
        prior=gb.Gaussian([3], cov=4),
        transition=gb.Additive(lambda x, k: x + 0.3, gb.Gaussian(cov=0.3), angles=[0]),
        measurement=gb.Additive(lambda x, k: x, gb.Gaussian(cov=noise), angles=[0]),
    )
