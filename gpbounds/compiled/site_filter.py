"""The particle filter and the single fix of a surveyed site, on the maps of `site/filters/maps.py`.

Only the nodes that were heard are read, so the cost follows the readings and not the site.
"""

from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.elementary import exp32, f32, log32
from gpbounds.compiled.jit import kernel
from gpbounds.compiled.resampling import follow_pointers, resample_systematic, stride_sums

# The columns of a node's row. Errors have Student's t.
X, Y, HEIGHT, LEVEL, SLOPE, RANGING, PRECISION, GROWTH, CENTRE, WIDTH, DOF = range(11)
LEFT, BOTTOM, PER_METRE, ACROSS, UP = range(11, 16)  # of its grid
COLUMNS = 16
LONGEST_PULL = 2  # seconds
FORGOTTEN = 4  # correlation times, after which a node's offset is dropped


@kernel
def residuals(
    node: Array, grid: Array, value: float, x: Array, y: Array, rest: Array, scale: Array
) -> None:
    """Fill `rest` with a reading's standardised errors, and `scale` with what they were scaled by.

    `grid` (points, 2) has what is added to the trend, and a factor on the precision.
    """
    count = len(x)
    across = np.int32(node[ACROSS])
    zero = f32(0)
    right = node[ACROSS] - f32(1.001)
    top = node[UP] - f32(1.001)
    per_metre = node[PER_METRE]
    for i in range(count):
        u = min(max((x[i] - node[LEFT]) * per_metre, zero), right)
        v = min(max((y[i] - node[BOTTOM]) * per_metre, zero), top)
        column, row = np.int32(u), np.int32(v)
        u, v = u - f32(column), v - f32(row)
        at, above = np.uint32(row * across + column), np.uint32((row + 1) * across + column)
        beside, beyond = np.uint32(at + 1), np.uint32(above + 1)
        low = grid[at, 0] + u * (grid[beside, 0] - grid[at, 0])
        high = grid[above, 0] + u * (grid[beyond, 0] - grid[above, 0])
        rest[i] = low + v * (high - low)
        low = grid[at, 1] + u * (grid[beside, 1] - grid[at, 1])
        high = grid[above, 1] + u * (grid[beyond, 1] - grid[above, 1])
        scale[i] = low + v * (high - low)
    a = node[X]
    b = node[Y]
    floor = node[HEIGHT] ** 2
    reading = f32(value) - node[LEVEL]
    slope, precision, growth, centre = node[SLOPE], node[PRECISION], node[GROWTH], node[CENTRE]
    if node[RANGING]:
        for i in range(count):
            distance = np.sqrt((x[i] - a) ** 2 + (y[i] - b) ** 2 + floor)
            scale[i] *= precision / (f32(1) + growth * distance)
            rest[i] = (reading - slope * distance - rest[i]) * scale[i] - centre
    else:
        slope *= f32(0.5 / np.log(10))
        for i in range(count):
            level = slope * log32((x[i] - a) ** 2 + (y[i] - b) ** 2 + floor)
            scale[i] *= precision
            rest[i] = (reading - level - rest[i]) * scale[i] - centre


@kernel
def _weigh(
    node: Array, rest: Array, scale: Array, offsets: Array, white: float, slow: float, logs: Array
) -> None:
    """Add the log likelihood, and move each offset as a Kalman filter that doubts outliers."""
    dof = node[DOF]
    gain = f32(slow / (slow + white))
    shrink = f32(1 / np.sqrt(slow + white))
    narrowing = shrink / node[WIDTH]
    power = (dof + f32(1)) / f32(2)
    for i in range(len(logs)):
        surprise = rest[i] - offsets[i]
        z = surprise * narrowing
        spread = f32(1) + z * z / dof
        logs[i] += log32(scale[i]) - power * log32(spread)
        offsets[i] += gain * surprise / spread


@kernel
def log_likelihood(
    nodes: Array, starts: Array, grids: Array, rows: Array, values: Array, x: Array, y: Array
) -> Array:
    """The log likelihood of one burst's readings, at each of the places x, y."""
    work = np.zeros((4, len(x)), f32)
    for j in range(len(rows)):
        node = nodes[rows[j]]
        residuals(node, grids[starts[rows[j]] :], values[j], x, y, work[1], work[2])
        _weigh(node, work[1], work[2], work[3], 1.0, 0.0, work[0])
    return work[0]


@kernel
def _move(cloud: Array, seconds: float, sigma: float, normals: Array, uniforms: Array) -> None:
    """Constant velocity. Each step reads its normals from random places in one long row."""
    count = cloud.shape[1]
    step = f32(seconds)
    push = f32(sigma * np.sqrt(seconds))
    for axis in range(2):
        first = normals[int(uniforms[2 * axis] * (len(normals) - count)) :]
        second = normals[int(uniforms[2 * axis + 1] * (len(normals) - count)) :]
        position, velocity = cloud[axis], cloud[2 + axis]
        for i in range(count):
            jolt = f32(0.5) * first[i] + f32(12**-0.5) * second[i]
            position[i] += step * (velocity[i] + push * jolt)
            velocity[i] += push * first[i]


@kernel
def _summarise(cloud: Array, logs: Array, weights: Array, out: Array) -> float:
    """Normalise the weights, fill in x, y, xx, xy and yy, and return the effective number."""
    count = len(logs)
    top = logs[0]
    total = f32(0)
    for i in range(count):
        top = max(top, logs[i])
    for i in range(count):
        logs[i] -= top
        weights[i] = exp32(logs[i])
        total += weights[i]
    x = y = xx = xy = yy = squares = 0.0
    for i in range(count):
        weights[i] /= total
        w = np.float64(weights[i])
        a = cloud[0, i] - cloud[0, 0]
        b = cloud[1, i] - cloud[1, 0]
        x = x + w * a
        y = y + w * b
        squares = squares + w * w
        xx, xy, yy = xx + w * a * a, xy + w * a * b, yy + w * b * b
    out[0], out[1] = cloud[0, 0] + x, cloud[1, 0] + y
    out[2] = xx - x * x
    out[3] = xy - x * y
    out[4] = yy - y * y
    return 1 / squares


@kernel
def _resample_multinomial(
    weights: Array, uniform: float, normals: Array, pointers: Array, parents: Array
) -> None:
    """Sorted uniform pointers have exponential gaps, and two squared normals give one."""
    count = len(weights)
    first = int(uniform * (len(normals) - 2 * count - 2))
    length = 0.0
    for i in range(count + 1):
        length += normals[first + 2 * i] ** 2 + normals[first + 2 * i + 1] ** 2
        if i < count:
            pointers[i] = length
    follow_pointers(weights, stride_sums(weights), pointers, 1 / length, parents)


@kernel
def run_filter(
    cloud: Array, slots: Array, maps: Any, walk: Any, options: Any, noise: Any, out: Array
) -> None:
    """Filter the bursts of `walk`, changing `cloud` and `slots` in place.

    The cloud's rows are x, y, their velocities, the log weights, and then each slot's offsets. A
    slot holds the row of a node that was heard of late, when that was, and its offset's variance.
    The last row of the maps is no node's: its grid has the log prior of the ground.
    """
    (nodes, starts, grids), (times, seconds, firsts, rows, values, lags) = maps, walk
    sigma, widening, pull, share, memory, threshold, multinomial = options
    normals, uniforms = noise
    count, logs = cloud.shape[1], cloud[4]
    work, pointers, parents = np.empty((5, count), f32), np.empty(count), np.empty(count, np.uint32)
    x, y, rest, scale, gained = work[0], work[1], work[2], work[3], work[4]
    for k in range(len(times)):
        _move(cloud, seconds[k], sigma, normals, uniforms[k])
        for i in range(count):
            gained[i] = 0
        for j in range(firsts[k], firsts[k + 1]):
            slot = 0
            lag = f32(lags[j])
            for other in range(len(slots)):  # its own, or else the oldest
                if slots[other, 0] == rows[j]:
                    slot = other
                    break
                slot = other if slots[other, 1] < slots[slot, 1] else slot
            age = (times[k] - slots[slot, 1]) / memory
            kept = f32(np.exp(-age) if slots[slot, 0] == rows[j] and age < FORGOTTEN else 0)
            slow = share + kept**2 * (slots[slot, 2] - share)
            offsets = cloud[5 + slot]
            for i in range(count):
                x[i], y[i] = cloud[0, i] + lag * cloud[2, i], cloud[1, i] + lag * cloud[3, i]
                offsets[i] *= kept
            residuals(nodes[rows[j]], grids[starts[rows[j]] :], values[j], x, y, rest, scale)
            _weigh(nodes[rows[j]], rest, scale, offsets, 1 - share, slow, gained)
            slots[slot, 0] = rows[j]
            slots[slot, 1] = times[k]
            slots[slot, 2] = slow * (1 - share) / (slow + 1 - share)
        residuals(nodes[-1], grids[starts[-1] :], 0.0, cloud[0], cloud[1], rest, scale)
        weight = f32(pull * min(seconds[k], LONGEST_PULL))
        for i in range(count):
            logs[i] += gained[i] / f32(widening) - weight * rest[i]
        if _summarise(cloud, logs, x, out[k]) < threshold * count:
            if multinomial:
                _resample_multinomial(x, uniforms[k, 4], normals, pointers, parents)
            else:
                resample_systematic(x, uniforms[k, 4], -1, pointers, parents)
            for row in range(len(cloud)):
                if row < 4 or (row > 4 and times[k] - slots[row - 5, 1] < FORGOTTEN * memory):
                    for i in range(count):
                        y[i] = cloud[row, parents[i]]
                    for i in range(count):
                        cloud[row, i] = y[i]
            for i in range(count):
                logs[i] = 0
