"""An extended Kalman filter that hands over to the unscented one while it has lost the track.

It serves `best`, whose upper end a few lost runs would spoil. It tells that it is lost from its own
innovations up to that step, so it is a real filter.
"""

from dataclasses import dataclass

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.extended import KalmanPass
from gpbounds.models.simulation import Observations

FOR_A_READING, IN_ALL = 10, 100  # in the normalised square of a lost filter's innovation
TRIAL = 50  # updates that must fit before it is trusted again


@dataclass(frozen=True, eq=False)
class WithReserve:
    """It gives no covariance."""

    first: KalmanPass  # compiled
    reserve: KalmanPass

    def __call__(self, data: Observations, rng: Stream) -> Estimates:
        mean, squares = self.first.means_and_misfits(data)
        counts = np.isfinite(data.y).sum(1)
        fits = (squares < IN_ALL + FOR_A_READING * counts) & np.isfinite(mean[1:]).all(1)
        updates = np.cumsum(counts > 0, axis=0)
        last_misfit = np.maximum.accumulate(np.where(fits, -TRIAL, updates), axis=0)
        is_lost = updates - last_misfit < TRIAL
        if is_lost.any():
            runs, steps = is_lost.any(0), np.flatnonzero(is_lost.any(1))[-1] + 1
            own = data.of_runs(runs)
            other = self.reserve.moments(own._replace(y=own.y[:steps]))[0][1:]
            kept = mean[1 : steps + 1]
            kept[..., runs] = np.where(is_lost[:steps, None, runs], other, kept[..., runs])
        return Estimates(mean, np.empty(0), has_cov=False)
