"""Models whose simulated logs show how often `check` and `fit` are right.

Each takes the two parameters that are fitted, and a `bias` and a time step `dt` to get wrong.
"""

import numpy as np

import gpbounds as gb


def linear(q=0.05, r=1.0, bias=0.0, dt=1.0):
    """A damped cart with a position fix and a speedometer, which has the bias."""
    noise = q * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return gb.Model(
        states=["position", "speed"],
        prior=gb.Gaussian([0, 1], cov=[4, 1]),
        transition=gb.Additive([[1, dt], [0, 0.98**dt]], gb.Gaussian(cov=noise)),
        measurement=gb.Additive(np.eye(2), gb.Gaussian([0, 0.3 * bias], cov=[r, 0.09 * r])),
    )


def nonlinear(q=0.01, r=0.01, bias=0.0, dt=1.0):
    """A damped pendulum, of which a camera sees the sideways position."""

    def swing(x, k):
        rate = x[1] - 0.1 * dt * (9.81 * np.sin(x[0]) + 0.2 * x[1])
        return x[0] + 0.1 * dt * rate, rate

    return gb.Model(
        states=["angle", "rate"],
        prior=gb.Gaussian([1, 0], cov=[0.01, 0.01]),
        transition=gb.Additive(swing, gb.Gaussian(cov=[1e-5, q])),
        measurement=gb.Additive(lambda x, k: np.sin(x[0]), gb.Gaussian([0.1 * bias], cov=r)),
    )


def counting(q=0.05, r=5.0, bias=0.0, dt=1.0):
    """Poisson counts at the rate r exp(level), where the level wanders about zero."""

    def rate(x):
        return dt * r * np.exp(x[0]) + bias * r

    return gb.Model(
        states=["level"],
        prior=gb.Gaussian(cov=0.2),
        transition=gb.Additive([[0.8**dt]], gb.Gaussian(cov=q * dt)),
        measurement=gb.Custom(
            lambda x, k, rng: rng.poisson(rate(x)),
            lambda y, x, k: y[0] * np.log(rate(x)) - rate(x),
        ),
    )
