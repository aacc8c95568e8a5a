"""The pendulum note's recursion (24), which keeps only the mean of the transition's Jacobian.

It equals the posterior bound where the transition is linear. Elsewhere it is higher, and no proof
makes it a bound.
"""

from dataclasses import dataclass

from gpbounds.bounds.pcrb import PosteriorCrb, channels
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import filter_squares
from gpbounds.models.model import Model


@dataclass(frozen=True)
class MeanJacobian(PosteriorCrb):
    def _is_kalman(self, model: Model) -> bool:
        return False

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        motion, sensor = channels(model, steps, means)
        motion = motion._replace(extra=motion.extra[:, :0], exact=motion.exact[:, :0])
        return [
            Curve("approximation", filter_squares(model, motion, sensor, means.get("vertical")))
        ]
