"""What the radio model leaves unexplained, and how that is correlated in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.site.model import Site
from gpbounds.survey.records import Walk

LAGS = 20


class Drift(NamedTuple):
    """Standardised residuals as white noise plus a Gauss-Markov offset for each node."""

    share: float  # of the variance that the offset has
    time: float  # its correlation time, in seconds
    variance: float = 1.0


class Correlation(NamedTuple):
    values: Array  # at lags of 1 to LAGS bursts
    pairs: Array


def standardised(site: Site, walk: Walk) -> Array:
    """The standardised residuals (nodes, bursts); NaN without a reading or a position."""
    known = np.isfinite(walk.positions).all(0)
    out = np.full(walk.readings.shape, np.nan)
    if known.any():
        x = site.states_at(walk.positions[:, known])
        y = walk.readings[:, None, known]
        if isinstance(site.measurement, HeavyTailedGp):
            out[:, known] = site.measurement.normal_scores(y, x)[:, 0]
        else:
            mean, deviation = site.readings_at(x)
            out[:, known] = ((y - mean) / deviation)[:, 0]
    return out


def correlation(residuals: Sequence[Array]) -> Correlation:
    """The autocorrelation within each node and walk. It is about zero, so an offset counts too."""
    sums, pairs = np.zeros(LAGS + 1), np.zeros(LAGS + 1)
    for z in residuals:
        z = z[np.isfinite(z).any(1)]
        for lag in range(min(LAGS + 1, z.shape[1])):
            products = z[:, lag:] * z[:, : z.shape[1] - lag]
            sums[lag] += np.nansum(products)
            pairs[lag] += np.isfinite(products).sum()
    means = sums / pairs.clip(1)
    return Correlation(means[1:] / (means[0] or 1), pairs[1:])


def fit_drift(residuals: Sequence[Array], period: float) -> Drift:
    """The share and the time constant that match their autocorrelation."""
    measured = correlation(residuals)
    times = period * np.geomspace(0.5, 200, 100)
    shapes = np.exp(-period * np.arange(1, LAGS + 1) / times[:, None])
    overlap, size = shapes @ (measured.pairs * measured.values), shapes**2 @ measured.pairs + 1e-12
    shares = (overlap / size).clip(0, 0.9)
    best = (shares**2 * size - 2 * shares * overlap).argmin()
    return Drift(float(shares[best]), float(times[best]))
