"""The Kalman filter: the extended one, on a model where linearising changes nothing."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.models.needs import LINEARITY, MOMENTS, NO_CLUTTER, Needs


@dataclass(frozen=True)
class Kalman(ExtendedKalman):
    needs: ClassVar[Needs] = NO_CLUTTER, LINEARITY, MOMENTS
