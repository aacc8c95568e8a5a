"""The Kalman filter: the extended one, on a model where linearising changes nothing."""

from dataclasses import dataclass

from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.models.linear import is_linear
from gpbounds.models.model import Model


@dataclass(frozen=True)
class Kalman(ExtendedKalman):
    def obstacle(self, model: Model) -> str | None:
        return None if is_linear(model) else "a linear transition and a linear measurement"
