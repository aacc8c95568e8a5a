"""B4, the marginal conditional bound (Fritsche et al. 2014, eq. 27): the tightest of the four."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.marginal import Marginal
from gpbounds.bounds.protocol import Terms

MOST_EXCESS = 0.25  # the share of a variance that the jackknife can be trusted to take off


@dataclass(frozen=True)
class MarginalConditional(Marginal):
    """The mean of each run's inverse information, where B2 is the inverse of the mean."""

    name: ClassVar[str] = "marginal_conditional"

    def variances(self, means: Terms) -> Array:
        # Never below B2 in theory, but the jackknife overshoots where it is in doubt.
        return np.maximum(means["variances"], super().variances(means))

    def doubt(self, means: Terms) -> str | None:
        excess = (means["excess"] / self.variances(means))[..., 0].max()
        if excess > MOST_EXCESS:
            return "the information varies so sharply over the cloud that its mean is too noisy"
        return super().doubt(means)
