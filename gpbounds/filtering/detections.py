"""The part of a log's likelihood that lies in which readings are there, and which are not.

A sensor whose chance of detection is 1 may still have gaps in a log. They say nothing.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from gpbounds.arrays import Array
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.sensors import Sensors
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.model import Model, is_always_detected

POINTS = 128  # of a Gaussian estimate, over which a chance that varies is averaged
LEAST_CHANCE = 1e-9  # if none of those points could have given what happened


def constant_detections(model: Model, y: Array, after: int = 0) -> Array:
    """Return the log probability (steps, runs) of the detections and misses in y (steps, size,
    runs), for the chances that do not depend on the state. Scans in clutter count their own.

    The first row of y is the step `after` + 1.
    """
    logs = np.zeros(y.shape[::2])
    if is_always_detected(model):
        return logs
    heard = ~np.isnan(y)
    is_due: Array = np.ones((len(y), 1), bool)  # whether any sensor is
    is_certain = is_due  # whether one is due that misses nothing by a chance of its own
    sensors = model.measurement
    if isinstance(sensors, Sensors):
        schedule = sensors.schedule(after + len(y))[after:]
        is_due = np.reshape(schedule.any(1), (-1, 1))
        is_certain = np.zeros_like(is_due)
        for sensor, rows, due in zip(sensors.sensors, sensors.rows, schedule.T, strict=True):
            if sensor.varies or sensor.clutter:
                continue
            chance = sensor.detection_probability
            if chance < 1:
                logs[due] += np.log(np.where(heard[due, rows].any(1), chance, 1 - chance))
            else:
                is_certain[due] = True
    chance = model.detection_probability
    if chance == 1:
        return logs
    # The model's chance silences all sensors at once. They may also have missed one by one.
    detected = np.log(chance) + logs
    silent = np.logaddexp(np.log1p(-chance), np.where(is_certain, -np.inf, detected))
    return np.where(is_due, np.where(heard.any(1), detected, silent), 0)


@cache
def _normal_points(states: int) -> Array:
    """Return evenly spread points (states, POINTS) of a standard normal, in opposite pairs."""
    from scipy.stats.qmc import Sobol  # slow to import

    half = ndtri(Sobol(states, scramble=False).random(POINTS // 2).T + 1 / POINTS)
    return np.hstack([half, -half]) / half.std()


def varying_detections(model: Model, y: Array, estimates: Estimates, after: int = 0) -> Array:
    """Return the same for the chances that depend on the state, from a Kalman filter's estimates.

    Such a filter has conditioned on the readings alone, so the chance of the step's detections and
    misses, on average over its estimate, is the factor that its likelihood lacks.
    """
    sensors = model.measurement
    assert isinstance(sensors, Sensors)
    points = _normal_points(model.space.dim)
    logs = np.zeros(y.shape[::2])
    for k, readings in enumerate(y, 1):
        due = [(s, rows) for s, _, rows in sensors.due(after + k) if s.varies and not s.clutter]
        finite = np.isfinite(estimates.mean[k].sum(0) + estimates.cov[k].sum((0, 1)))
        if not (due and finite.any()):
            continue
        roots = square_roots(estimates.cov[k][..., finite])
        errors = np.einsum("abr,bp->arp", roots, points)
        x = model.space.add(estimates.mean[k][:, finite, None], errors)
        joint = np.ones(x.shape[1:])
        for sensor, rows in due:
            heard = ~np.isnan(readings[rows, finite]).all(0)
            chance = sensor.chance(x, after + k)
            joint *= np.where(heard[:, None], chance, 1 - chance)
        logs[k - 1, finite] = np.log(joint.mean(1).clip(LEAST_CHANCE))
    return logs
