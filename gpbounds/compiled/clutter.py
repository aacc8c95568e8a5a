"""The Poisson likelihood of returns in clutter (Liu et al. 2023, eq. 42).

A sensor's factor is the product over its returns of 1 + odds * N(return; x, noise^2), less the 1
in which all are clutter: a sensor reports only when it has a return from the target. `points` is
(2, returns), in order of `sensors`.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

CELLS, SPACING = 25, 0.4  # of the squares that are summed over; the spacing in deviations
REFINEMENTS = 8


@kernel
def scan_edges(sensors: Array) -> Array:
    """Where each run of equal numbers starts, and the end of the last."""
    edges = np.zeros(len(sensors) + 1, np.int64)
    count = 0
    for i in range(1, len(sensors) + 1):
        if i == len(sensors) or sensors[i] != sensors[i - 1]:
            count += 1
            edges[count] = i
    return edges[: count + 1]


@kernel
def _add_return(factor: Array, axes: Array, x: float, y: float, noise: float, odds: float) -> None:
    """factor + 1 becomes (factor + 1) (1 + odds N), without the rounding of adding that 1."""
    if max(axes[0, 0] - x, x - axes[0, -1], axes[1, 0] - y, y - axes[1, -1]) > 10 * noise:
        return
    across = np.exp(-(((axes[1] - y) / noise) ** 2) / 2)
    for a in range(CELLS):
        height = odds / (2 * np.pi * noise**2) * np.exp(-(((axes[0, a] - x) / noise) ** 2) / 2)
        for b in range(CELLS):
            factor[a, b] = min(factor[a, b] + height * across[b] * (1 + factor[a, b]), 1e200)


@kernel
def _sum_square(
    axes: Array, prior: Array, first: int, points: Array, edges: Array, noise: float, odds: float
) -> tuple[float, Array]:
    """The log of one part's sum over a square of cells, and its (mean or variance, axis)."""
    mass = np.empty((CELLS, CELLS))
    factor = np.empty((CELLS, CELLS))
    moments = np.zeros((2, 2))
    heights = np.empty((2, CELLS))
    log_sum = 0.0
    for d in range(2):
        for a in range(CELLS):
            z, gap = (axes[d, a] - points[d, first]) / noise, axes[d, a] - prior[0, d]
            heights[d, a] = -(z**2 + gap**2 / prior[1, d]) / 2
        top = heights[d].max()
        log_sum += top + np.log(axes[d, 1] - axes[d, 0])
        for a in range(CELLS):
            heights[d, a] = np.exp(heights[d, a] - top)
    for a in range(CELLS):
        for b in range(CELLS):
            mass[a, b] = heights[0, a] * heights[1, b]
    for s in range(len(edges) - 1):
        factor[:] = 0
        for j in range(edges[s] if s else first + 1, edges[s + 1]):
            _add_return(factor, axes, points[0, j], points[1, j], noise, odds)
        mass *= factor + (0 if s else 1)
        total = mass.sum()
        if total < 1e-280:
            return -np.inf, moments
        mass /= total
        log_sum += np.log(total)
    for power in range(2):
        for a in range(CELLS):
            for b in range(CELLS):
                x, y = axes[0, a] - power * moments[0, 0], axes[1, b] - power * moments[0, 1]
                moments[power, 0] += mass[a, b] * (x * x if power else x)
                moments[power, 1] += mass[a, b] * (y * y if power else y)
    return log_sum, moments


@kernel
def posterior(prior: Array, points: Array, sensors: Array, noise: float, odds: float) -> Array:
    """The (mean or variance, axis) of a position, from a Gaussian prior in the same form.

    The sum splits by which of the first sensor's returns is its first from the target. Each part is
    summed over a square about that return and the prior, which moves and shrinks until it fits.
    """
    edges = scan_edges(sensors)
    axes = np.empty((2, CELLS))
    logs, parts = np.empty(edges[1]), np.empty((2, 2, edges[1]))
    centre, step, out = np.empty(2), np.empty(2), np.empty((2, 2))
    for first in range(edges[1]):
        for d in range(2):
            gain = prior[1, d] / (prior[1, d] + noise**2)
            centre[d] = prior[0, d] + gain * (points[d, first] - prior[0, d])
            step[d] = SPACING * noise * np.sqrt(gain)
        for _ in range(REFINEMENTS):
            for d in range(2):
                for a in range(CELLS):
                    axes[d, a] = centre[d] + step[d] * (a - CELLS // 2)
            logs[first], moments = _sum_square(axes, prior, first, points, edges, noise, odds)
            fits = True
            for d in range(2):
                mean, deviation = moments[0, d], np.sqrt(moments[1, d])
                parts[0, d, first] = mean
                parts[1, d, first] = moments[1, d]
                inside = abs(mean - centre[d]) + 4 * deviation < step[d] * (CELLS // 2)
                fits &= inside and deviation > 0.8 * step[d]
                centre[d] = mean
                step[d] = max(SPACING * deviation, step[d] / (4 if inside else 1))
            # A part far below an earlier one is not worth refining.
            if fits or not logs[first] > logs[: first + 1].max() - 30:
                break
    if logs.max() == -np.inf:
        return prior.copy()
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    for d in range(2):
        out[0, d] = (weights * parts[0, d]).sum()
        out[1, d] = (weights * (parts[1, d] + (parts[0, d] - out[0, d]) ** 2)).sum()
    return out


@kernel
def kernel_log_likelihood(
    readings: Array, bandwidths: Array, spans: Array, points: Array, sensors: Array, odds: float
) -> Array:
    """The log likelihood of simulated readings (2, runs, particles), under a Parzen kernel.

    Run r has the returns in spans[r]. The kernel is Student's with 4 degrees of freedom, whose
    tails draw a lost cloud back.
    """
    _, runs, count = readings.shape
    out = np.zeros((runs, count))
    factor = np.empty(count)
    for run in range(runs):
        start = spans[run, 0]
        square = bandwidths[run] ** 2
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
