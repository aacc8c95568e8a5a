"""The drift of the errors that the model's own maps leave, on a compact site without ranges."""

from itertools import pairwise

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.gp.regression import GP
from gpbounds.site.fitting.residuals import Drift, fit_drift, standardised
from gpbounds.site.model import Site
from gpbounds.storage import cached

FOLDS = 6
MOST_POINTS, MOST_HELD_OUT = 600, 500  # of each fold's GPs, and bursts of each fold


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
    if not isinstance(radio, GPConditional):  # Two parameters learn nothing of single readings.
        return [standardised(site, walk) for walk in survey.train]
    positions = survey.positions
    rss = survey.readings
    folds = _folds(site)
    parts = [(gp.mean, gp.kernel, gp.noise + getattr(gp, "scatter", 0)) for gp in radio.gps]

    def residuals(fold: slice) -> Array:
        held = slice(fold.start, min(fold.stop, fold.start + MOST_HELD_OUT))
        rows = []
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


def model_drift(site: Site) -> Drift:
    residuals = _held_out(site)
    variance = float(np.nanmean(np.hstack(residuals) ** 2))
    return fit_drift(residuals, site.survey.period)._replace(variance=variance)
