"""The unscented Kalman filter, with scaled sigma points that are drawn anew for the update."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import Capable
from gpbounds.errors import check_number, check_positive
from gpbounds.estimators.ekf import check_gate, robust_for
from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.kalman import LinearisedGaussian
from gpbounds.models.model import Model
from gpbounds.models.needs import MOMENTS, NO_CLUTTER, Need, Needs
from gpbounds.spaces.space import Space, space_of

# Radians. A vector's image moves back again beyond it, and at twice that the turn itself does.
FARTHEST_TURN = math.pi / 2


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
            n = model.space.dim
            return n + self.kappa > 0 and n * self.beta + self.alpha**2 * self.kappa >= 0

        text = "kappa > -n and n beta + alpha^2 kappa >= 0 for n states, or its covariance can"
        return NO_CLUTTER, MOMENTS, Need(f"{text} turn negative", is_positive)

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> KalmanPass:
        transform, robust = partial(self._transform, model.space), robust_for(model, self.gate)
        return KalmanPass(model, transform, gate=Gate.of(self.gate), robust=robust)

    def _alpha(self, domain: Space, root: Array) -> Array | float:
        """Return a smaller one for the runs in which a sigma point would be turned too far."""
        if not domain.rotations:
            return self.alpha
        widest = np.max([np.linalg.norm(root[rows], axis=0) for _, rows in domain.turns], (0, 1))
        allowed = FARTHEST_TURN / math.sqrt(len(root) + self.kappa) / widest.clip(1e-300)
        return np.minimum(self.alpha, allowed)

    def _transform(
        self, domain: Space, conditional: Capable, mean: Array, root: Array, k: int
    ) -> LinearisedGaussian:
        states = len(root)
        alpha = self._alpha(domain, root)
        reach = alpha * math.sqrt(states + self.kappa)
        offsets = reach * np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)
        points = np.ascontiguousarray(domain.add(mean[:, :, None], offsets.swapaxes(1, 2)))
        images, noise = conditional.moments(points, k)
        space = space_of(conditional)
        moves = space.subtract(images[..., 1:], images[..., :1]).swapaxes(1, 2)
        weight = 1 / (2 * reach**2)  # of each point but the central one
        outer = states / reach**2  # of all those together
        drift = weight * moves.sum(1)
        # The central point's weight may be negative. Taking the other points about the right
        # multiple of the drift gives the same covariance as a plain sum of squares.
        share = (1 - np.sqrt(np.maximum(0, 1 + outer * (self.beta - alpha**2)))) / outer
        spread = np.sqrt(weight) * (moves - share * drift[:, None])
        return LinearisedGaussian(
            root=np.sqrt(weight) * offsets[:, 1:],
            mean=space.add(images[..., 0], drift),
            spread=spread,
            # Differences of images carry the rounding of the images themselves.
            sizes=1e-3 * weight * space.magnitudes(images[..., 0]) ** 2,
            noise=noise[..., 0],
        )
