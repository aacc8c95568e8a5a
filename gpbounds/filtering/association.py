"""The Kalman step on scans with clutter: probabilistic data association, or nearest neighbour."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from gpbounds.arrays import Array
from gpbounds.distributions.covariance import solve_lower, square_roots
from gpbounds.distributions.protocols import Capable
from gpbounds.distributions.scans import Scans, readings_of
from gpbounds.distributions.sensors import Sensor
from gpbounds.filtering.kalman import KalmanBelief, LinearisedGaussian, tangent
from gpbounds.filtering.roots import add_noise, condition, triangular
from gpbounds.spaces.space import space_of


class ScanStep(NamedTuple):
    """The sensors update the state one after another."""

    transition: Capable
    measurement: Scans
    gate_probability: float  # that the target's reading lies in the gate
    nearest: bool

    def __call__(self, mean: Array, root: Array, y: Array, k: int) -> KalmanBelief:
        moved = tangent(self.transition, mean, root, k)
        mean = moved.mean
        root = add_noise(moved.spread, moved.sizes, moved.noise)
        logs = np.zeros(y.shape[1])
        for sensor, part, rows in self.measurement.due(k):
            seen, space = tangent(part, mean, root, k), space_of(part)
            if sensor.clutter:
                misses = space.subtract(readings_of(y[rows], part.size), seen.mean[:, None])
                chance = np.ravel(sensor.chance(mean[..., None], k))
                shift, root, own = self._associate(sensor, seen, misses, chance)
            else:
                miss = space.subtract(y[rows], seen.mean)
                shift, root, own, _ = condition(root, seen.spread, seen.sizes, seen.noise, miss)
            mean = space_of(self.transition).add(mean, shift)
            logs += own
        return KalmanBelief(mean, root, logs, None)

    def _associate(
        self, sensor: Sensor, seen: LinearisedGaussian, misses: Array, chance: Array
    ) -> tuple[Array, Array, Array]:
        """Return the shift, the root and the likelihood of misses (size, readings, runs)."""
        assert sensor.clutter
        size = len(misses)
        density = max(sensor.clutter.density, 1e-300)
        lower = add_noise(seen.spread, seen.sizes, seen.noise)
        white = solve_lower(lower, misses)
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
            is_nearest = np.arange(len(terms))[:, None] == terms.argmax(0)
            weights = (inside & is_nearest).astype(float)
        white = np.where(inside, white, 0)
        detected = weights.sum(0).clip(max=1)  # the chance that one of them is the target's
        combined = np.einsum("jr,ajr->ar", weights, white)
        scatter = np.einsum("ajr,bjr->abr", white * weights, white) - combined * combined[:, None]
        gain = np.einsum("acr,bcr->abr", seen.root, solve_lower(lower, seen.spread))
        sure = condition(seen.root, seen.spread, seen.sizes, seen.noise, 0 * combined).root
        spread = np.einsum("abr,bcr->acr", gain, square_roots(scatter))
        root = triangular(np.sqrt(1 - detected) * seen.root, np.sqrt(detected) * sure, spread)
        all_false = np.isfinite(misses[0]).sum(0) * math.log(density) - sensor.clutter.rate
        return np.einsum("abr,br->ar", gain, combined), root, top + np.log(total) + all_false
