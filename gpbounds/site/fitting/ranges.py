"""The measurement of a survey with ranges: a line for each node, a bias map, and long tails."""

from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.em import fit_mixture
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.gp.fitting import Samples
from gpbounds.site.fitting.trends import Heard, Trends
from gpbounds.storage import cached

TRIMMED = 3  # spreads; a GP would chase errors beyond, which are left to the mixture
CLUSTERS, MOST_ERRORS = 3, 6000
ENOUGH = 100  # errors for each cluster
NORMAL = 1e-3  # the level at which errors are found not to be normal


def range_samples(heard: Heard, trends: Trends) -> list[Samples]:
    samples = []
    heard = heard.only(trends.nodes.ranging[heard.rows])
    for row, own in heard.by_row():
        mean = trends.mean(row)
        positions = heard.positions[:, own]
        most = TRIMMED * trends.spreads[row]
        line = mean(positions)
        samples.append(
            Samples(positions, line + (heard.values[own] - line).clip(-most, most), mean)
        )
    return samples


def _shape(maps: GPConditional, heard: Heard) -> GaussianMixture:
    """The distribution of the ranges' standardised errors."""
    errors = np.empty(len(heard.rows))
    for row, own in heard.by_row():
        mean, variance, _, _ = maps.gps[row].predict(heard.positions[:, own])
        errors[own] = (heard.values[own] - mean) / np.sqrt(variance)

    def compute() -> dict[str, Array]:
        from scipy.stats import normaltest  # slow to import

        # Clusters that normal errors do not need would be narrow by chance, and too informative.
        plain = len(errors) < 2 * ENOUGH or normaltest(errors).pvalue > NORMAL
        clusters = 1 if plain else min(len(errors) // ENOUGH, CLUSTERS)
        return fit_mixture(errors, clusters, 0)._asdict()

    return GaussianMixture(**cached("shape", errors.round(9), compute))


def with_tails(maps: GPConditional, heard: Heard, ranging: Array) -> HeavyTailedGp:
    ranges = heard.only(ranging[heard.rows]).thinned(MOST_ERRORS)
    return HeavyTailedGp(maps, ranging, partial(_shape, maps, ranges))
