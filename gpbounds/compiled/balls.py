"""The weight of a cloud of particles in a ball: about a given centre, or about the best one."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

DEEPEST = 120  # halvings of a cell
FINEST = 1 / 400  # of the radius: half the diagonal of a cell that is not split again
FARTHEST = 1e12  # radii


@kernel
def weights_within(squares: Array, weights: Array, radii: Array, out: Array) -> None:
    """For each run's squared distances (runs, particles), into `out` (runs, radii)."""
    for run in range(len(squares)):
        own, weight = squares[run], weights[run]
        for j in range(len(radii)):
            total, limit = 0.0, radii[j] ** 2
            for i in range(len(own)):
                total += weight[i] if own[i] <= limit else 0.0
            out[run, j] = total


@kernel
def best_intervals(x: Array, weights: Array, radii: Array, most: Array, centres: Array) -> None:
    """On a line, for sorted x (runs, particles). Fills `most` and `centres`, (runs, radii)."""
    count = x.shape[1]
    below = np.zeros(count + 1)
    for run in range(len(x)):
        own = x[run]
        for i in range(count):
            below[i + 1] = below[i] + weights[run, i]
        for j in range(len(radii)):
            best, first, last, stop = -1.0, 0, 0, 0
            for i in range(count):
                if below[count] - below[i] <= best:
                    break
                while stop < count and own[stop] <= own[i] + 2 * radii[j]:
                    stop += 1
                if below[stop] - below[i] > best:
                    best, first, last = below[stop] - below[i], i, max(i, stop - 1)
            most[run, j], centres[run, j] = best, (own[first] + own[last]) / 2


@kernel
def _sums(points: Array, cell: Array, reach: float) -> tuple[float, float, float]:
    """The weights within 1 - reach, 1, and 1 + reach of the cell's middle."""
    x, y, z, weight = points[0], points[1], points[2], points[3]
    a, b, c = np.float32(cell[0]), np.float32(cell[1]), np.float32(cell[2])
    near = np.float32((1 - reach) ** 2 if reach < 1 else -1)
    far, one, none = np.float32((1 + reach) ** 2), np.float32(1), np.float32(0)
    sure = middle = possible = none
    for i in range(int(cell[8])):
        square = (x[i] - a) * (x[i] - a) + (y[i] - b) * (y[i] - b) + (z[i] - c) * (z[i] - c)
        sure += weight[i] if square <= near else none
        middle += weight[i] if square <= one else none
        possible += weight[i] if square <= far else none
    return float(sure), float(middle), float(possible)


@kernel
def _undecided(points: Array, cell: Array, reach: float, out: Array) -> int:
    """Copy the particles that some balls about the cell's points hold, and others do not."""
    x, y, z, weight = points[0], points[1], points[2], points[3]
    a, b, c = np.float32(cell[0]), np.float32(cell[1]), np.float32(cell[2])
    near = np.float32((1 - reach) ** 2 if reach < 1 else -1)
    far, kept = np.float32((1 + reach) ** 2), np.uint64(0)
    for i in range(int(cell[8])):
        square = (x[i] - a) * (x[i] - a) + (y[i] - b) * (y[i] - b) + (z[i] - c) * (z[i] - c)
        out[0, kept], out[1, kept], out[2, kept], out[3, kept] = x[i], y[i], z[i], weight[i]
        kept += np.uint64((square > near) & (square <= far))
    return int(kept)


@kernel
def _search(
    levels: Array, cells: Array, slack: float, floor: float, budget: int, centre: Array
) -> tuple[float, float]:
    """Branch and bound for a ball of radius one, from `centre`, which it moves to the best found.

    No centre in a cell holds more than the ball about its middle, widened by half its diagonal.
    A row of `cells` is the middle, the half widths, the depth, the weight that is surely held, and
    the number of particles left to look at. Returns the weight found, and the most there can be.
    """
    cells[1, :3], cells[1, 8] = centre, cells[0, 8]
    found = top = _sums(levels[0], cells[1], 0.0)[1]
    waiting = 1
    while waiting:
        waiting, budget = waiting - 1, budget - 1
        cell = cells[waiting]
        reach, depth = np.sqrt(cell[3] ** 2 + cell[4] ** 2 + cell[5] ** 2), int(cell[6])
        sure, middle, possible = _sums(levels[depth], cell, reach)
        if cell[7] + middle > found:
            found, centre[0], centre[1], centre[2] = cell[7] + middle, cell[0], cell[1], cell[2]
        enough = found + slack * (min(found, 1 - found) + floor)
        if cell[7] + possible <= enough or reach < FINEST or depth == DEEPEST or budget < 0:
            top = max(top, cell[7] + possible)
            continue
        cell[8] = _undecided(levels[depth], cell, reach, levels[depth + 1])
        axis = 0 if cell[3] >= max(cell[4], cell[5]) else 1 if cell[4] >= cell[5] else 2
        cell[3 + axis], cell[6], cell[7] = cell[3 + axis] / 2, depth + 1, cell[7] + sure
        for column in range(9):
            cells[waiting + 1, column] = cell[column]
        # The half nearer to the best centre comes first.
        shift = cell[3 + axis] if centre[axis] > cell[axis] else -cell[3 + axis]
        cells[waiting + 1, axis] += shift
        cell[axis] -= shift
        waiting += 2
    return found, max(top, found)


@kernel
def best_balls(
    x: Array,
    weights: Array,
    radii: Array,
    limits: tuple[float, float, int],
    held: Array,
    centres: Array,
) -> None:
    """For x (runs, 2 or 3, particles) about its mean. `limits` are those of `_search`.

    Fills `held` (2, runs, radii) with both its results, and `centres` (runs, radii, 3).
    """
    runs, size, count = x.shape
    levels, cells = np.empty((DEEPEST + 1, 4, count + 16), np.float32), np.zeros((DEEPEST + 3, 9))
    levels[0], ends = 0, np.empty((3, 2))
    for run in range(runs):
        centre = np.zeros(3)
        levels[0, 3, :count] = weights[run]
        for a in range(size):
            ends[a, 0], ends[a, 1] = x[run, a].min(), x[run, a].max()
        for j in range(len(radii)):
            cells[0], scale = 0, 1 / radii[j]
            for a in range(size):
                row, own = levels[0, a], x[run, a]
                for i in range(count):
                    row[i] = min(max(own[i] * scale, -FARTHEST), FARTHEST)
                low, high = max(ends[a, 0] * scale, -FARTHEST), min(ends[a, 1] * scale, FARTHEST)
                cells[0, a], cells[0, 3 + a] = (low + high) / 2, (high - low) / 2
            cells[0, 8] = count
            centre *= scale
            held[0, run, j], held[1, run, j] = _search(levels, cells, *limits, centre)
            centre *= radii[j]
            centres[run, j] = centre
