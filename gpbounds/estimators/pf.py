"""The bootstrap particle filter (Zhao et al. 2019, Algorithm 1)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count, check_number
from gpbounds.filtering.estimates import Estimates, Trouble
from gpbounds.filtering.particle_smoother import particle_smoothed
from gpbounds.filtering.particles import Bootstrap
from gpbounds.filtering.precision import particle_precision
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, Needs
from gpbounds.models.simulation import Observations

MOST_PARTICLES = 10_000_000
BLOCK_PARTICLES = 256_000  # enough to hide Python's overhead, and few enough for the last cache
LONG_LAG = 200  # steps
LAGGED = Trouble(
    "the smoother's paths collapsed, so its estimates use only the next few measurements and not "
    "all. Raise its particles, or smooth with ekf or ukf."
)


def collapses(name: str, effective: Array) -> dict[Trouble, Array]:
    """The runs in which a particle filter collapsed, from its effective particles (steps, runs)."""
    trouble = Trouble(
        "nearly all weight fell on one particle in more than a tenth of the steps, so its errors "
        f"overstate the best possible, and its NEES says little. Raise estimator.{name}.particles."
    )
    return {trouble: (effective < 2).sum(0) > len(effective) / 10}


class Step(NamedTuple):
    """One step, for the bounds that follow the filter. Its arrays hold only during the call."""

    k: int
    previous: Array  # (states, runs, particles): the cloud that each particle was moved from
    previous_weights: Array  # (runs, particles)
    particles: Array
    weights: Array
    effective: Array  # (runs,): the effective number of particles
    parents: Array  # (runs, particles): which of `particles` the next cloud is made of


@dataclass(frozen=True)
class ParticleFilter:
    particles: int = 1000
    resampling: str = "systematic"
    threshold: float = 2 / 3
    advice: ClassVar[str] = (  # for a NEES that is far off
        "Raise estimator.pf.particles. With little process noise particles collapse however many "
        "there are: try guided_pf, ekf or ukf."
    )
    needs: ClassVar[Needs] = (LIKELIHOOD,)

    def __post_init__(self) -> None:
        check_count("estimator.pf.particles", self.particles, MOST_PARTICLES)
        check_choice("estimator.pf.resampling", self.resampling, ["systematic", "multinomial"])
        check_number("estimator.pf.threshold", self.threshold, least=0, most=1)

    def block_runs(self, model: Model) -> int:
        return BLOCK_PARTICLES // self.particles

    def prepare(self, model: Model, steps: int) -> "ParticlePass":
        return ParticlePass(self, model, particle_precision(model, steps))


@dataclass(frozen=True)
class ParticlePass:
    settings: ParticleFilter
    model: Model
    dtype: type[np.floating]
    circular: bool = True  # False is quicker, and spoils the moments of angles and rotations

    def __call__(
        self, data: Observations, rng: Stream, observers: Sequence[Callable[[Step], None]] = ()
    ) -> Estimates:
        settings = self.settings
        steps = len(data.y)
        systematic = settings.resampling == "systematic"
        given = self.model, data, settings.particles, self.dtype, rng
        particles = Bootstrap(*given, settings.threshold if systematic else 0)
        is_curved = self.circular and not self.model.space.is_linear
        if systematic and not (observers or is_curved):
            mean, cov, effective, logs = particles.advance(steps)[:4]
            cov = self.model.space.by_row(self.model.space.by_row(cov, 1), 2)
        else:
            each = zip(*self._step_by_step(particles, observers), strict=True)
            mean, cov, effective, logs = map(np.array, each)
        estimates = Estimates.from_prior(self.model, data)
        estimates.mean[1:], estimates.cov[1:] = mean, cov
        return replace(estimates, troubles=collapses("pf", effective), log_likelihood=logs)

    def smoothed(self, data: Observations, rng: Stream, filtered: Estimates) -> Estimates:
        """Smooth each run. That runs the filter again, always with systematic resampling."""
        estimates = Estimates.from_prior(self.model, data)
        settings = self.settings
        lagged = np.zeros(data.start.shape[1], bool)
        for run in range(len(lagged)):
            own = replace(rng, first_run=rng.first_run + run)
            given = self.model, data.of_runs(slice(run, run + 1)), settings.particles, self.dtype
            particles = Bootstrap(*given, own, settings.threshold)
            mean, cov, lags = particle_smoothed(particles, own.branch("smoother"))
            estimates.mean[1:, :, run], estimates.cov[1:, :, :, run] = mean, cov
            lagged[run] = (lags < np.arange(len(lags))[::-1].clip(max=LONG_LAG)).mean() > 0.1
        troubles = {**filtered.troubles, LAGGED: lagged}
        return replace(filtered, mean=estimates.mean, cov=estimates.cov, troubles=troubles)

    def _step_by_step(
        self, particles: Bootstrap, observers: Sequence[Callable[[Step], None]]
    ) -> Iterator[tuple[Array, ...]]:
        (runs, count), threshold = particles.logs.shape, self.settings.threshold
        carried = np.full((runs, count), 1 / count, np.float32)
        for k in range(1, len(particles.y) + 1):
            previous = particles.cloud.copy() if observers else particles.cloud
            weighed = particles.advance(1, watched=True)
            if self.settings.resampling == "multinomial":
                particles.redrawn(weighed, particles.rng.uniform(runs, count), threshold)
            effective = weighed.effective[0]
            yield (
                *weighed.moments(self.model.space),
                effective,
                weighed.log_likelihood[0],
            )
            for observer in observers:
                observer(
                    Step(
                        k,
                        previous,
                        carried,
                        weighed.moved,
                        weighed.weights,
                        effective,
                        weighed.parents,
                    )
                )
            carried = weighed.weights
            carried[effective < threshold * count] = 1 / count  # Those runs were resampled.
