"""The extended Kalman filter. Noise of any kind enters by its mean and covariance."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.extended import KalmanPass
from gpbounds.models.model import Model
from gpbounds.models.needs import JACOBIANS, MOMENTS, Needs


@dataclass(frozen=True)
class ExtendedKalman:
    needs: ClassVar[Needs] = MOMENTS, JACOBIANS

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> KalmanPass:
        return KalmanPass.extended(model, steps)
