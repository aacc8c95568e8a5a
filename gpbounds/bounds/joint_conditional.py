"""B3, the joint conditional bound (Fritsche et al. 2014, eq. 20), in its exact form.

Each past block of (18) is a curvature at the measurements that were observed, averaged under the
smoothing density, for which the particles' lines of descent stand. So each step averages all
blocks anew, and eliminates them in order: the matrix is block tridiagonal.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.bounds.joint_conditional_approx import JointConditionalApprox, RecursiveObserver
from gpbounds.bounds.particle_bounds import MakeObserver, ObserverSpec
from gpbounds.compiled.information import carry_forward, smoothed_blocks
from gpbounds.estimators.pf import ParticlePass, Step
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations

NUDGE = 1e-3  # of a state's spread in the cloud, for differences of Jacobians


class _SmoothingObserver(RecursiveObserver):
    def __init__(self, model: Model, data: Observations, particles: int) -> None:
        states, runs = data.start.shape
        super().__init__(model, runs)
        self.y = data.y
        self.prior = self.carried.copy()
        self.blocks = np.empty((len(data.y), runs, particles, 3 * states**2))
        self.parents = np.empty((len(data.y), runs, particles), np.uint32)

    def __call__(self, step: Step) -> None:
        self.advance(step)
        k = step.k
        before = step.previous.astype(float)
        after = step.particles.astype(float)
        states, runs, count = after.shape
        nudge = NUDGE * after.std(2, keepdims=True) + 1e-12 * np.abs(after[..., :1]) + 1e-150
        given, cross, own = self.model.transition.curvature(after, before, k, nudge)
        y = self.y[k - 1, :, :, None]
        seen = self.model.measurement.curvature(np.nan_to_num(y), after, k, nudge).given
        own = own + np.where(np.isnan(y[0]), 0, seen)
        stored = np.moveaxis(
            self.blocks[k - 1].reshape(runs, count, 3, states, states), (0, 1), (3, 4)
        )
        stored[0], stored[1], stored[2] = given, cross, own
        self.parents[k - 1] = step.parents
        smoothed = smoothed_blocks(self.blocks[:k], self.parents[:k], step.weights)
        self.carried, self.sound = carry_forward(
            self.prior, smoothed.reshape(k, 3, states, states, runs)
        )


@dataclass(frozen=True)
class _SmoothingSpec:
    def bytes_per_run(self, model: Model, steps: int, particles: int) -> int:
        states = len(model.states)
        return particles * (
            steps * (24 * states**2 + 4) + 64 * states * (states + model.measurement.size)
        )

    def prepare(self, run_filter: ParticlePass, steps: int) -> MakeObserver:
        return lambda data, rng: _SmoothingObserver(
            run_filter.model, data, run_filter.settings.particles
        )


@dataclass(frozen=True)
class JointConditional(JointConditionalApprox):
    name: ClassVar[str] = "joint_conditional"
    metric: ClassVar[str] = "lower_bound"

    @property
    def spec(self) -> ObserverSpec:
        return _SmoothingSpec()
