"""Sensors of which some have clutter. Such a sensor's part of y is its scan.

A scan has its readings one after another, in random order, and then NaN. With the clutter's
density c, the chance of detection p and the density g of the target's reading, its likelihood is

    exp(-rate) c^readings (1 - p + p sum_j g(z_j | x) / c)

unless a reading lies outside the clutter's box, and so must be the target's.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import NoFormula, Operand, Vector
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.clutter import CHANCES, Clutter, reduction_factors
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Capable, Context
from gpbounds.distributions.sensors import Sensor, Sensors
from gpbounds.errors import InputError

ROUNDING = 1e-9  # of the box's width
EDGE = 5  # standard deviations from the box's edge, past which a reading may leave it


def readings_of(scan: Array, size: int) -> Array:
    """From (slots * size, runs) to (size, slots, runs), without the slots that no run fills."""
    readings = scan.reshape(-1, size, scan.shape[1]).swapaxes(0, 1)
    return readings[:, ~np.isnan(readings[0]).all(1)]


def is_outside(clutter: Clutter, part: Capable, readings: Array) -> Array:
    """Whether each of the readings (size, ...) lies outside the clutter's box."""
    margins = ROUNDING * (clutter.high - clutter.low).reshape(-1, *[1] * (readings.ndim - 1))
    return (clutter.depths(readings, part.angles) < -margins).any(0)


def _gaussian(part: Any) -> Gaussian | None:
    plain = isinstance(part, Additive) and isinstance(part.noise, Gaussian) and not part.wide_rows
    return part.noise if plain else None


def _drawn(clutter: Clutter, own: Array, rng: Stream) -> Array:
    """Scans (slots * size, runs, points) around the target's readings, which are NaN if missed."""
    size, runs, points = own.shape
    detected = ~np.isnan(own[0])
    counts = np.searchsorted(clutter.shares, rng.uniform(runs, points)) + detected
    if counts.max() > clutter.slots:
        raise InputError(f"A scan has {counts.max()} readings, and y has room for {clutter.slots}.")
    place, slots = (counts * rng.uniform(runs, points)).astype(int), np.arange(clutter.slots)
    uniforms = rng.uniform(runs, points * clutter.slots * size).reshape(runs, points, -1, size)
    scans = np.moveaxis(clutter.low + (clutter.high - clutter.low) * uniforms, (2, 3), (0, 1))
    scans = np.where(detected & (slots[:, None, None, None] == place), own, scans)
    return np.where(slots[:, None, None, None] < counts, scans, np.nan).reshape(-1, runs, points)


def _log_likelihood(sensor: Sensor, part: Any, scan: Array, x: Array, k: int) -> Array:
    clutter, chance = sensor.clutter, sensor.chance(x, k)
    assert clutter
    readings, density = readings_of(scan, part.size), max(clutter.density, 1e-300)
    there = ~np.isnan(readings[0])
    outside = is_outside(clutter, part, readings) & there
    known = outside.any(0)
    odds = np.where(np.where(known, outside, there), -math.log(density), -np.inf)
    # Over the chance of detection, which is kept above zero so that it can be taken out.
    chance = np.broadcast_to(np.maximum(chance, 1e-300), x.shape[1:])
    logs = np.where(known[:, None], -np.inf, np.log1p(-chance) - np.log(chance))
    if noise := _gaussian(part):
        from gpbounds.compiled.scans import add_readings  # Numba is slow to import.

        whitener = np.linalg.inv(np.linalg.cholesky(noise.cov))
        odds += np.log(np.diag(whitener) / math.sqrt(math.tau)).sum()
        shape = whitener, np.sqrt(np.diag(noise.cov)), np.isin(range(part.size), part.angles)
        predicted = np.ascontiguousarray(part.moments(x, k).mean, float)
        add_readings(predicted, readings.T.copy(), odds.T.copy(), shape, logs)
        logs[np.isnan(predicted).any(0)] = np.nan
    else:
        for reading, own in zip(readings.swapaxes(0, 1), odds, strict=True):
            term = np.where(own[:, None] > -np.inf, part.log_density(reading, x, k), 0)
            logs = np.logaddexp(logs, term + own[:, None])
    return logs + np.log(chance) + (there.sum(0) * math.log(density) - clutter.rate)[:, None]


class Scans(Sensors):
    # A scan has no mean and no Jacobian, so no plain Kalman filter runs.
    moments = sensitivity = None  # type: ignore[assignment]
    linear = False

    def within(self, context: Context) -> Self:
        placed = super().within(context)
        for number, (sensor, part) in enumerate(zip(placed.sensors, placed.parts, strict=True)):
            if not (clutter := sensor.clutter):
                continue
            widths = clutter.high - clutter.low
            if len(widths) != part.size:
                raise InputError(
                    f"The clutter of sensor {number} has a box of {len(widths)} component(s), and "
                    f"its readings have {part.size}."
                )
            too_wide = [i for i in part.angles if widths[i] > math.tau + 1e-6]
            if too_wide:
                i = too_wide[0]
                raise InputError(
                    f"Component {i} of sensor {number} is an angle, and its clutter spans more "
                    f"than a turn, from {clutter.low[i]:g} to {clutter.high[i]:g}. Use radians, "
                    "and the order of the sensor's readings."
                )
        return placed

    def with_slots(self, slots: Sequence[int]) -> list[Sensor]:
        """Its sensors, with room for so many readings each."""
        pairs = zip(self.sensors, slots, strict=True)
        return [
            replace(s, clutter=replace(s.clutter, slots=n)) if s.clutter else s for s, n in pairs
        ]

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        raise NoFormula

    def _sample(self, sensor: Sensor, part: Capable, x: Array, k: int, rng: Stream) -> Array:
        own = super()._sample(sensor, part, x, k, rng)
        return _drawn(sensor.clutter, own, rng) if sensor.clutter else own

    def _log_density(self, sensor: Sensor, part: Capable, y: Array, x: Array, k: int) -> Any:
        if not sensor.clutter:
            return super()._log_density(sensor, part, y, x, k)
        with np.errstate(all="ignore"):
            return _log_likelihood(sensor, part, y, x, k)

    def _share(self, sensor: Sensor, part: Capable, x: Array, k: int) -> Any:
        """The information reduction factor, for Gaussian noise well inside the clutter's box.

        Elsewhere it is that without clutter, which is never less, so a bound stays a bound.
        """
        chance, clutter = sensor.chance(x, k), sensor.clutter
        noise = _gaussian(part)
        if not (clutter and noise):
            return chance
        factors = reduction_factors(
            clutter.density * math.sqrt(np.linalg.det(noise.cov)), part.size
        )
        depths = clutter.depths(part.moments(x, k).mean, part.angles)
        inside = (depths > EDGE * np.sqrt(np.diag(noise.cov))[:, None, None]).all(0)
        return np.where(inside, np.interp(chance, CHANCES, factors), chance)


def sensors_of(given: Sequence[Any]) -> Sensors:
    plain = Sensors(given)
    return Scans(plain.sensors) if any(sensor.clutter for sensor in plain.sensors) else plain


def layout_of(measurement: object) -> list[tuple[slice, int]]:
    """Each sensor's part of y and the size of its readings, if any sensor has clutter."""
    if not isinstance(measurement, Scans):
        return []
    return [
        (rows, part.size) for rows, part in zip(measurement.rows, measurement.parts, strict=True)
    ]
