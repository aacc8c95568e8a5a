"""What the radio model leaves unexplained, and how that is correlated in time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.gp.regression import GP
from gpbounds.site.model import Site
from gpbounds.storage import cached
from gpbounds.survey.records import Walk

FOLDS, LAGS = 6, 20
MOST_POINTS, MOST_HELD_OUT = 600, 500  # of each fold's GPs, and bursts of each fold


class Drift(NamedTuple):
    """Standardised residuals as white noise plus a Gauss-Markov offset for each node."""

    share: float  # of the variance that the offset has
    time: float  # its correlation time, in seconds
    variance: float


class Correlation(NamedTuple):
    values: Array  # at lags of 1 to LAGS bursts
    pairs: Array


def standardised(site: Site, walk: Walk) -> Array:
    """(nodes, bursts); NaN where a node was not heard or the position is unknown."""
    known, out = np.isfinite(walk.positions).all(0), np.full(walk.rss.shape, np.nan)
    if known.any():
        mean, deviation = site.readings_at(site.states_at(walk.positions[:, known]))
        out[:, known] = (walk.rss[:, known] - mean[:, 0]) / deviation[:, 0]
    return out


def correlation(residuals: Sequence[Array]) -> Correlation:
    """Within each node and walk, and about zero: a steady offset is a correlated error too."""
    sums, pairs = np.zeros(LAGS + 1), np.zeros(LAGS + 1)
    for z in residuals:
        for lag in range(min(LAGS + 1, z.shape[1])):
            products = z[:, lag:] * z[:, : z.shape[1] - lag]
            sums[lag] += np.nansum(products)
            pairs[lag] += np.isfinite(products).sum()
    means = sums / pairs.clip(1)
    return Correlation(means[1:] / (means[0] or 1), pairs[1:])


def _folds(site: Site) -> list[slice]:
    """Runs of training bursts: whole walks where there are enough, and else equal stretches."""
    ends = np.cumsum([0, *(len(walk.times) for walk in site.survey.train)])
    if len(ends) <= 3:
        ends = np.unique(np.linspace(0, ends[-1], FOLDS + 1).astype(int))
    folds = [slice(*pair) for pair in pairwise(ends.tolist())]
    return sorted(folds, key=lambda fold: fold.start - fold.stop)[:FOLDS]


def _held_out(site: Site) -> list[Array]:
    """Residuals of training bursts under maps that were made without them."""
    survey, radio = site.survey, site.measurement
    if not isinstance(
        radio, GPConditional
    ):  # Two parameters a node learn nothing of single readings.
        return [standardised(site, walk) for walk in survey.train]
    positions, rss, folds = survey.positions, survey.rss, _folds(site)
    parts = [(gp.mean, gp.kernel, gp.noise) for gp in radio.gps]

    def residuals(fold: slice) -> Array:
        held, rows = slice(fold.start, min(fold.stop, fold.start + MOST_HELD_OUT)), []
        for readings, part in zip(rss, parts, strict=True):
            kept = np.setdiff1d(np.flatnonzero(np.isfinite(readings)), np.r_[fold])
            if not len(kept):
                rows.append(np.full(held.stop - held.start, np.nan))
                continue
            kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), MOST_POINTS)).astype(int)]
            at = GP(positions[:, kept], readings[kept], *part).predict(positions[:, held])
            rows.append((readings[held] - at.mean) / np.sqrt(at.variance))
        return np.array(rows)

    def compute() -> dict[str, Array]:
        return {str(fold.start): residuals(fold) for fold in folds}

    return list(cached("residuals", [positions, rss, parts, repr(folds)], compute).values())


def fit_drift(site: Site) -> Drift:
    """The share and the time constant that match the autocorrelation of held-out residuals."""
    residuals = _held_out(site)
    found, period = correlation(residuals), site.survey.period
    times = period * np.geomspace(0.5, 200, 100)
    shapes = np.exp(-period * np.arange(1, LAGS + 1) / times[:, None])
    overlap, size = shapes @ (found.pairs * found.values), shapes**2 @ found.pairs + 1e-12
    shares = (overlap / size).clip(0, 0.9)
    best = (shares**2 * size - 2 * shares * overlap).argmin()
    variance = float(np.nanmean(np.hstack(residuals) ** 2))
    return Drift(float(shares[best]), float(times[best]), variance)
