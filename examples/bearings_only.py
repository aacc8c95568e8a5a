"""A ship takes bearings of a target. The range stays unknown until the ship turns.

python examples/bearings_only.py
gpbounds run model=python model.file=examples/bearings_only.py estimator=[ekf,ukf] steps=40
"""

import numpy as np

import gpbounds as gb

PERIOD, SPEED = 30, 5  # s, m/s


def build(turn_at=15, detection_probability=0.9):
    def bearing(x, k):
        px, _, py, _ = x
        east, north = min(k, turn_at), max(k - turn_at, 0)  # steps on each leg
        return np.arctan2(py - north * PERIOD * SPEED, px - east * PERIOD * SPEED)

    motion = np.kron(np.eye(2), [[1, PERIOD], [0, 1]])
    noise = 1e-4 * np.kron(np.eye(2), [[PERIOD**3 / 3, PERIOD**2 / 2], [PERIOD**2 / 2, PERIOD]])
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py"), "velocity": ("vx", "vy")},
        units={"position": "m", "velocity": "m/s"},
        prior=gb.Gaussian(mean=[-5000, 2, 500, -1], cov=np.square([800, 1, 200, 1])),
        transition=gb.Additive(motion, gb.Gaussian(cov=noise)),
        measurement=gb.Additive(bearing, gb.Gaussian(cov=np.radians(1) ** 2), angles=[0]),
        detection_probability=detection_probability,
    )


if __name__ == "__main__":
    bounds = {"pcrb": {"smoothing": True}}
    result = gb.run(build(), estimators=["ekf", "ukf"], bounds=bounds, steps=40)
    print(result.metrics.query("k == 40 and component == 'position'"))
    result.plot().savefig("bearings_only.png")
