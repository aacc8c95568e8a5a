"""A cart on a rail, ranged from one anchor with multipath: the model of docs/tutorial.md."""

import numpy as np

import gpbounds as gb


def move(x, k):
    position, speed = x
    return position + speed, speed


def measure(x, k):
    return np.hypot(x[0], 10)


def build(blocked=0.2):
    errors = gb.GaussianMixture(weights=[1 - blocked, blocked], means=[0, 4], covs=[0.3**2, 2**2])
    return gb.Model(
        states=("position", "speed"),
        units={"position": "m", "speed": "m/s"},
        prior=gb.Gaussian(mean=[20, 2], cov=[2**2, 0.3**2]),
        transition=gb.Additive(move, gb.Gaussian(cov=0.02 * np.array([[1 / 3, 0.5], [0.5, 1]]))),
        measurement=gb.Additive(measure, errors),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators=["ekf", "pf"], bounds=["pcrb", "best"])
    print(result.metrics.query("metric == 'headroom' and k.isna()"))
    result.plot().savefig("cart.png")
