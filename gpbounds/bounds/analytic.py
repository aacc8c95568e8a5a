"""What the bounds share that a linear model gives without any runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from gpbounds.arrays import Array
from gpbounds.bounds.pcrb import channels
from gpbounds.bounds.protocol import Terms
from gpbounds.bounds.recursion import filter_squares
from gpbounds.models.additive import Additive
from gpbounds.models.conditional import Conditional
from gpbounds.models.linear import linear_obstacle
from gpbounds.models.model import Model, detection_obstacle
from gpbounds.models.noise import Gaussian, Noise
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class Analytic:
    along_walk: ClassVar[bool] = False

    def obstacle(self, model: Model) -> str | None:
        return linear_obstacle(model) or detection_obstacle(model)

    def is_exact(self, model: Model) -> bool:
        return True

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        return {}


def kalman_squares(model: Model, steps: int, stand_in: Callable[[Noise], Gaussian]) -> Array:
    """The Kalman filter's squared errors, had each noise been its Gaussian stand-in."""

    def swapped(part: Conditional) -> Conditional:
        assert isinstance(part, Additive)
        return Additive(part.function, stand_in(part.noise))

    gaussian = replace(
        model, transition=swapped(model.transition), measurement=swapped(model.measurement)
    )
    return filter_squares(gaussian, *channels(gaussian, steps, {}))
