"""The extended Kalman filter. Noise of any kind enters by its mean and covariance."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.errors import check_count, check_number
from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.extended import KalmanPass
from gpbounds.models.model import Model
from gpbounds.models.needs import JACOBIANS, MOMENTS, NO_CLUTTER, Needs

MOST_ITERATIONS = 100


def check_gate(gate: float | None) -> None:
    if gate is not None:
        check_number("The gate (in standard deviations)", gate, least=1)


@dataclass(frozen=True)
class ExtendedKalman:
    gate: float | None = None
    iterations: int = 1
    needs: ClassVar[Needs] = NO_CLUTTER, MOMENTS, JACOBIANS

    def __post_init__(self) -> None:
        check_gate(self.gate)
        check_count("estimator.ekf.iterations", self.iterations, MOST_ITERATIONS)

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> KalmanPass:
        return KalmanPass.extended(model, steps, self.gate, self.iterations)
