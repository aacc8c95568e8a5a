"""The likelihood of a scan in which at most one reading is the target's, with Gaussian noise."""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

NEGLIGIBLE = 30.0  # in the logarithm


@kernel
def _turned(gap: float, is_angle: bool) -> float:
    return gap - math.tau * np.rint(gap / math.tau) if is_angle else gap


@kernel
def add_readings(
    predicted: Array, readings: Array, odds: Array, noise: tuple[Array, Array, Array], logs: Array
) -> None:
    """Add each reading's term to `logs` (runs, particles), which start as those of a miss.

    `predicted` is (size, runs, particles) and `readings` (runs, slots, size). `odds` (runs, slots)
    is the log of each term at its peak, but for the chance of detection, and -inf for no reading.
    `noise` has the lower whitener, the standard deviations, and which components are angles.
    """
    (size, runs, count), (whitener, deviations, angles) = predicted.shape, noise
    middle, reach, gaps = np.empty(size), np.empty(size), np.empty((size, count))
    squares, white, totals = np.empty(count), np.empty(count), np.empty(count)
    for run in range(runs):
        tops = logs[run]
        floor = tops.min() - NEGLIGIBLE
        totals[:] = 1
        for a in range(size):
            own = predicted[a, run]
            low = np.inf
            high = -np.inf
            first = own[0] if np.isfinite(own[0]) else 0.0
            for i in range(count):
                gap = _turned(own[i] - first, angles[a])
                low, high = gap if gap < low else low, gap if gap > high else high
            middle[a] = first + (low + high) / 2
            reach[a] = (high - low) / 2
        for j in range(readings.shape[1]):
            peak = odds[run, j]
            nearest = 0.0
            if peak == -np.inf:
                continue
            for a in range(size):
                gap = abs(_turned(readings[run, j, a] - middle[a], angles[a])) - reach[a]
                nearest = max(nearest, gap / deviations[a])
            if not peak - nearest * nearest / 2 > floor:
                continue
            squares[:] = 0
            for a in range(size):
                own = predicted[a, run]
                row = gaps[a]
                value = readings[run, j, a]
                is_angle = angles[a]
                for i in range(count):
                    row[i] = _turned(value - own[i], is_angle)
                white[:] = 0
                for b in range(a + 1):
                    row = gaps[b]
                    factor = whitener[a, b]
                    for i in range(count):
                        white[i] += factor * row[i]
                for i in range(count):
                    squares[i] += white[i] * white[i]
            for i in range(count):
                term = peak - squares[i] / 2
                if term > tops[i]:
                    totals[i] = 1 + totals[i] * math.exp(tops[i] - term)
                    tops[i] = term
                elif term > tops[i] - NEGLIGIBLE:
                    totals[i] += math.exp(term - tops[i])
        for i in range(count):
            tops[i] += math.log(totals[i])
