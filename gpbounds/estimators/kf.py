"""The Kalman filter: the extended one, on a model where linearising changes nothing."""

from dataclasses import dataclass

from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.models.linear import linear_obstacle
from gpbounds.models.model import Model


@dataclass(frozen=True)
class Kalman(ExtendedKalman):
    def obstacle(self, model: Model) -> str | None:
        return linear_obstacle(model)
