"""The bound for unbiased filters along one fixed walk (Zhao et al. 2019, Algorithm 2)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.bounds.channel import channels_along
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import filter_squares, verticals_along
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.models.model import Model
from gpbounds.models.needs import GAUSSIAN_PRIOR, INFORMATION, TRACK, Need, Needs
from gpbounds.models.simulation import Tracks

FORMULA = Need(
    "motion given by a formula, as in case0 and case1, and this motion is a GP",
    lambda model: not isinstance(model.transition, GPConditional),
)


@dataclass(frozen=True)
class Parametric:
    along_walk: ClassVar[bool] = True
    needs: ClassVar[Needs] = FORMULA, TRACK, INFORMATION, GAUSSIAN_PRIOR

    def is_exact(self, model: Model) -> bool:
        return True

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        return {}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        assert model.track is not None
        track = model.track[: steps + 1]
        motion, sensor = channels_along(model, track)
        # Equation (57): the walk is given, so there is no process noise.
        motion = motion._replace(noise=np.zeros_like(motion.noise), extra=motion.extra[:, :0])
        vertical = verticals_along(model, track[..., None])
        return [Curve("lower_bound", filter_squares(model, motion, sensor, vertical))]
