"""What the bounds share that follow a particle filter (Fritsche et al. 2014, B2 to B4)."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import component_squares
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, check_count, warn
from gpbounds.estimators.pf import MOST_PARTICLES, ParticleFilter, ParticlePass, Step
from gpbounds.filtering.extended import kalman_variances
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.models.needs import (
    CURVATURE,
    INFORMATION,
    LIKELIHOOD,
    NO_ROTATIONS,
    PRIOR_INFORMATION,
    TRANSITION_DENSITY,
    Needs,
    is_solved,
)
from gpbounds.models.simulation import Observations

FEWEST_PARTICLES = 2
FEWEST_EFFECTIVE = 25  # The noise of an average over n particles moves a bound by about 1 / n.


class Observer(ABC):
    """Follows the filter over one block of runs, and keeps terms for each step."""

    def __init__(self) -> None:
        self._steps: dict[str, list[Array]] = defaultdict(list)

    @abstractmethod
    def __call__(self, step: Step) -> None: ...

    def record(self, step: Step, **terms: Array) -> None:
        for name, term in (terms | {"scarcity": 1 / step.effective}).items():
            self._steps[name].append(term)

    def terms(self) -> Terms:
        return {name: np.array(steps) for name, steps in self._steps.items()}


MakeObserver = Callable[[Observations, Stream], Observer]


class ObserverSpec(Hashable, Protocol):
    """The recipe for an observer. Bounds with equal specs share one."""

    def bytes_per_run(self, model: Model, steps: int, particles: int) -> int: ...

    def prepare(self, run_filter: ParticlePass, steps: int) -> MakeObserver: ...


@dataclass(frozen=True)
class ParticleBound(ABC):
    particles: int = 1000
    name: ClassVar[str]
    metric: ClassVar[str] = "lower_bound"
    along_walk: ClassVar[bool] = False
    needs: ClassVar[Needs] = (
        NO_ROTATIONS,
        TRANSITION_DENSITY,
        LIKELIHOOD,
        INFORMATION,
        CURVATURE,
        PRIOR_INFORMATION,
    )

    def __post_init__(self) -> None:
        check_count(
            f"bound.{self.name}.particles", self.particles, MOST_PARTICLES, FEWEST_PARTICLES
        )

    @property
    def filter(self) -> ParticleFilter:
        return ParticleFilter(self.particles)

    @property
    @abstractmethod
    def spec(self) -> ObserverSpec: ...

    @abstractmethod
    def variances(self, means: Terms) -> Array:
        """The bound on each state, (steps, states, versions) from step 1."""

    @abstractmethod
    def doubt(self, means: Terms) -> str | None:
        """A sign that the particles are too few, if there is one."""

    def is_exact(self, model: Model) -> bool:
        """Theorem 2: on a linear Gaussian model, all four bounds are the Kalman covariance."""
        return is_solved(model)

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        if self.is_exact(model):
            return [Curve(self.metric, component_squares(model, kalman_variances(model, steps)))]
        variances = self.variances(means)
        if not np.isfinite(variances).all():
            raise InputError(
                f'The bound "{self.name}" is not finite here: the noises differ too much in size '
                "for a particle filter. Use pcrb."
            )
        effective = 1 / means["scarcity"][:, 0].mean()
        if effective < FEWEST_EFFECTIVE:
            sign: str | None = f"only about {effective:.0f} of them carry weight"
        else:
            sign = self.doubt(means)
        if sign:
            warn(
                f"{self.name}: {self.particles:,} particles are too few to trust, since {sign}. "
                f"Raise bound.{self.name}.particles, or use pcrb."
            )
        prior = np.broadcast_to(np.diag(model.prior.cov)[:, None], variances[:1].shape)
        return [Curve(self.metric, membership(model) @ np.concatenate([prior, variances]))]


def diagonals(matrices: Array) -> Array:
    return np.einsum("aa...->a...", matrices)
