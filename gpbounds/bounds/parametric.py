"""The bound for unbiased filters along one fixed walk (Zhao et al. 2019, Algorithm 2)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.bounds.channel import channel_along
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import filter_squares
from gpbounds.models.additive import Additive
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class Parametric:
    along_walk: ClassVar[bool] = True

    def obstacle(self, model: Model) -> str | None:
        if not isinstance(model.transition, Additive):
            return "motion given by a formula, as in case0 and case1, and this motion is a GP"
        if model._setting.walk is None:
            return "a fixed walk, as case0 and case1 have from their survey"
        return None

    def is_exact(self, model: Model) -> bool:
        return True

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        return {}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        walk, centre = model._setting.walk, model.prior.mean
        assert walk is not None
        motion = channel_along(model.transition, centre, walk[:steps])
        # Equation (57): the walk is given, so there is no process noise.
        motion = motion._replace(noise=np.zeros_like(motion.noise))
        sensor = channel_along(model.measurement, centre, walk[1 : steps + 1])
        return [Curve("lower_bound", filter_squares(model, motion, sensor))]
