"""False readings, and how much of a reading's information they leave."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gamma, pdtr

from gpbounds.arrays import Array
from gpbounds.distributions.uniform import Uniform
from gpbounds.errors import check_number
from gpbounds.views import Adjustable

MOST_RATE = 5000
NEVER = 1e-13  # the chance that a scan has more readings than there is room for
SCANS, REACH = 400_000, 6  # Clutter further off than REACH deviations changes no score.
CHANCES = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Clutter(Adjustable):
    arrays = "low", "high"
    rate: float
    low: Any
    high: Any
    slots: int = field(default=0, repr=False)  # readings that a scan has room for

    def __post_init__(self) -> None:
        check_number("The clutter's rate", self.rate, least=0, most=MOST_RATE)
        box = Uniform(self.low, self.high)
        vars(self).update(low=box.low, high=box.high, slots=self.slots or len(self.shares) + 1)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"rate": self.rate}

    @property
    def shares(self) -> Array:
        """The chance of at most 0, 1, 2, ... false readings, as long as more could ever come."""
        shares = pdtr(np.arange(int(self.rate + 9 * math.sqrt(self.rate) + 20)), self.rate)
        return shares[shares < 1 - NEVER]

    @property
    def density(self) -> float:
        return float(self.rate / np.prod(self.high - self.low))

    def depths(self, values: Array, angles: Any) -> Array:
        """How far inside the box each component of (size, ...) lies. Negative is outside."""
        low, width = (
            part.reshape(-1, *[1] * (values.ndim - 1)) for part in (self.low, self.high - self.low)
        )
        offsets = values - low
        for i in angles:
            offsets[i] = np.where(width[i] < math.tau - 1e-6, offsets[i] % math.tau, np.nan)
        return np.nan_to_num(np.minimum(offsets, width - offsets), nan=np.inf)


def whitened_scans(
    true: Array, nearby: float, radius: float, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Readings (size, readings) about the target, in deviations of its noise, and the scan of each.

    The scans have `true` readings of the target, which come first, and `nearby` false ones on
    average within the `radius`.
    """
    scans = np.arange(len(true))
    own, false = np.repeat(scans, true), np.repeat(scans, rng.poisson(nearby, len(scans)))
    z = rng.normal(size=(size, len(own) + len(false)))
    stray = z[:, len(own) :]
    stray *= radius * rng.uniform(size=len(false)) ** (1 / size) / np.linalg.norm(stray, axis=0)
    return z, np.append(own, false)


def scans_for(nearby: float) -> int:
    return max(2000, int(SCANS / (1 + nearby / 4)))


@lru_cache(maxsize=16)
def reduction_factors(density: float, size: int) -> Array:
    """The information reduction factor at each of the `CHANCES` of detection, by Monte Carlo.

    It is the mean square of a scan's score, over that of one sure reading with Gaussian noise.
    `density` is the clutter's, in deviations of that noise.
    """
    nearby = density * math.pi ** (size / 2) / gamma(size / 2 + 1) * REACH**size
    if not 1e-6 < nearby < 5000:  # As without clutter, which is never less.
        return CHANCES
    count = scans_for(nearby)
    z, scan = whitened_scans(np.ones(count, int), nearby, REACH, size, np.random.default_rng(0))
    odds = np.exp(-(z**2).sum(0) / 2) / (math.tau ** (size / 2) * density)
    factors = np.zeros_like(CHANCES)
    for shares, own in (CHANCES, slice(None)), (1 - CHANCES, slice(count, None)):
        total, *pulls = (np.bincount(scan[own], (odds * w)[own], count) for w in (1, *z))
        squares = np.square(pulls).mean(0)
        for i, p in enumerate(CHANCES):
            if shares[i]:
                factors[i] += shares[i] * np.mean(p * p * squares / (1 - p + p * total) ** 2)
    return np.minimum(factors, CHANCES)
