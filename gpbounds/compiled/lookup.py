"""Reading Gaussian outputs from a table over one or two inputs, bilinearly, for every particle.

A table is (knots of the first input, knots of the second, 3, lanes): for each output its mean,
the inverse of its standard deviation, and the log of that, padded to whole quads.
"""

from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import inlined, kernel
from gpbounds.compiled.quads import LANES, lane, load, splat

OUTSIDE = -1


class Axis(NamedTuple):
    """Unevenly spaced knots, each a whole number of `spacing` from the first."""

    knots: Array
    spacing: float
    cells: Array  # the cell that holds each stretch of one spacing
    inverse_widths: Array


@kernel
def _locate(axis: Axis, values: Array, stride: int, offsets: Array, fractions: Array) -> None:
    """Add each value's cell to its offset into the table, and note how far across it lies."""
    knots, cells, inverse_widths = axis.knots, axis.cells, axis.inverse_widths
    first, scale, length = knots[0], 1 / axis.spacing, len(cells)
    for i in range(len(values)):
        position = (values[i] - first) * scale
        if position >= 0 and position < length and offsets[i] != OUTSIDE:
            cell = cells[np.uint64(np.int64(position))]
            offsets[i] += cell * stride
            fractions[i] = (values[i] - knots[cell]) * inverse_widths[cell]
        else:
            offsets[i] = OUTSIDE


@kernel
def _locate_run(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, run: int
) -> tuple[Array, Array]:
    offsets = np.zeros(x.shape[2], np.int64)
    fractions = np.zeros((2, x.shape[2]), table.dtype)
    for d in range(len(axes)):
        _locate(
            axes[d], x[inputs[d], run], table.strides[d] // table.itemsize, offsets, fractions[d]
        )
    return offsets, fractions


@inlined
def _strides(table: Array) -> tuple[int, int]:
    point = table.shape[2] * table.shape[3]
    return point * table.shape[1], point if table.shape[1] > 1 else 0


@inlined
def _corners(table: Array, u: Any, v: Any) -> tuple[Any, Any, Any, Any]:
    both = u * v
    return splat(table.dtype.type(1) - u - v + both), splat(v - both), splat(u - both), splat(both)


@inlined
def _blend(table: Array, at: int, strides: tuple[int, int], corners: Any) -> Any:
    far, near = strides
    low = load(table, at) * corners[0] + load(table, at + near) * corners[1]
    return low + load(table, at + far) * corners[2] + load(table, at + far + near) * corners[3]


@kernel
def table_log_density(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, y: Array
) -> tuple[Array, int]:
    """log p(y | x) of shape (runs, points), skipping NaN in y (outputs, runs).

    Points beyond the table get NaN, and are counted.
    """
    _, runs, points = x.shape
    real, lanes, strides = table.dtype.type, table.shape[3], _strides(table)
    out, beyond = np.empty((runs, points), x.dtype), 0
    reading, half_heard = np.zeros(lanes, table.dtype), np.zeros(lanes, table.dtype)
    for run in range(runs):
        constant = real(0)
        for j in range(len(y)):
            heard = not np.isnan(y[j, run])
            reading[j], half_heard[j] = (y[j, run], 0.5) if heard else (0.0, 0.0)
            constant -= half_heard[j] * real(np.log(2 * np.pi))
        offsets, fractions = _locate_run(axes, table, x, inputs, run)
        for i in range(points):
            if offsets[i] == OUTSIDE:
                out[run, i] = np.nan
                beyond += 1
                continue
            corners = _corners(table, fractions[0, i], fractions[1, i])
            total = splat(real(0))
            for j in range(0, lanes, LANES):
                at = offsets[i] + j
                residual = load(reading, j) - _blend(table, at, strides, corners)
                white = residual * _blend(table, at + lanes, strides, corners)
                log_scale = _blend(table, at + 2 * lanes, strides, corners)
                total = total + load(half_heard, j) * (log_scale + log_scale - white * white)
            pairs = (lane(total, 0) + lane(total, 1)) + (lane(total, 2) + lane(total, 3))
            out[run, i] = constant + pairs
    return out, beyond


@kernel
def table_moments(
    axes: tuple[Axis, ...], table: Array, x: Array, inputs: Array, outputs: int
) -> tuple[Array, Array, int]:
    """Means and standard deviations, each (outputs, runs, points).

    Points beyond the table get NaN, and are counted.
    """
    _, runs, points = x.shape
    lanes, strides, beyond = table.shape[3], _strides(table), 0
    mean = np.empty((outputs, runs, points), x.dtype)
    deviation = np.empty((outputs, runs, points), x.dtype)
    for run in range(runs):
        offsets, fractions = _locate_run(axes, table, x, inputs, run)
        for j in range(0, outputs, 2):
            # Outputs go in pairs; an odd last one is written twice.
            last = min(j + 1, outputs - 1)
            for i in range(points):
                if offsets[i] == OUTSIDE:
                    mean[j, run, i] = mean[last, run, i] = np.nan
                    beyond += 1
                    continue
                corners = _corners(table, fractions[0, i], fractions[1, i])
                centre = _blend(table, offsets[i] + j, strides, corners)
                scale = _blend(table, offsets[i] + j + lanes, strides, corners)
                mean[last, run, i], deviation[last, run, i] = lane(centre, 1), lane(scale, 1)
                mean[j, run, i], deviation[j, run, i] = lane(centre, 0), lane(scale, 0)
        for j in range(outputs):
            for i in range(points):
                deviation[j, run, i] = table.dtype.type(1) / deviation[j, run, i]
    return mean, deviation, beyond
