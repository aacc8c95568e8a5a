"""The extended Kalman filter. Noise of any kind enters by its mean and covariance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.roots import multiply
from gpbounds.distributions.protocols import Capable
from gpbounds.estimators.kalman import Image, kalman_filter
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.models.model import Model
from gpbounds.models.needs import MOMENTS, SLOPES, Needs


def tangent(conditional: Capable, mean: Array, root: Array, k: int) -> Image:
    x = mean[:, :, None]
    centre, noise = conditional.moments(x, k)
    spread, sizes = multiply(
        np.ascontiguousarray(conditional.sensitivity(x, k).slope[..., 0]), root
    )
    return Image(root, centre[..., 0], spread, sizes, np.ascontiguousarray(noise[..., 0]))


@dataclass(frozen=True)
class ExtendedKalman:
    needs: ClassVar[Needs] = MOMENTS, SLOPES

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> Filter:
        return lambda data, rng: kalman_filter(model, tangent, data)
