"""The error of the best linear filter: an upper bound on the best (Pishdad and Labeau, eq. 78)."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.bounds.analytic import Analytic, kalman_squares
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.models.model import Model
from gpbounds.models.needs import EVERY_STEP, LINEAR, MOMENTS, Needs


@dataclass(frozen=True)
class LinearError(Analytic):
    needs: ClassVar[Needs] = LINEAR, EVERY_STEP, MOMENTS

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        squares = kalman_squares(model, steps, lambda noise: Gaussian(cov=noise.cov))
        return [Curve("upper_bound", squares)]
