"""Independent GPs tabulated over one or two inputs, with their error against the exact ones.

Filters read a table bilinearly. Simulation and bounds read it by quintic polynomials, in double
precision and with the mean function exact. The knots are even around the data and ever wider
beyond, so the table also holds tracks that stray far from the survey.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.lagrange import LANES, interpolate
from gpbounds.compiled.lookup import Axis, empty_table, table_moments
from gpbounds.gp.means import Distance, LogDistance
from gpbounds.gp.regression import Prediction, Regressor, predict_all
from gpbounds.storage import cached

log = logging.getLogger(__name__)

FILTER_TOLERANCE = 0.01
# A relative error e in the sensitivity moves the information by at most 2 e and the bound's root
# by e. This is half the 0.5% that is promised, since tracks weigh the area unlike the probes.
BOUND_TOLERANCE = 0.0025
MOST_ENTRIES = 8_000_000  # knots times outputs, at about 30 bytes each
MARGIN = 10  # extents of the data, on each side
PROBES = 2000


class TableError(NamedTuple):
    """A table against the exact GPs, at random points near and between the training points."""

    filter_rms: float  # of mean and standard deviation, in standard deviations, worst output
    filter_max: float
    bound_rms: float  # of the sensitivity that the Fisher information is the square of, relative


@dataclass(frozen=True, eq=False)
class GpTable:
    gps: Sequence[Regressor]
    axes: tuple[Axis, ...]
    values: Array  # (knots, knots or 1, columns): means less mean functions, variances, padding

    def covers(self, x: Array) -> Array:
        inside = [(a.knots[0] <= v) & (v <= a.knots[-1]) for a, v in zip(self.axes, x, strict=True)]
        return np.logical_and.reduce(inside)

    def predict(self, x: Array, gradients: bool = False) -> Prediction:
        """As `predict_all`, at points that the table covers."""
        second = self.axes[1].knots if len(self.axes) == 2 else np.zeros(1)
        read = interpolate(self.axes[0].knots, second, self.values, np.ascontiguousarray(x))
        wanted = read.swapaxes(0, 1)[: 2 * len(self.gps), : None if gradients else 1]
        mean, variance = np.split(wanted, 2)
        for row, gp in zip(mean, self.gps, strict=True):
            row[0] += gp.mean(x)
            if gradients:
                row[1:] += gp.mean.gradient(x)
        floor = np.array([[gp.noise] for gp in self.gps])
        return Prediction(mean[:, 0], variance[:, 0].clip(floor), mean[:, 1:], variance[:, 1:])

    def packed(self, dtype: type) -> Array:
        outputs = len(self.gps)
        shape = self.values.shape[:2]
        packed = empty_table(shape, outputs, dtype)
        grid = _grid(self.axes)
        for j, gp in enumerate(self.gps):
            variance = self.values[:, :, outputs + j]
            packed[:, :, 0, j] = self.values[:, :, j] + gp.mean(grid).reshape(shape)
            packed[:, :, 1, j], packed[:, :, 2, j] = 1 / np.sqrt(variance), -np.log(variance) / 2
        if packed.shape[3] > outputs:
            packed[:, :, 0, -1] = packed[:, :, 2].sum(-1, dtype=float)
        return packed

    @cached_property
    def _single(self) -> Array:
        return self.packed(np.float32)

    @cached_property
    def _double(self) -> Array:
        return self.packed(np.float64)

    def packed_for(self, x: Array) -> Array:
        """The layout that `compiled.lookup` reads, in the precision of x."""
        return self._single if x.dtype == np.float32 else self._double


def _axis(low: float, high: float, spacing: float, extent: float) -> Axis:
    outer = [0]
    while outer[-1] * spacing < MARGIN * extent:
        outer.append(outer[-1] + 1 + outer[-1] // 10)
    inner = int(np.ceil((high - low) / spacing))
    beyond = np.array(outer[1:])
    steps = np.concatenate([-beyond[::-1], np.arange(inner + 1), inner + beyond])
    return Axis(low + spacing * steps, len(beyond), len(beyond) + inner)


def _grid(axes: Sequence[Axis]) -> Array:
    return np.stack([g.ravel() for g in np.meshgrid(*(a.knots for a in axes), indexing="ij")])


def _tabulate(gps: Sequence[Regressor], axes: tuple[Axis, ...]) -> GpTable:
    grid = _grid(axes)
    columns = -(-2 * len(gps) // LANES) * LANES
    values = np.zeros((grid.shape[1], columns))
    exact = predict_all(gps, grid)
    for j, gp in enumerate(gps):
        values[:, j] = exact.mean[j] - gp.mean(grid)
        values[:, len(gps) + j] = exact.variance[j]
    return GpTable(gps, axes, values.reshape(len(axes[0].knots), -1, columns))


def _sensitivity(prediction: Prediction) -> Array:
    variance = prediction.variance[:, None]
    by_mean = prediction.mean_gradient / np.sqrt(variance)
    return np.stack([by_mean, prediction.variance_gradient / (np.sqrt(2) * variance)])


def _measure(table: GpTable, probes: Array, exact: Prediction) -> TableError:
    x = np.ascontiguousarray(probes[:, None])
    inputs = np.arange(len(probes))
    # A copy in double precision, not kept: rounding is checked where the precision is chosen.
    mean, deviation, _ = table_moments(table.axes, table.packed(float), x, inputs, len(table.gps))
    scale = np.sqrt(exact.variance)
    error = np.hypot(mean[:, 0] - exact.mean, deviation[:, 0] - scale) / scale
    wanted = _sensitivity(exact)
    miss = np.linalg.norm(_sensitivity(table.predict(probes, gradients=True)) - wanted)
    relative = miss / max(float(np.linalg.norm(wanted)), 1e-300)
    return TableError(np.sqrt((error**2).mean(1)).max(), error.max(), float(relative))


def tabulate(gps: Sequence[Regressor]) -> tuple[GpTable, TableError]:
    """A table fine enough for filters, or else the finest that fits the limit. Cached on disk."""
    data = np.concatenate([gp.inputs for gp in gps], axis=1)
    peaks = [gp.mean.node for gp in gps if isinstance(gp.mean, LogDistance | Distance)]
    landmarks = np.column_stack([data, *peaks])
    low, high = landmarks.min(1), landmarks.max(1)
    length = min(gp.kernel.length for gp in gps)
    extent = float((high - low).max() or length)

    def axes(spacing: float) -> tuple[Axis, ...]:
        return tuple(_axis(a, b, spacing, extent) for a, b in zip(low, high, strict=True))

    def fits(spacing: float) -> bool:
        return bool(np.prod([len(a.knots) for a in axes(spacing)]) * len(gps) <= MOST_ENTRIES)

    def compute() -> dict[str, Array]:
        log.info("Tabulating %d GP(s); kept for next time.", len(gps))
        rng = np.random.default_rng(0)
        shape = (len(data), PROBES // 2)
        near = rng.choice(data, PROBES // 2, axis=1) + rng.normal(0, extent / 50, shape)
        probes = np.hstack([near, rng.uniform(low[:, None], high[:, None], shape)])
        exact = predict_all(gps, probes, gradients=True)
        spacing = min(length / 5, extent / (100 if len(data) == 2 else 2000))
        while not fits(spacing):
            spacing *= 1.1
        while True:
            table = _tabulate(gps, axes(spacing))
            error = _measure(table, probes, exact)
            if error.filter_rms <= FILTER_TOLERANCE or not fits(spacing / 1.5):
                break
            spacing /= 1.5
        return {"spacing": np.array(spacing), "values": table.values, "error": np.array(error)}

    stored = cached("table", [list(gps), FILTER_TOLERANCE, MOST_ENTRIES], compute)
    table = GpTable(gps, axes(float(stored["spacing"])), stored["values"])
    return table, TableError(*stored["error"].tolist())
