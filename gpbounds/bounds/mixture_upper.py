"""The lower of the two upper bounds, for each step and component (Pishdad and Labeau, eq. 79)."""

from dataclasses import dataclass

import numpy as np

from gpbounds.bounds.gsf_r import HeaviestError, carried_squares
from gpbounds.bounds.lmmse import LinearError
from gpbounds.bounds.one_step import heaviest_error
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.models.model import Model


@dataclass(frozen=True)
class MixtureUpper(HeaviestError):
    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        (linear,) = LinearError().curves(model, steps, means)
        heaviest = carried_squares(model, steps, heaviest_error)
        return [Curve("upper_bound", np.minimum(linear.squares, heaviest))]
