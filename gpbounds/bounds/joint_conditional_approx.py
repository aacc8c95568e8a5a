"""The recursive approximation of B3: each block of (18) is kept as it was at its own step."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.particle_bounds import (
    MakeObserver,
    Observer,
    ObserverSpec,
    ParticleBound,
    diagonals,
)
from gpbounds.bounds.protocol import Terms
from gpbounds.compiled.information import eliminate
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.information import joint_information
from gpbounds.estimators.pf import ParticlePass, Step
from gpbounds.models.model import Model, sensor_information
from gpbounds.models.needs import GAUSSIAN_PRIOR, Needs

MOST_UNSOUND = 0.02  # of the steps
CERTAIN = 1e30  # the information that stands for a variance of zero, relative to the rest


class RecursiveObserver(Observer):
    """Inverts the information on x_k given Z_(k-1), from that carried on x_(k-1)."""

    def __init__(self, model: Model, runs: int) -> None:
        super().__init__()
        self.model = model
        frame = model.prior.frame
        certainty = np.where(np.arange(len(frame.basis)) < frame.rank, 1, CERTAIN)
        self.carried = np.repeat((frame.inverse.T * certainty @ frame.inverse)[:, :, None], runs, 2)
        self.sound = np.ones(runs, bool)

    def __call__(self, step: Step) -> None:
        self.advance(step)

    def advance(self, step: Step) -> tuple[Array, Array]:
        """Returns the information on x_(k-1) with this step's share, and the block across."""
        weights = step.previous_weights.astype(float)

        def average(matrices: Array) -> Array:
            wide = np.broadcast_to(matrices, (*matrices.shape[:2], *weights.shape))
            return np.ascontiguousarray(np.einsum("abrp,rp->abr", wide, weights))

        blocks = joint_information(self.model.transition, step.previous.astype(float), step.k)
        given, cross, own = map(average, blocks)
        own += average(sensor_information(self.model, step.particles.astype(float), step.k))
        given += self.carried
        self.carried, sound = eliminate(given, cross, own)
        variances = diagonals(inverses(self.carried))
        # A bound cannot exceed the predictive variance. Where noise makes it, take the past state
        # as known, which errs on the low side.
        spread = np.einsum("arp,rp->ar", (step.particles - step.particles[..., :1]) ** 2, weights)
        floor = diagonals(inverses(own))
        sound &= (variances <= 2 * (spread + floor)).all(0)
        self.carried[..., ~sound] = own[..., ~sound]
        self.record(
            step, variances=np.where(sound, variances, floor), unsound=~(sound & self.sound)
        )
        return given, cross


@dataclass(frozen=True)
class _RecursiveSpec:
    def bytes_per_run(self, model: Model, steps: int, particles: int) -> int:
        return 32 * particles * len(model.states) * (len(model.states) + model.measurement.size)

    def prepare(self, run_filter: ParticlePass, steps: int) -> MakeObserver:
        return lambda data, rng: RecursiveObserver(run_filter.model, data.start.shape[1])


@dataclass(frozen=True)
class JointConditionalApprox(ParticleBound):
    needs: ClassVar[Needs] = *ParticleBound.needs, GAUSSIAN_PRIOR
    name: ClassVar[str] = "joint_conditional_approx"
    metric: ClassVar[str] = "approximation"

    @property
    def spec(self) -> ObserverSpec:
        return _RecursiveSpec()

    def variances(self, means: Terms) -> Array:
        return means["variances"]

    def doubt(self, means: Terms) -> str | None:
        unsound = means["unsound"][:, 0].mean()
        if unsound > MOST_UNSOUND:
            return f"their noise spoils the information matrix in {unsound:.0%} of the steps"
        return None
