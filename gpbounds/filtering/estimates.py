"""What a filter gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations


class Trouble(NamedTuple):
    message: str  # the end of a warning that starts "in 3 of 1,000 runs"
    tolerated: float = 0.1  # the share of the runs that gets no warning


class Innovations(NamedTuple):
    """Of a Kalman filter, from step 1. They are NaN where a reading is missing."""

    values: Array  # (steps, dim, runs): each reading less its prediction
    deviations: Array  # likewise: the standard deviations that the filter expects of them
    squares: Array  # (steps, runs): e' inv(S) e over the readings that are there

    @classmethod
    def empty(cls, model: Model, y: Array) -> "Innovations":
        shape = len(y), model.reading_space.dim, y.shape[2]
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(y.shape[::2]))


def leaps(deviations: Array) -> Array:
    """For each reading of `deviations` (steps, size): its largest one over its usual one."""
    factors = np.ones(deviations.shape[1])
    for i, column in enumerate(deviations.T):
        known = column[(column > 0) & (column < np.inf)]
        if len(known):
            factors[i] = known.max() / np.median(known)
    return factors


class Trail(NamedTuple):
    """What a Kalman filter leaves for its smoother. Means and covariances would round it away."""

    roots: Array  # (steps + 1, dim, dim, runs): of the covariances
    shifts: Array  # (steps + 1, dim, runs): each mean less its prediction
    kicks: Array  # (steps + 1, runs): the level of the process noise, if it has outliers


@dataclass(frozen=True)
class Estimates:
    mean: Array  # (steps + 1, states, runs)
    cov: Array  # (steps + 1, dim, dim, runs), with three rows for a rotation's four states
    troubles: Mapping[Trouble, Array] = field(default_factory=dict)  # whether each run has it
    has_cov: bool = True  # A user's filter need not give one.
    log_likelihood: Array | None = None  # (steps, runs): of each step's y, given those before
    innovations: Innovations | None = None
    trail: Trail | None = None  # if a smoother is to follow

    @property
    def arrays(self) -> list[Array]:
        """All its arrays. Their last axis is the runs."""
        optional = self.log_likelihood, *(self.innovations or ()), *(self.trail or ())
        return [self.mean, self.cov, *(array for array in optional if array is not None)]

    @classmethod
    def from_prior(cls, model: Model, data: Observations) -> "Estimates":
        """Return estimates with step 0 filled in, and room for the rest."""
        states, runs = data.start.shape
        mean = np.empty((len(data.y) + 1, states, runs))
        cov = np.empty((len(data.y) + 1, *model.prior.cov.shape, runs))
        mean[0], cov[0] = data.start, model.prior.cov[:, :, None]
        return cls(mean, cov)
