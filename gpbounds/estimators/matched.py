"""The Kalman filter that is told which clusters are active (Pishdad and Labeau, eq. 36).

No real filter knows that, so this one may beat every posterior bound.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.estimators.bank import Bank
from gpbounds.estimators.gsf_r import Heaviest
from gpbounds.models.needs import CLUSTERS, LINEAR, Needs
from gpbounds.models.simulation import Observations


@dataclass(frozen=True)
class Matched(Heaviest):
    needs: ClassVar[Needs] = LINEAR, CLUSTERS

    def _modes(self, bank: Bank, data: Observations, k: int) -> Array:
        if data.clusters is None:
            return np.zeros((2, 1, 1), int)
        return data.clusters[k - 1, :, :, None]
