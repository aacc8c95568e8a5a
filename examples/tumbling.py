"""A body that starts at any rotation and tumbles. It sees two directions of the world, poorly.

gpbounds run model=python model.file=examples/tumbling.py steps=20 runs=256 estimator=ekf \\
    estimator.ekf.iterations=10 bound=best
"""

import numpy as np
from scipy.spatial.transform import Rotation

import gpbounds as gb

UP, NORTH = [0, 0, 1], [1, 0, 0]


def build(turn=(0.1, 0.2, -0.05), wobble=0.05, up=0.3, north=1.0):
    """`turn` is the rotation vector of each step. The others are standard deviations."""

    def move(x, w, k):
        return (Rotation.from_quat(x) * Rotation.from_rotvec(turn + w)).as_quat()

    def sense(x, k):
        return Rotation.from_quat(x).apply([UP, NORTH], inverse=True).ravel()

    noise = gb.Gaussian(cov=np.repeat([up, north], 3) ** 2)
    return gb.Model(
        states=["qx", "qy", "qz", "qw"],  # SciPy's order
        rotations={"attitude": ["qw", "qx", "qy", "qz"]},
        prior=gb.Gaussian([0, 0, 0, 1], cov=[np.inf] * 3),
        transition=gb.Driven(move, gb.Gaussian(cov=[wobble**2] * 3), names=["wobble"] * 3),
        measurement=gb.Additive(sense, noise, names=["up"] * 3 + ["north"] * 3),
    )


if __name__ == "__main__":
    filters = {"ekf": {"iterations": 10}, "pf": {"particles": 4000}}
    result = gb.run(build(), estimators=filters, bounds="best", runs=256, steps=20)
    print(result)
    result.plot().savefig("tumbling.png")
