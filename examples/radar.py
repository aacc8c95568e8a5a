"""A radar at the origin measures range and bearing.

python examples/radar.py
gpbounds run model=python model.file=examples/radar.py +model.args.q=0.1
"""

import numpy as np

import gpbounds as gb


def move(x, k):
    px, vx, py, vy = x
    return px + vx, vx, py + vy, vy


def sense(x, k):
    px, _, py, _ = x
    return np.hypot(px, py), np.arctan2(py, px)


def build(q=0.01):
    noise = q * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py"), "velocity": ("vx", "vy")},
        units={"position": "m", "velocity": "m/s"},
        prior=gb.Gaussian(mean=[800, 2, 300, -4], cov=np.diag([100, 1, 100, 1])),
        transition=gb.Additive(move, gb.Gaussian(cov=noise)),
        measurement=gb.Additive(sense, gb.Gaussian(cov=np.diag([25, 1e-4])), angles=[1]),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators=["pf", "ekf"], bounds=["pcrb"], runs=1000, steps=30)
    print(result.metrics.query("k == 30 and component == 'position'"))
    result.plot().savefig("radar.png")
