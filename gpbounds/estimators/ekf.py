"""The extended Kalman filter. Noise of any kind enters by its mean and covariance."""

from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.roots import multiply
from gpbounds.estimators.kalman import Image, kalman_filter
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.models.conditional import Conditional
from gpbounds.models.model import Model


def _tangent(conditional: Conditional, mean: Array, root: Array, k: int) -> Image:
    x = mean[:, :, None]
    centre, noise = conditional._moments(x, k)
    spread, sizes = multiply(
        np.ascontiguousarray(conditional._sensitivity(x, k).slope[..., 0]), root
    )
    return Image(root, centre[..., 0], spread, sizes, np.ascontiguousarray(noise[..., 0]))


@dataclass(frozen=True)
class ExtendedKalman:
    def obstacle(self, model: Model) -> str | None:
        return None

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> Filter:
        return lambda data, rng: kalman_filter(model, _tangent, data)
