"""A particle filter for real readings, on the maps that are chosen on held-out data.

It has the offsets of `correlated_filter.py`, and besides long tails and a prior of the ground.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.site_filter import run_filter
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.filters.maps import Maps
from gpbounds.site.fitting.residuals import Drift
from gpbounds.survey.records import Walk

MOST_SLOTS = 48  # nodes whose offsets are kept at one time
NORMALS = 2**16


class TrackerTuning(NamedTuple):
    sigma_w: float
    widening: float  # divides the log likelihood, as widening a normal's variance would
    pull: float  # towards the ground that was walked on: the prior's weight for each second


def heard_in(walk: Walk, used: Array) -> tuple[Array, Array, Array, Array]:
    """Where each burst's readings begin, and their rows, values and lags, of the rows `used`."""
    bursts, rows = np.nonzero(~np.isnan(walk.readings.T) & used)
    lags = np.zeros(len(rows)) if walk.lags is None else walk.lags[rows, bursts]
    firsts = np.searchsorted(bursts, np.arange(len(walk.times) + 1))
    return firsts, np.ascontiguousarray(rows), walk.readings[rows, bursts], lags


@dataclass(frozen=True)
class MapTracker:
    maps: Maps
    drift: Drift
    settings: ParticleFilter
    tuning: TrackerTuning

    def __call__(
        self,
        walk: Walk,
        prior: Gaussian,
        rng: Stream,
        move: Callable[[Array, int], Array] | None = None,
    ) -> Array:
        """Track a walk: the position's mean and xx, xy and yy of its covariance, (bursts, 5).

        The motion is constant velocity, unless `move` takes positions (2, particles) to a burst.
        """
        count = self.settings.particles
        bursts = len(walk.times)
        settings = self.settings
        firsts, *readings = heard_in(walk, self.maps.known)
        slots = np.tile([-1, -np.inf, 0], (np.clip(len(set(readings[0])), 1, MOST_SLOTS), 1))
        cloud = np.zeros((5 + len(slots), count), np.float32)
        cloud[[0, 1] if move else [0, 2, 1, 3]] = prior.sample(1, count, rng, np.float32)[:, 0]
        normals = rng.normal(1, 1, NORMALS + 8 * count, np.float32).ravel()
        uniforms = rng.uniform(1, 5 * bursts).reshape(bursts, 5)
        out = np.empty((bursts, 5))
        times = np.ascontiguousarray(walk.times)
        if move:  # The kernel then only weighs, a burst at a time.
            seconds = np.zeros(bursts)
            stretches = [(k, k + 1) for k in range(bursts)]
        else:
            seconds = np.diff(times, prepend=times[0])
            stretches = [(0, bursts)]
        numbers = (
            *self.tuning,
            *self.drift[:2],
            settings.threshold,
            settings.resampling != "systematic",
        )
        options: Any = tuple(map(float, numbers))
        for first, last in stretches:
            if move:
                cloud[:2] = move(cloud[:2], first)
            part = slice(first, last)
            steps = times[part], seconds[part], firsts[first : last + 1], *readings
            run_filter(
                cloud, slots, self.maps[:3], steps, options, (normals, uniforms[part]), out[part]
            )
        return out
