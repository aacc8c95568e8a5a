"""The unscented Kalman filter, with scaled sigma points that are drawn anew for the update."""

import math
from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import Capable
from gpbounds.errors import check_number, check_positive
from gpbounds.estimators.ekf import check_gate
from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.kalman import LinearisedGaussian
from gpbounds.models.model import Model
from gpbounds.models.needs import MOMENTS, NO_CLUTTER, Need, Needs
from gpbounds.spaces.space import space_of


@dataclass(frozen=True)
class UnscentedKalman:
    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    gate: float | None = None

    def __post_init__(self) -> None:
        check_positive("estimator.ukf.alpha", self.alpha)
        check_number("estimator.ukf.beta", self.beta)
        check_number("estimator.ukf.kappa", self.kappa)
        check_gate(self.gate)

    @property
    def needs(self) -> Needs:
        def is_positive(model: Model) -> bool:
            n = len(model.states)
            return n + self.kappa > 0 and n * self.beta + self.alpha**2 * self.kappa >= 0

        text = "kappa > -n and n beta + alpha^2 kappa >= 0 for n states, or its covariance can"
        return NO_CLUTTER, MOMENTS, Need(f"{text} turn negative", is_positive)

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> KalmanPass:
        return KalmanPass(model, self._transform, gate=Gate.of(self.gate))

    def _transform(
        self, conditional: Capable, mean: Array, root: Array, k: int
    ) -> LinearisedGaussian:
        states = len(mean)
        reach = self.alpha * math.sqrt(states + self.kappa)
        offsets = reach * np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)
        points = np.ascontiguousarray(mean[:, :, None] + offsets.swapaxes(1, 2))
        images, noise = conditional.moments(points, k)
        space = space_of(conditional)
        moves = space.subtract(images[..., 1:], images[..., :1]).swapaxes(1, 2)
        weight = 1 / (2 * reach**2)  # of each point but the central one
        outer = states / reach**2  # of all those together
        drift = weight * moves.sum(1)
        # The central point's weight may be negative. Taking the other points about the right
        # multiple of the drift gives the same covariance as a plain sum of squares.
        share = (1 - math.sqrt(max(0, 1 + outer * (self.beta - self.alpha**2)))) / outer
        spread = math.sqrt(weight) * (moves - share * drift[:, None])
        return LinearisedGaussian(
            root=math.sqrt(weight) * offsets[:, 1:],
            mean=space.add(images[..., 0], drift),
            spread=spread,
            # Differences of images carry the rounding of the images themselves.
            sizes=1e-3 * weight * images[..., 0] ** 2,
            noise=noise[..., 0],
        )
