"""Reducing a Gaussian mixture to a few components."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel


@kernel
def group(weights: Array, features: Array, count: int) -> Array:
    """Sort hypotheses into at most `count` groups. Features are (size, runs, hypotheses).

    The heaviest founds the first group. Each next founder is the hypothesis whose merging would
    cost the most, its weight times its squared distance from the nearest founder.
    """
    size, runs, hypotheses = features.shape
    groups = np.zeros((runs, hypotheses), np.int64)
    nearest, distance = np.empty(hypotheses), np.empty(hypotheses)
    for run in range(runs):
        nearest[:] = np.inf
        founder = int(np.argmax(weights[run]))
        for number in range(count):
            distance[:] = 0
            for a in range(size):
                centre = features[a, run, founder]
                for i in range(hypotheses):
                    distance[i] += (features[a, run, i] - centre) ** 2
            for i in range(hypotheses):
                groups[run, i] = number if distance[i] < nearest[i] else groups[run, i]
                nearest[i] = distance[i] if distance[i] < nearest[i] else nearest[i]
            highest = 0.0
            for i in range(hypotheses):
                if weights[run, i] * nearest[i] > highest:
                    founder = i
                    highest = weights[run, i] * nearest[i]
            if highest == 0:
                break
    return groups


@kernel
def merge(
    weights: Array, means: Array, covs: Array, groups: Array, count: int
) -> tuple[Array, Array, Array]:
    """Each group's weight, mean and covariance. All end in (runs, hypotheses or groups)."""
    size, runs, hypotheses = means.shape
    total, mean = np.zeros((runs, count)), np.zeros((size, runs, count))
    cov = np.zeros((size, size, runs, count))
    for run in range(runs):
        for i in range(hypotheses):
            total[run, groups[run, i]] += weights[run, i]
        for i in range(hypotheses):
            if weights[run, i] > 0:
                g = groups[run, i]
                for a in range(size):
                    mean[a, run, g] += weights[run, i] / total[run, g] * means[a, run, i]
        for i in range(hypotheses):
            if weights[run, i] > 0:
                g = groups[run, i]
                share = weights[run, i] / total[run, g]
                for a in range(size):
                    for b in range(size):
                        gaps = (means[a, run, i] - mean[a, run, g]) * (
                            means[b, run, i] - mean[b, run, g]
                        )
                        cov[a, b, run, g] += share * (covs[a, b, run, i] + gaps)
    return total, mean, cov
