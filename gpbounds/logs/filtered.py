"""Filtering and smoothing a log of any length, a stretch at a time."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.experiment.recorded import Mishaps, RecordedFilter, Stretch, observed
from gpbounds.filtering.estimates import Estimates, Innovations
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.kalman_smoother import smoothed_stretch
from gpbounds.logs.log import Log
from gpbounds.logs.tracks import Track
from gpbounds.models.audit import audit

# In the square roots that are kept for the smoother. A log with more is filtered a second time.
MOST_KEPT_NUMBERS = 2**24


def _refuse_divergence(estimates: Estimates, after: int, log: Log, mishaps: Mishaps) -> None:
    broken = ~np.isfinite(estimates.mean).all((1, 2))
    if broken.any():
        causes = "".join(f" {name} {fault}." for name, fault in mishaps.faults.items())
        raise InputError(
            f"{mishaps.name} diverged to infinity or NaN at step {after + broken.argmax():,} of "
            f"{log.name}.{causes} Are the inputs there all numbers, and can the model give "
            "such readings?"
        )


@dataclass(eq=False)
class FilteredLog:
    track: Track
    log_likelihood: float = 0.0  # if the filter is the one for the likelihood
    innovations: Innovations | None = None  # of a Kalman filter
    # For the smoother. Estimates that would take too much room are left out.
    stretches: list[tuple[Stretch, Estimates | None]] = field(default_factory=list)


def filter_log(
    recorded: RecordedFilter, log: Log, truth: Array | None, rng: Stream, mishaps: Mishaps
) -> FilteredLog:
    model = recorded.model
    data = observed(model, log.readings(model))
    done = FilteredLog(Track.empty(model, log, truth))
    means = np.empty((len(log.y) + 1, *data.start.shape))
    means[0] = data.start
    is_short = len(log.y) * len(model.states) ** 2 <= MOST_KEPT_NUMBERS
    for stretch, estimates in recorded.in_stretches(data, rng):
        rows = stretch.rows
        means[1:][rows] = estimates.mean[1:]
        if not np.isfinite(estimates.mean).all():
            means[1:][rows.stop :] = np.nan
            audit(model, means)  # A wrong compiled function would be the true cause.
            _refuse_divergence(estimates, rows.start, log, mishaps)
        done.track.fill_from(rows, estimates)
        mishaps.add(estimates)
        if recorded.for_likelihood() is recorded:
            logs = stretch.recorded.weigh(stretch.data, rng, estimates).log_likelihood
            assert logs is not None
            done.log_likelihood += float(logs.sum())
        if estimates.innovations:
            done.innovations = done.innovations or Innovations.empty(model, data.y)
            for whole, part in zip(done.innovations, estimates.innovations, strict=True):
                whole[rows] = part
        if not estimates.trail:
            done.stretches.append((stretch, estimates))
        elif is_short:  # The smoother reads the square roots, and no covariance.
            done.stretches.append((stretch, replace(estimates, cov=np.empty(0))))
        else:
            done.stretches.append((stretch, None))
    audit(model, means)
    return done


def smooth_log(filtered: FilteredLog, log: Log, rng: Stream, mishaps: Mishaps) -> Track:
    track, later = Track.empty(filtered.track.model, log, filtered.track.truth), None
    for stretch, kept in reversed(filtered.stretches):
        recorded, data = stretch
        estimates = kept or recorded.run(data, rng)
        if isinstance(recorded.run, KalmanPass):
            with ThreadPoolExecutor(1) as worker:
                smoothed, later = smoothed_stretch(recorded.run, estimates, later, worker)
        else:
            smoothed = recorded.smooth(data, rng, replace(estimates, troubles={}))
            mishaps.add(smoothed)
        track.fill_from(stretch.rows, smoothed)
    return track
