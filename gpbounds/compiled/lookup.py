"""Reading Gaussian outputs from a table over one or two inputs, bilinearly, for every particle.

A table is (knots of the first input, knots of the second or 1, 3, outputs): each output's mean,
the inverse of its standard deviation, and the log of that. Where the means are padded, their last
place holds the sum of those logs, which spares a third of the memory if all outputs are read.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import literally

from gpbounds.arrays import Array
from gpbounds.compiled.jit import inlined, kernel
from gpbounds.compiled.vectors import lane, load, splat, total

WIDE, QUAD, PAIR = 16, 4, 2


class Axis(NamedTuple):
    """Ascending knots, evenly spaced from index `first_even` to `last_even`."""

    knots: Array
    first_even: int
    last_even: int


def empty_table(knots: tuple[int, ...], outputs: int, dtype: type) -> Array:
    """Aligned to cache lines, and padded to whole vectors where that wastes less than half.

    There is room behind it, since a vector's unused lanes are read from past the last output.
    """
    shape = (*knots, 3, -(-outputs // WIDE) * WIDE if outputs > WIDE // 2 else outputs)
    size = int(np.prod(shape))
    memory: Array = np.zeros(size + 2 * WIDE, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size].reshape(shape)


@kernel
def _locate(axis: Axis, values: Array, cells: Array, fractions: Array) -> None:
    """Each value's cell, and how far across it the value lies: NaN if it is beyond the knots."""
    knots, first, last = axis
    real = fractions.dtype.type
    uneven = np.int32(0)
    start, length = real(knots[first]), real(last - first)
    scale = real((last - first) / (knots[last] - knots[first]))
    for i in range(len(values)):
        position = (values[i] - start) * scale
        even = (position >= real(0)) & (position < length)
        whole = np.floor(position if even else real(0))
        cells[i] = np.int32(whole + real(first) if even else real(-1))
        fractions[i] = position - whole
        uneven = np.int32(uneven | np.int32(not even))
    cell = 0
    if not uneven:
        return
    for i in range(len(values)):
        if cells[i] < 0:
            value = values[i]
            if knots[0] <= value < knots[-1]:
                # From the last value's cell, which in a cloud of particles is near.
                while value >= knots[cell + 1]:
                    cell += 1
                while value < knots[cell]:
                    cell -= 1
                fractions[i] = (value - knots[cell]) / (knots[cell + 1] - knots[cell])
            else:
                fractions[i] = np.nan
            cells[i] = cell


@kernel
def _corners(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, run: int
) -> tuple[Array, Array, int]:
    """Each point's offset into the table, its four corners' weights, and how many are beyond."""
    points = x.shape[2]
    one = table.dtype.type(1)
    cells, fractions = np.zeros((2, points), np.int32), np.zeros((2, points), table.dtype)
    for d in range(len(axes)):
        _locate(axes[d], x[inputs[d], run], cells[d], fractions[d])
    offsets, weights = np.empty(points, np.uint32), np.empty((4, points), table.dtype)
    far, near = _strides(table)
    beyond = 0
    for i in range(points):
        row, column = np.uint32(cells[0, i]), np.uint32(cells[1, i])
        offsets[i] = row * np.uint32(far) + column * np.uint32(near)
    for i in range(points):
        u, v = fractions[0, i], fractions[1, i]
        weights[0, i], weights[1, i] = (one - u) * (one - v), (one - u) * v
        weights[2, i], weights[3, i] = u * (one - v), u * v
    for i in range(points):
        beyond += np.isnan(weights[3, i])
    return offsets, weights, beyond


@inlined
def _strides(table: Array) -> tuple[int, int]:
    point = 3 * table.shape[3]
    return point * table.shape[1], point if table.shape[1] > 1 else 0


@inlined
def _blend(table: Array, at: int, strides: tuple[int, int], w: Any, lanes: int) -> Any:
    far, near = strides
    n = literally(lanes)
    low = load(table, at, n) * splat(w[0], n) + load(table, at + near, n) * splat(w[1], n)
    high = load(table, at + far, n) * splat(w[2], n)
    return low + high + load(table, at + far + near, n) * splat(w[3], n)


@kernel
def table_log_density(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, y: Array
) -> tuple[Array, int]:
    """log p(y | x) of shape (runs, points), skipping NaN in y (outputs, runs).

    Points beyond the table get NaN, and are counted.
    """
    _, runs, points = x.shape
    outputs = len(y)
    width = table.shape[3]
    strides = _strides(table)
    out = np.empty((runs, points), x.dtype)
    beyond = 0
    readings, halves = np.zeros(outputs + WIDE, table.dtype), np.zeros(outputs + WIDE, table.dtype)
    for run in range(runs):
        for j in range(outputs):
            readings[j], halves[j] = (0.0, 0.0) if np.isnan(y[j, run]) else (y[j, run], 0.5)
        row = out[run]
        heard = 0.0
        for j in range(outputs):  # Loops compile much faster than whole-array operations.
            heard += 2 * halves[j]
        for i in range(points):
            row[i] = -np.log(2 * np.pi) * heard / 2
        offsets, weights, missed = _corners(axes, table, x, inputs, run)
        beyond += missed
        complete = outputs < width and heard == outputs
        for j in range(0, outputs, WIDE):
            reading, half = load(readings, j, WIDE), load(halves, j, WIDE)
            if complete:
                last = table.dtype.type(j + WIDE == width)
                for i in range(points):
                    at = offsets[i] + j
                    w = weights[0, i], weights[1, i], weights[2, i], weights[3, i]
                    mean = _blend(table, at, strides, w, WIDE)
                    white = (reading - mean) * _blend(table, at + width, strides, w, WIDE)
                    row[i] += last * lane(mean, WIDE - 1) - total(half * white * white)
                continue
            for i in range(points):
                at = offsets[i] + j
                w = (weights[0, i], weights[1, i], weights[2, i], weights[3, i])
                residual = reading - _blend(table, at, strides, w, WIDE)
                white = residual * _blend(table, at + width, strides, w, WIDE)
                log_scale = _blend(table, at + 2 * width, strides, w, WIDE)
                row[i] += total(half * (log_scale + log_scale) - half * white * white)
    return out, beyond


@kernel
def table_moments(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, outputs: int
) -> tuple[Array, Array, int]:
    """Means and standard deviations, each (outputs, runs, points).

    Points beyond the table get NaN, and are counted.
    """
    _, runs, points = x.shape
    width = table.shape[3]
    strides = _strides(table)
    beyond = 0
    mean = np.empty((outputs, runs, points), x.dtype)
    deviation = np.empty((outputs, runs, points), x.dtype)
    for run in range(runs):
        offsets, weights, missed = _corners(axes, table, x, inputs, run)
        beyond += missed
        if width == PAIR:  # A position: both means and both scales are one short vector.
            m0, m1, d0, d1 = mean[0, run], mean[1, run], deviation[0, run], deviation[1, run]
            for i in range(points):
                w = weights[0, i], weights[1, i], weights[2, i], weights[3, i]
                all4 = _blend(table, offsets[i], strides, w, QUAD)
                m0[i], m1[i] = lane(all4, 0), lane(all4, 1)
                d0[i], d1[i] = lane(all4, 2), lane(all4, 3)
        else:
            for j in range(0, outputs, PAIR):
                last = min(j + 1, outputs - 1)  # An odd last output is written twice.
                for i in range(points):
                    at = offsets[i] + j
                    w = weights[0, i], weights[1, i], weights[2, i], weights[3, i]
                    centre = _blend(table, at, strides, w, PAIR)
                    scale = _blend(table, at + width, strides, w, PAIR)
                    mean[last, run, i], deviation[last, run, i] = lane(centre, 1), lane(scale, 1)
                    mean[j, run, i], deviation[j, run, i] = lane(centre, 0), lane(scale, 0)
        for j in range(outputs):
            for i in range(points):
                deviation[j, run, i] = table.dtype.type(1) / deviation[j, run, i]
    return mean, deviation, beyond
