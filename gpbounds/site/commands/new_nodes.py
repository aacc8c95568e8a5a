"""What a node would tell, if it were put where there is none yet."""

from collections.abc import Callable

import numpy as np

from gpbounds.arrays import Array
from gpbounds.gp.means import Distance, LogDistance, Mean
from gpbounds.site.bounds import packed
from gpbounds.site.fitting.locating import is_large
from gpbounds.site.model import Site
from gpbounds.site.radio import node_samples, trends_of


def _share_heard(site: Site, kind: Array) -> Callable[[Array], Array | float]:
    """The chance of being heard as a function of distance. It varies only on a large site."""
    survey = site.survey
    heard = np.isfinite(site.survey.readings[kind])
    if not is_large(survey):
        share = float(np.median(heard.mean(1)))
        return lambda distances: share
    apart = np.hypot(*(survey.positions[:, None] - survey.nodes.positions[:, kind, None]))
    rings = np.log2(1 + apart).astype(int).ravel()
    shares = np.bincount(rings, heard.ravel()) / np.bincount(rings).clip(1)
    return lambda distances: np.interp(np.log2(1 + distances) - 0.5, range(len(shares)), shares)


def typical_node(site: Site) -> Callable[[Array], Array]:
    """From the device's offsets (2, steps) to the information (steps, 3) of the median node."""
    survey, floor, ranging = site.survey, site.radio.distance_floor, site.survey.nodes.ranging
    kinds: list[tuple[Mean, float, Callable[[Array], Array | float]]] = []
    if not ranging.all():
        means, variances = zip(
            *(n.least_squares() for n in node_samples(survey, floor)), strict=True
        )
        height, decay = np.median([(mean.height, mean.decay) for mean in means], axis=0)
        node = LogDistance((0, 0), height, decay=decay)
        kinds.append((node, np.median(variances), _share_heard(site, ~ranging)))
    if ranging.any():
        trends = trends_of(survey, floor)
        parts = trends.heights, trends.slopes, trends.spreads
        height, scale, spread = (float(np.median(part[ranging])) for part in parts)
        kinds.append((Distance((0, 0), height, 0, scale), spread**2, _share_heard(site, ranging)))

    def information(offsets: Array) -> Array:
        distances = np.hypot(*offsets)
        each = [
            packed(mean.gradient(offsets) * np.sqrt(share(distances) / variance))
            for mean, variance, share in kinds
        ]
        return np.sum(each, axis=0)

    return information
