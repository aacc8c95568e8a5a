"""B4, the marginal conditional bound (Fritsche et al. 2014, eq. 27): the tightest of the four."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.arrays import Array
from gpbounds.bounds.marginal import Marginal
from gpbounds.bounds.protocol import Terms


@dataclass(frozen=True)
class MarginalConditional(Marginal):
    """The mean of each run's inverse information, where B2 is the inverse of the mean."""

    name: ClassVar[str] = "marginal_conditional"

    def variances(self, means: Terms) -> Array:
        return means["variances"]
