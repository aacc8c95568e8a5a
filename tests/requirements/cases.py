"""Models whose percentiles and budgets are known."""

import numpy as np

import gpbounds as gb

GLIDE, PUSH = np.array([[1, 1], [0, 1]]), 0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


def figure(result, source, metric, component="all", k=None):
    rows = result.metrics.query("source == @source & metric == @metric & component == @component")
    ((value, se),) = rows[rows.k.isna() if k is None else rows.k.isin([k])][["value", "se"]].values
    return value, se


def bent(matrix):
    """The same function, but not known to be linear."""
    return lambda x, k: np.asarray(matrix, float) @ x + 1e-12 * np.sin(x[0])


def walk(states=2, hidden=False, **more):
    noise, same = gb.Gaussian(cov=np.ones(states)), np.eye(states)
    return gb.Model(
        states=list("xyz")[:states],
        prior=noise,
        transition=gb.Additive(same, noise),
        measurement=gb.Additive(bent(same) if hidden else same, noise),
        **more,
    )


def walk_variances(steps):
    found = [1.0]
    for _ in range(steps):
        found.append(1 / (1 / (found[-1] + 1) + 1))
    return np.array(found)


def cart(sigma=2.0, q=1.0, hidden=False):
    return gb.Model(
        states=["position", "speed"],
        prior=gb.Gaussian(cov=[100, 4]),
        transition=gb.Additive(GLIDE, gb.Gaussian(cov=q * PUSH)),
        measurement=gb.Additive(bent([[1, 0]]) if hidden else [[1, 0]], gb.Gaussian(cov=sigma**2)),
    )


def biased_cart():
    """The bias comes first, so that places and names differ."""
    return gb.Model(
        states=["bias", "position", "speed"],
        prior=gb.Gaussian(cov=[1, 100, 4]),
        transition=gb.Additive(
            [[1, 0, 0], [0, 1, 1], [0, 0, 1]], gb.Gaussian(cov=np.pad(PUSH, (1, 0)))
        ),
        measurement=gb.Additive([[1, 1, 0]], gb.Gaussian(cov=4)),
    )
