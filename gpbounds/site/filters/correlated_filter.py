"""A particle filter on the model's own maps, for readings whose errors are correlated in time.

Each node's standardised residual is white noise plus an offset that drifts. Given a particle's
path the offsets are linear and Gaussian, so each particle carries their Kalman means, and all
share one variance for each node.
"""

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.particles import Weights
from gpbounds.models.simulation import Observations
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.fitting.residuals import Drift


def drifting_filter(
    settings: ParticleFilter, drift: Drift, schedule: Schedule, data: Observations, rng: Stream
) -> Estimates:
    model = schedule.model
    count = settings.particles
    runs = data.start.shape[1]
    estimates = Estimates.from_prior(model, data)
    states = len(model.states)
    slow, white = drift.variance * drift.share, drift.variance * (1 - drift.share)
    draws = 1 if settings.resampling == "systematic" else count
    cloud = np.zeros((states + model.measurement.size, runs, count), np.float32)
    x, offsets = cloud[:states], cloud[states:]
    x[:] = model.prior.sample(runs, count, rng, np.float32)
    variances = np.full(len(offsets), slow)
    weights = Weights(runs, count, np.float32)
    for k, (y, seconds) in enumerate(zip(data.y[:, :, 0], schedule.seconds, strict=True), 1):
        x[:] = model.transition.sample(x, k, rng)
        memory = float(np.exp(-seconds / drift.time))
        offsets *= memory
        variances = slow + memory**2 * (variances - slow)
        mean, deviation = schedule.site.readings_at(x)
        logs = np.zeros_like(weights.logs)
        for node in np.flatnonzero(np.isfinite(y)):
            total = float(variances[node] + white)
            surprise = (float(y[node]) - mean[node]) / deviation[node] - offsets[node]
            logs -= surprise**2 / (2 * total) + np.log(deviation[node])
            offsets[node] += (1 - white / total) * surprise
            variances[node] *= white / total
        weighed = weights.step(cloud, logs, states, rng.uniform(runs, draws), settings.threshold)
        estimates.mean[k] = weighed.mean[0]
        estimates.cov[k] = weighed.cov[0]
        cloud[:] = weighed.cloud
    return estimates
