"""What the bounds share that a linear model gives without any runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.bounds.recursion import component_squares
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Capable, CapableNoise
from gpbounds.filtering.extended import kalman_variances
from gpbounds.models.model import Model
from gpbounds.models.needs import CLUSTERS, EVERY_STEP, GAUSSIAN_PRIOR, LINEAR, MOMENTS, Needs
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class Analytic:
    along_walk: ClassVar[bool] = False
    needs: ClassVar[Needs] = LINEAR, EVERY_STEP, MOMENTS, CLUSTERS, GAUSSIAN_PRIOR

    def is_exact(self, model: Model) -> bool:
        return True

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        return {}


def kalman_squares(model: Model, steps: int, stand_in: Callable[[CapableNoise], Gaussian]) -> Array:
    """The Kalman filter's squared errors, had each noise been its Gaussian stand-in."""

    def swapped(part: Capable) -> Capable:
        assert isinstance(part, Additive)
        assert part.checked.affine
        return Additive(part.checked.affine[0], stand_in(part.noise))

    gaussian = replace(
        model,
        prior=Gaussian(model.prior.mean, cov=model.prior.cov),
        transition=swapped(model.transition),
        measurement=swapped(model.measurement),
    )
    return component_squares(gaussian, kalman_variances(gaussian, steps))
