"""Rules for integrals against Gaussian mixtures."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from gpbounds.arrays import Array

REACH, ORDER = 10, 8
REPLICATES, POINTS = 16, 2**13


def panel_rule(centres: Array, deviations: Array) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on the line, for clusters of any size and distance.

    No panel within reach of a cluster is wider than half its deviation.
    """
    # On a lattice of a power of two, clusters that overlap share their panels.
    widths = 2 ** np.floor(np.log2(deviations / 2))[:, None]
    steps = np.round(centres[:, None] / widths) + np.arange(-4 * REACH, 4 * REACH + 1)
    edges = np.unique(steps * widths)
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def normal_replicates(size: int) -> Iterator[Array]:
    """Independent sets of (size, POINTS) standard normals, each evenly spread; always the same."""
    from scipy.stats import qmc  # slow to import

    for seed in range(REPLICATES):
        yield ndtri(qmc.Sobol(size, seed=seed).random(POINTS).T.clip(1e-10))
