"""The extended Kalman filter.

Noise of any kind enters by its mean and covariance, but for the outliers of an error term.
"""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.errors import check_count, check_number
from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.extended import Compiled, KalmanPass, compiled_form
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.kalman import tangent
from gpbounds.filtering.robust import Robust
from gpbounds.models.model import Model
from gpbounds.models.needs import JACOBIANS, MOMENTS, NO_CLUTTER, Needs

MOST_ITERATIONS = 100


def check_gate(gate: float | None) -> None:
    if gate is not None:
        check_number("The gate (in standard deviations)", gate, least=1)


def robust_for(model: Model, gate: float | None) -> Robust | None:
    """A filter with a gate has its own way with outliers."""
    return None if gate else Robust.of(model)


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
        return self.around(model, compiled_form(model, steps))

    def around(self, model: Model, form: Compiled | None) -> KalmanPass:
        gate, robust = Gate.of(self.gate), robust_for(model, self.gate)
        return KalmanPass(model, tangent, form, gate, iterations=self.iterations, robust=robust)
