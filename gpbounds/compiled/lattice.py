"""The prediction step of a point-mass filter."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

REACH = 5.0  # standard deviations; 6e-7 of a normal lies beyond


@kernel
def _bell(centre: float, deviation: float, out: Array) -> tuple[int, int]:
    """Write a normal density at the whole numbers within reach; return their range in `out`."""
    start = max(int(np.ceil(centre - REACH * deviation)), 0)
    stop = min(int(np.floor(centre + REACH * deviation)) + 1, len(out))
    if deviation == 0:  # the unused axis of a one-dimensional state
        out[start:stop] = 1
        return start, stop
    # Three exponentials in all: the ratio of neighbouring values is a geometric series.
    precision = 1 / deviation**2
    offset = start - centre
    value = np.exp(-0.5 * precision * offset**2) / (deviation * np.sqrt(2 * np.pi))
    ratio, factor = np.exp(-precision * (offset + 0.5)), np.exp(-precision)
    for i in range(start, stop):
        out[i] = value
        value *= ratio
        ratio *= factor
    return start, stop


@kernel
def scatter(masses: Array, centres: Array, deviations: Array, tilt: float, out: Array) -> None:
    """Add to `out` (runs, rows, columns) a Gaussian for each of `masses` (runs, points).

    `centres` and `deviations` are (2, runs, points), in cells. The column's deviation is that
    given the row, and its centre moves by `tilt` with each row.
    """
    runs, rows, columns = out.shape
    down, across = np.empty(rows), np.empty(columns)
    for run in range(runs):
        for p in range(masses.shape[1]):
            if masses[run, p] == 0:
                continue
            top, bottom = _bell(centres[0, run, p], deviations[0, run, p], down)
            left = right = 0
            for i in range(top, bottom):
                if tilt != 0 or i == top:
                    centre = centres[1, run, p] + tilt * (i - centres[0, run, p])
                    left, right = _bell(centre, deviations[1, run, p], across)
                share = masses[run, p] * down[i]
                for j in range(left, right):
                    out[run, np.uint64(i), np.uint64(j)] += share * across[np.uint64(j)]
