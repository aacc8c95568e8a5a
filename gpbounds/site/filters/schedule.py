"""A recorded walk as the steps of a model: with its real times, gaps and lost packets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Capable, Moments, Sensitivity
from gpbounds.models.model import Model
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity
from gpbounds.survey.records import Walk

OPENING_BURSTS, TEMPERING = 3, 6


class StepwiseTransition:
    """Another transition at each step, with what filters need of one."""

    angles: tuple[int, ...] = ()

    def __init__(self, at: Callable[[int], Capable], size: int) -> None:
        self._at, self.size = at, size

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        return self._at(k).sample(x, k, rng)

    def moments(self, x: Array, k: int) -> Moments:
        return self._at(k).moments(x, k)

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        return self._at(k).sensitivity(x, k)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The first burst is step 1, and no time passes before it.

    GP motion knows one length of step, so a gap becomes several steps without readings.
    """

    site: Site
    walk: Walk

    @cached_property
    def bursts(self) -> Array:
        """The step of each burst, counted from 0."""
        if isinstance(self.site.motion, ConstantVelocity) or not self.site.survey.timed:
            return np.arange(len(self.walk.times))
        periods = np.round(np.diff(self.walk.times) / self.site.survey.period).clip(1)
        return np.append(0, periods.cumsum()).astype(int)

    @cached_property
    def times(self) -> Array:
        return np.interp(np.arange(self.bursts[-1] + 1), self.bursts, self.walk.times)

    @cached_property
    def seconds(self) -> Array:
        """The time from the step before to each step."""
        return np.diff(self.times, prepend=self.times[0])

    @cached_property
    def readings(self) -> Array:
        """The readings (steps, nodes), with NaN at the steps that fill a gap."""
        y = np.full((len(self.times), len(self.walk.readings)), np.nan)
        y[self.bursts] = self.walk.readings.T
        return y

    @cached_property
    def path(self) -> Array:
        """The positions (2, steps), straight between the positions that are known."""
        known = np.isfinite(self.walk.positions).all(0)
        steps = np.arange(len(self.times))
        return np.stack(
            [np.interp(steps, self.bursts[known], a[known]) for a in self.walk.positions]
        )

    @cached_property
    def prior(self) -> Gaussian:
        site = self.site
        first = self.walk.positions[:, 0]
        first = first if site.start is None else site.start
        if np.isfinite(first).all():
            return site.motion.prior(first, site.position_std)
        # Wide, as the filter reads these same bursts again.
        spots = site.survey.positions[:, :: 1 + site.survey.positions.shape[1] // 5000]
        opening = self.walk.readings[:, :OPENING_BURSTS]
        clouds = np.repeat(site.states_at(spots), opening.shape[1], axis=1)
        logs = site.measurement.log_density(opening, clouds, 1).sum(0)
        weights = np.exp((logs - logs.max()) / TEMPERING)
        mean = np.average(spots, 1, weights)
        spread = np.average(((spots - mean[:, None]) ** 2).sum(0), weights=weights)
        return site.motion.prior(mean, np.sqrt(spread + site.position_std**2))

    @cached_property
    def model(self) -> Model:
        motion, size = self.site.motion, len(self.site.motion.states)

        @lru_cache(maxsize=1)
        def at(k: int) -> Capable:
            if isinstance(motion, ConstantVelocity):
                return motion.over(self.seconds[k - 1])
            if k == 1:
                return Additive(np.eye(size), Gaussian(cov=np.zeros(size)))
            return self.site.transition

        transition = cast(Any, StepwiseTransition(at, size))
        return replace(self.site.model, prior=self.prior, transition=transition, track=None)
