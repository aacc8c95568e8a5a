"""Scalar problems that no Cramér-Rao bound describes, with their least whole-run RMSE.

The values are from a point-mass filter over 20,000 runs, and are good to the share given.
"""

import numpy as np
from scipy.special import log_ndtr

import gpbounds as gb


def scalar(measurement, **parts):
    usual = {"prior": gb.Gaussian(cov=1), "transition": gb.Additive(0.95, gb.Gaussian(cov=0.1))}
    return gb.Model(states=["x"], measurement=measurement, **usual | parts)


def direct(variance):
    return gb.Additive(1, gb.Gaussian(cov=variance))


def _in_the_bin(y, x, k):
    distance = np.abs(y[0] - x[0])
    near, far = log_ndtr((0.5 - distance) / 0.1), log_ndtr((-0.5 - distance) / 0.1)
    return near + np.log1p(-np.exp(far - near))


def counts(rate=2):
    return gb.Custom(
        lambda x, k, rng: rng.poisson(rate * np.exp(x)),
        lambda y, x, k: y[0] * x[0] - rate * np.exp(x[0]),
    )


def _drifts():
    modes = [gb.Additive(0.8, gb.Gaussian(mean=push, cov=0.1)) for push in (0.5, -0.5)]
    return gb.Switching(modes, [[0.9, 0.1], [0.1, 0.9]])


def _short_range():
    return [gb.Sensor(direct(0.01), detection_probability=lambda x, k: 0.9 * (abs(x[0]) < 1))]


def _quantiser():
    return gb.Custom(lambda x, k, rng: np.round(rng.normal(x, 0.1)), _in_the_bin)


def _staircase():
    return gb.Additive(lambda x, k: np.round(x), gb.Gaussian(cov=0.01))


# The model, the steps, the best RMSE, and its accuracy.
PROBLEMS = {
    "staircase": (lambda: scalar(_staircase()), 30, 0.2349, 0.002),
    "quantiser": (lambda: scalar(_quantiser()), 30, 0.2443, 0.002),
    "student": (lambda: scalar(gb.Additive(1, gb.StudentT(3))), 30, 0.5769, 0.002),
    "counts": (lambda: scalar(counts()), 30, 0.4330, 0.002),
    "short range": (lambda: scalar(_short_range()), 30, 0.583, 0.007),
    "uniform prior": (lambda: scalar(direct(9), prior=gb.Uniform(-4, 4)), 5, 1.377, 0.002),
    "switching": (lambda: scalar(direct(1), transition=_drifts()), 30, 0.6226, 0.002),
}
