"""The Kalman step on scans with clutter: probabilistic data association, or nearest neighbour."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from gpbounds.arrays import Array
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.protocols import Capable
from gpbounds.distributions.scans import Scans, readings_of
from gpbounds.distributions.sensors import Sensor
from gpbounds.filtering.kalman import Belief, LinearisedGaussian, tangent
from gpbounds.filtering.roots import add_noise, condition, triangular
from gpbounds.functions.angles import wrap


def _whitened(lower: Array, values: Array) -> Array:
    """inv(lower) @ values, for (size, size, runs) and (size, columns, runs)."""
    found = np.empty_like(values)
    for a in range(len(values)):
        found[a] = (values[a] - sum(lower[a, b] * found[b] for b in range(a))) / lower[a, a]
    return found


class ScanStep(NamedTuple):
    """The sensors update the state one after another."""

    transition: Capable
    measurement: Scans
    gate_probability: float  # that the target's reading lies in the gate
    nearest: bool

    def __call__(self, mean: Array, root: Array, y: Array, k: int) -> Belief:
        moved = tangent(self.transition, mean, root, k)
        mean, root = moved.mean, add_noise(moved.spread, moved.sizes, moved.noise)
        logs = np.zeros(y.shape[1])
        for sensor, part, rows in self.measurement.due(k):
            seen = tangent(part, mean, root, k)
            if sensor.clutter:
                misses = wrap(readings_of(y[rows], part.size) - seen.mean[:, None], part.angles)
                chance = np.ravel(sensor.chance(mean[..., None], k))
                shift, root, own = self._associated(sensor, seen, misses, chance)
            else:
                miss = wrap(y[rows] - seen.mean, part.angles)
                shift, root, own, _ = condition(root, seen.spread, seen.sizes, seen.noise, miss)
            mean, logs = mean + shift, logs + own
        return Belief(mean, root, logs, None)

    def _associated(
        self, sensor: Sensor, seen: LinearisedGaussian, misses: Array, chance: Array
    ) -> tuple[Array, Array, Array]:
        """The mean's shift, the root and the likelihood. `misses` is (size, readings, runs)."""
        assert sensor.clutter
        size, density = len(misses), max(sensor.clutter.density, 1e-300)
        lower = add_noise(seen.spread, seen.sizes, seen.noise)
        white = _whitened(lower, misses)
        squares = np.einsum("ajr,ajr->jr", white, white)
        inside = squares <= chdtri(size, 1 - self.gate_probability)
        peak = np.log(chance / density) - np.log(np.abs(np.einsum("aar->ar", lower))).sum(0)
        terms = np.where(inside, peak - (squares + size * math.log(math.tau)) / 2, -np.inf)
        missed = np.log(np.maximum(1 - chance * self.gate_probability, 1e-300))
        top = np.maximum(terms.max(0, initial=-np.inf), missed)
        weights = np.exp(terms - top, out=np.zeros_like(terms), where=inside)
        total = weights.sum(0) + np.exp(missed - top)
        weights /= total
        if self.nearest and len(terms):
            weights = 1.0 * inside * (np.arange(len(terms))[:, None] == terms.argmax(0))
        white, found = np.where(inside, white, 0), weights.sum(0).clip(max=1)
        usual = np.einsum("jr,ajr->ar", weights, white)
        scatter = np.einsum("ajr,bjr->abr", white * weights, white) - usual * usual[:, None]
        gain = np.einsum("acr,bcr->abr", seen.root, _whitened(lower, seen.spread))
        sure = condition(seen.root, seen.spread, seen.sizes, seen.noise, 0 * usual).root
        spread = np.einsum("abr,bcr->acr", gain, square_roots(scatter))
        root = triangular(np.sqrt(1 - found) * seen.root, np.sqrt(found) * sure, spread)
        false = np.isfinite(misses[0]).sum(0) * math.log(density) - sensor.clutter.rate
        return np.einsum("abr,br->ar", gain, usual), root, top + np.log(total) + false
