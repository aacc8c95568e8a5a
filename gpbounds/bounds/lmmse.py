"""The error of the best linear filter: an upper bound on the best (Pishdad and Labeau, eq. 78)."""

from dataclasses import dataclass

from gpbounds.bounds.analytic import Analytic, kalman_squares
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.models.model import Model


@dataclass(frozen=True)
class LinearError(Analytic):
    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        squares = kalman_squares(model, steps, lambda noise: Gaussian(cov=noise.cov))
        return [Curve("upper_bound", squares)]
