"""B2, the marginal bound (Fritsche et al. 2014, eq. 11 and Algorithm 1).

Algorithm 1 takes the score at each run's true state. Here it is taken at points drawn from the
run's predictive density, which has the same expectation, but less noise, and no outliers from the
runs in which the filter has lost the track.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.particle_bounds import ParticleBound, diagonals
from gpbounds.bounds.predictive import PredictiveSpec
from gpbounds.bounds.protocol import Terms
from gpbounds.distributions.covariance import inverses
from gpbounds.errors import check_count
from gpbounds.models.needs import MOTION_CLUSTERS, STEADY_AXES, Needs

FEWEST_OVERLAPPING = 5


@dataclass(frozen=True)
class Marginal(ParticleBound):
    points: int = 12
    name: ClassVar[str] = "marginal"
    needs: ClassVar[Needs] = STEADY_AXES, *ParticleBound.needs, MOTION_CLUSTERS

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(f"bound.{self.name}.points", self.points, 100_000, least=8)

    @property
    def spec(self) -> PredictiveSpec:
        return PredictiveSpec(self.points)

    def variances(self, means: Terms) -> Array:
        return diagonals(inverses(np.moveaxis(means["information"], 0, 2))).swapaxes(0, 1)

    def doubt(self, means: Terms) -> str | None:
        overlap = 1 / means["sparsity"][:, 0].mean()
        if overlap < FEWEST_OVERLAPPING:
            return (
                f"a state lies within the process noise of only about {overlap:.1f} of them; the "
                "result may be far too low"
            )
        return None
