"""A pendulum whose angle is measured, as two plain functions.

python examples/pendulum.py
gpbounds run model=python model.file=examples/pendulum.py estimator=ekf steps=400
"""

import numpy as np

import gpbounds as gb


def swing(x, k):
    angle, rate = x
    return angle + 1e-3 * rate, rate - 0.1 * np.sin(angle)


def sense(x, k):
    return x[0]


def build():
    return gb.Model(
        states=("angle", "rate"),
        prior=gb.Gaussian(mean=[np.pi / 2, 0], cov=1e-3 * (2 * np.pi) ** 2 * np.eye(2)),
        transition=gb.Additive(swing, gb.Gaussian(cov=1e-4 * np.eye(2))),
        measurement=gb.Additive(sense, gb.Gaussian(cov=0.01)),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators=["ekf"], bounds=["pcrb"], runs=1000, steps=400)
    print(result.metrics.query("k == 400 and component == 'all'"))
    result.plot().savefig("pendulum.png")
