"""The weight of a cloud of particles in a ball: about a given centre, or about the best one."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

# The columns of a cell, after the three of its middle: three half widths, its depth, the weight
# that is surely held, and the number of particles left to look at.
HALF, DEPTH, HELD, LEFT, COLUMNS = 3, 6, 7, 8, 9
DEEPEST = 120  # halvings of a cell
FINEST = 1 / 400  # of the radius: half the diagonal of a cell that is not split again
FARTHEST = 1e12  # radii


@kernel
def weights_within(squares: Array, weights: Array, radii: Array, out: Array) -> None:
    """Fill `out` (runs, radii) with the weight within each, from squared distances."""
    for run in range(len(squares)):
        own = squares[run]
        weight = weights[run]
        for j in range(len(radii)):
            total = 0.0
            limit = radii[j] ** 2
            for i in range(len(own)):
                total += weight[i] if own[i] <= limit else 0.0
            out[run, j] = total


@kernel
def best_intervals(x: Array, weights: Array, radii: Array, most: Array, centres: Array) -> None:
    """Find the fullest intervals of sorted x (runs, particles). The outputs are (runs, radii)."""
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
                    best = below[stop] - below[i]
                    first = i
                    last = max(i, stop - 1)
            most[run, j] = best
            centres[run, j] = (own[first] + own[last]) / 2


@kernel
def _sums(points: Array, cell: Array, reach: float) -> tuple[float, float, float]:
    """The weights within 1 - reach, 1, and 1 + reach of the cell's middle."""
    x, y, z, weight = points[0], points[1], points[2], points[3]
    a, b, c = np.float32(cell[0]), np.float32(cell[1]), np.float32(cell[2])
    near = np.float32((1 - reach) ** 2 if reach < 1 else -1)
    far = np.float32((1 + reach) ** 2)
    one = np.float32(1)
    none = np.float32(0)
    sure = middle = possible = none
    for i in range(int(cell[LEFT])):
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
    far = np.float32((1 + reach) ** 2)
    kept = np.uint64(0)
    for i in range(int(cell[LEFT])):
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
    Returns the weight found, and the most there can be.
    """
    cells[1, :3] = centre
    cells[1, LEFT] = cells[0, LEFT]
    best = top = _sums(levels[0], cells[1], 0.0)[1]
    waiting = 1
    while waiting:
        waiting = waiting - 1
        budget = budget - 1
        cell = cells[waiting]
        reach = np.sqrt(cell[HALF] ** 2 + cell[HALF + 1] ** 2 + cell[HALF + 2] ** 2)
        depth = int(cell[DEPTH])
        sure, middle, possible = _sums(levels[depth], cell, reach)
        if cell[HELD] + middle > best:
            best = cell[HELD] + middle
            centre[0], centre[1], centre[2] = cell[0], cell[1], cell[2]
        enough = best + slack * (min(best, max(1 - best, 0)) + floor)
        if cell[HELD] + possible <= enough or reach < FINEST or depth == DEEPEST or budget < 0:
            top = max(top, cell[HELD] + possible)
            continue
        cell[LEFT] = _undecided(levels[depth], cell, reach, levels[depth + 1])
        axis = 0  # the widest, along which the cell is halved
        for other in range(1, 3):
            if cell[HALF + other] > cell[HALF + axis]:
                axis = other
        cell[HALF + axis] /= 2
        cell[DEPTH] = depth + 1
        cell[HELD] += sure
        for column in range(COLUMNS):
            cells[waiting + 1, column] = cell[column]
        # The half nearer to the best centre comes first.
        shift = cell[HALF + axis] if centre[axis] > cell[axis] else -cell[HALF + axis]
        cells[waiting + 1, axis] += shift
        cell[axis] -= shift
        waiting += 2
    return best, max(top, best)


@kernel
def best_balls(
    x: Array,
    weights: Array,
    radii: Array,
    limits: tuple[float, float, int],
    held: Array,
    centres: Array,
) -> None:
    """Find the fullest balls of centred x (runs, 2 or 3, particles), within `_search`'s `limits`.

    Fills `held` (2, runs, radii) with both its results, and `centres` (runs, radii, 3).
    """
    runs, size, count = x.shape
    levels = np.empty((DEEPEST + 1, 4, count + 16), np.float32)
    cells = np.zeros((DEEPEST + 3, COLUMNS))
    levels[0] = 0
    ends = np.empty((3, 2))
    for run in range(runs):
        centre = np.zeros(3)
        levels[0, 3, :count] = weights[run]
        for a in range(size):
            ends[a, 0], ends[a, 1] = x[run, a].min(), x[run, a].max()
        for j in range(len(radii)):
            cells[0] = 0
            scale = 1 / radii[j]
            for a in range(size):
                row = levels[0, a]
                own = x[run, a]
                for i in range(count):
                    row[i] = min(max(own[i] * scale, -FARTHEST), FARTHEST)
                low, high = max(ends[a, 0] * scale, -FARTHEST), min(ends[a, 1] * scale, FARTHEST)
                cells[0, a], cells[0, HALF + a] = (low + high) / 2, (high - low) / 2
            cells[0, LEFT] = count
            centre *= scale
            held[0, run, j], held[1, run, j] = _search(levels, cells, *limits, centre)
            centre *= radii[j]
            centres[run, j] = centre
