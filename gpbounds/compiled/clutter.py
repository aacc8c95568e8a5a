"""The Poisson likelihood of returns in clutter (Liu et al. 2023, eq. 42).

A sensor's factor is the product over its returns of 1 + odds * N(return; x, noise^2), less the 1
in which all are clutter: a sensor reports only when it has a return from the target. `points` is
(2, returns), in order of `sensors`.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

CELLS, SPACING = 25, 0.4  # of the square that is summed over around a return, in deviations


@kernel
def scan_edges(sensors: Array) -> Array:
    """Where each run of equal numbers starts, and the end of the last."""
    edges, count = np.zeros(len(sensors) + 1, np.int64), 0
    for i in range(1, len(sensors) + 1):
        if i == len(sensors) or sensors[i] != sensors[i - 1]:
            count += 1
            edges[count] = i
    return edges[: count + 1]


@kernel
def _add_return(factor: Array, axes: Array, x: float, y: float, noise: float, odds: float) -> None:
    """factor + 1 becomes (factor + 1) (1 + odds N), without the rounding of adding that 1."""
    if max(abs(x - axes[0, CELLS // 2]), abs(y - axes[1, CELLS // 2])) > 13 * noise:
        return
    across = np.exp(-(((axes[1] - y) / noise) ** 2) / 2)
    for a in range(CELLS):
        height = odds / (2 * np.pi * noise**2) * np.exp(-(((axes[0, a] - x) / noise) ** 2) / 2)
        for b in range(CELLS):
            factor[a, b] = min(factor[a, b] + height * across[b] * (1 + factor[a, b]), 1e200)


@kernel
def posterior(
    mean: Array, variance: Array, points: Array, sensors: Array, noise: float, odds: float
) -> Array:
    """The (mean or variance, axis) of a position with an independent Gaussian prior on each axis.

    The sum splits by which of the first sensor's returns is its first from the target. Each part
    is narrow about that return, and is summed over a small square there.
    """
    edges, axes = scan_edges(sensors), np.empty((2, CELLS))
    mass, factor = np.empty((CELLS, CELLS)), np.empty((CELLS, CELLS))
    logs, moments = np.full(edges[1], -np.inf), np.zeros((edges[1], 2, 2))
    exponents = np.empty((2, CELLS))
    for first in range(edges[1]):
        for d in range(2):
            for a in range(CELLS):
                z = SPACING * (a - CELLS // 2)
                axes[d, a] = points[d, first] + noise * z
                # The squares cannot resolve a narrower prior than this.
                spread = max(variance[d], (SPACING * noise) ** 2)
                exponents[d, a] = -(z**2 + (axes[d, a] - mean[d]) ** 2 / spread) / 2
        log_scale = exponents[0].max() + exponents[1].max()
        for a in range(CELLS):
            for b in range(CELLS):
                mass[a, b] = np.exp(exponents[0, a] + exponents[1, b] - log_scale)
        for s in range(len(edges) - 1):
            factor[:] = 0
            for j in range(edges[s] if s else first + 1, edges[s + 1]):
                _add_return(factor, axes, points[0, j], points[1, j], noise, odds)
            mass *= factor + (0 if s else 1)
            total = mass.sum()
            log_scale += np.log(total)
            if total < 1e-280:
                break
            mass /= total
        else:
            logs[first] = log_scale
            for a in range(CELLS):
                for b in range(CELLS):
                    for d, value in ((0, axes[0, a] - mean[0]), (1, axes[1, b] - mean[1])):
                        moments[first, 0, d] += mass[a, b] * value
                        moments[first, 1, d] += mass[a, b] * value**2
    out, weights = np.zeros((2, 2)), np.exp(logs - logs.max())
    for d in range(2):
        if logs.max() == -np.inf:
            out[0, d], out[1, d] = mean[d], variance[d]
        else:
            shift = (weights * moments[:, 0, d]).sum() / weights.sum()
            square = (weights * moments[:, 1, d]).sum() / weights.sum()
            out[0, d], out[1, d] = mean[d] + shift, square - shift**2
    return out


@kernel
def kernel_log_likelihood(
    readings: Array, bandwidths: Array, spans: Array, points: Array, sensors: Array, odds: float
) -> Array:
    """For simulated readings (2, runs, particles), with a Parzen kernel in place of the Gaussian.

    Run r has the returns in spans[r]. The kernel is Student's with 4 degrees of freedom, whose
    tails draw a lost cloud back.
    """
    _, runs, count = readings.shape
    out, factor = np.zeros((runs, count)), np.empty(count)
    for run in range(runs):
        start, square = spans[run, 0], bandwidths[run] ** 2
        edges = start + scan_edges(sensors[start : spans[run, 1]])
        for s in range(len(edges) - 1):
            factor[:] = 0
            for j in range(edges[s], edges[s + 1]):
                x, y = points[0, j], points[1, j]
                for i in range(count):
                    gap = (readings[0, run, i] - x) ** 2 + (readings[1, run, i] - y) ** 2
                    height = odds / (2 * np.pi * square) / (1 + gap / (4 * square)) ** 3
                    factor[i] = min(factor[i] + height * (1 + factor[i]), 1e200)
            for i in range(count):
                out[run, i] += np.log(factor[i])
    return out
