"""A filter's estimates along a log, without the covariance matrices, which would fill the memory.

All that needs those matrices is computed as each stretch of the log is filtered or smoothed.
"""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.experiment.runs import origin_of
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.scoring import falsely_certain, nees
from gpbounds.logs.log import Log
from gpbounds.models.components import components, covariance_rows
from gpbounds.models.model import Model
from gpbounds.spaces.variances import variances_of


def _where_known(model: Model, errors: Array, truth: Array) -> Array:
    """Make the errors (steps, rows) NaN only where the truth is unknown."""
    return np.where(np.isnan(errors) & np.isfinite(model.space.by_row(truth, 1)), np.inf, errors)


def errors_of(model: Model, mean: Array, truth: Array) -> Array:
    """Return `Space.errors`, for a row of states at each step."""
    return _where_known(model, model.space.errors(mean, truth, axis=1), truth)


class Consistency(NamedTuple):
    """How a component's error compares with its covariance at each step that has the truth."""

    nees: Array
    falsely_certain: Array


class Track(NamedTuple):
    model: Model
    truth: Array | None  # (steps, states), with NaN where it is unknown
    mean: Array  # (steps, states), from step 1
    variances: Array  # (steps, rows) of `Space.errors`, with NaN if the filter claims none
    consistency: dict[str, Consistency]  # of each component that has a truth at some step
    start: Array  # (states,): the mean at step 0

    @classmethod
    def empty(cls, model: Model, log: Log, truth: Array | None) -> "Track":
        steps, consistency = len(log.y), {}
        for name, members in components(model).items():
            if (
                truth is not None
                and np.isfinite(truth[:, np.take(model.space.places, members)]).all(1).any()
            ):
                consistency[name] = Consistency(np.full(steps, np.nan), np.zeros(steps, bool))
        # Each state's steps lie together, so that a table can take them without a copy.
        mean, variances = (
            np.empty((steps, n), order="F") for n in (model.space.size, model.space.dim)
        )
        return cls(model, truth, mean, variances, consistency, np.empty(model.space.size))

    def fill(self, rows: slice, mean: Array, cov: Array) -> None:
        """Take the means (steps, states) and the covariances of the steps in `rows`."""
        self.mean[rows] = mean
        self.variances[rows] = variances_of(self.model.space, mean.T, np.moveaxis(cov, 0, 2)).T
        if self.truth is None:
            return
        truth, members_of = self.truth[rows], covariance_rows(self.model)
        errors = _where_known(self.model, self.model.space.subtract(mean, truth, axis=1), truth)
        for name in self.consistency.keys() & members_of.keys():
            consistency = self.consistency[name]
            members = np.array(members_of[name])
            known = np.flatnonzero(~np.isnan(errors[:, members]).any(1))
            own = errors[np.ix_(known, members)], cov[np.ix_(known, members, members)]
            consistency.nees[rows][known] = nees(*own)
            consistency.falsely_certain[rows][known] = falsely_certain(*own)

    def fill_from(self, rows: slice, estimates: Estimates) -> None:
        """Take the estimates of one run, which begin a step before the `rows`."""
        mean = estimates.mean[1:, :, 0] + origin_of(self.model)
        self.fill(rows, mean, estimates.cov[1:, :, :, 0])
        if rows.start == 0:
            self.start[:] = estimates.mean[0, :, 0] + origin_of(self.model)
