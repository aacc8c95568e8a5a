"""A user's own filter for cart.py: an EKF that trusts a range less the more it is too long."""

import numpy as np


def estimate(model, y):
    x, P, estimates = model.prior.mean, model.prior.cov, []
    for k, reading in enumerate(y, start=1):
        F = model.transition.slope(x, k)
        x, P = model.transition.mean(x, k), F @ P @ F.T + model.transition.cov(x, k)
        H, residual = model.measurement.slope(x, k), reading - np.hypot(x[0], 10)
        S = H @ P @ H.T + 0.5**2 * max(1, 3 * residual[0])
        x, P = x + P @ H.T / S @ residual, P - P @ H.T / S @ H @ P
        estimates.append(x)
    return np.array(estimates)
