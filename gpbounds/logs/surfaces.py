"""Climbing a rough likelihood, such as that of a particle filter.

The simplex method comes near the peak. Quadratics that are fitted to many values about it then give
its place and its curvature, and average the noise away.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize

from gpbounds.arrays import Array
from gpbounds.logs.gradients import Peak, whitener
from gpbounds.logs.likelihood import Likelihood

WIDEST = 1.5  # e-folds, for a parameter with a limit
ROUNDS, FLAT = 8, 0.03


def approached(likelihood: Likelihood, at: Array, size: float) -> Array:
    """With the same random numbers at each point. It starts afresh while that gains much."""

    def cost(point: Array) -> float:
        return min(-float(likelihood(point[None])[0]), 1e300)

    value = cost(at)
    for _ in range(ROUNDS):
        simplex = at + size * np.eye(len(at) + 1, len(at), -1)
        options = {"initial_simplex": simplex, "fatol": 0.5, "xatol": 0.2, "maxfev": 40 * len(at)}
        found = minimize(cost, at, method="Nelder-Mead", options=options)
        at, gain, value, size = found.x, value - found.fun, found.fun, 0.5
        if gain < 3:
            break
    return at


def noise_at(likelihood: Likelihood, at: Array) -> float:
    values = likelihood(np.tile(at, (8, 1)), fresh=True)
    return float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf


def _reaches(likelihood: Likelihood, at: Array, limited: Array, drop: float) -> Array:
    """Along each parameter, how far it is until the likelihood has fallen by `drop`."""
    reach, value = np.full(len(at), 0.3), likelihood(at[None])[0]
    for _ in range(8):
        sides = likelihood(np.vstack([at + np.diag(reach), at - np.diag(reach)]))
        fall = value - sides.reshape(2, -1).mean(0)
        wish = reach * np.sqrt(drop / fall.clip(drop / 9, 100 * drop))
        wish, before = np.where(limited, wish.clip(max=WIDEST), wish), reach
        if (np.abs(np.log((reach := wish) / before)) < 0.4).all():
            break
    return reach


def _quadratic(points: Array, values: Array) -> tuple[float, Array, Array, float]:
    """The value, gradient and minus the Hessian at zero, and the scatter about them.

    The cube of each coordinate takes up skew, which would else move the peak.
    """
    size, known = points.shape[1], np.isfinite(values)
    pairs = list(combinations_with_replacement(range(size), 2))
    squares = [points[:, i] * points[:, j] for i, j in pairs]
    design = np.column_stack([np.ones(len(points)), points, *squares, points**3])[known]
    weights = np.linalg.lstsq(design, values[known])[0]
    half = np.zeros((size, size))
    half[*np.transpose(pairs)] = weights[1 + size : -size]
    scatter = (
        np.linalg.norm(design @ weights - values[known]) / max(1, len(design) - len(weights)) ** 0.5
    )
    return weights[0], weights[1 : 1 + size], -half - half.T, float(scatter)


def surveyed(likelihood: Likelihood, at: Array, noise: float) -> Peak:
    limited = likelihood.parameters.limited
    size, rng = len(at), np.random.default_rng(likelihood.seed)
    drop, count = max(1.5, 6 * min(noise, 50)), 8 + (size + 1) * (size + 4)
    basis, settled = np.diag(_reaches(likelihood, at, limited, drop)), 0
    for _ in range(ROUNDS):
        # Pairs of opposite points in a ball, most of them near its edge.
        points = rng.normal(size=(count * (1 + 2 * settled) // 2, size))
        points *= (rng.uniform(size=len(points)) ** 0.5 / np.linalg.norm(points, axis=1))[:, None]
        points = np.vstack([points, -points])
        values = likelihood(at + points @ basis.T, fresh=True)
        if np.isfinite(values).mean() < 0.7:
            basis, settled = basis / 2, 0
            continue
        value, gradient, curvature, noise = _quadratic(points, values)
        inverse, white = np.linalg.inv(basis), whitener(curvature, drop / 2, FLAT)
        information, move = inverse.T @ curvature @ inverse, white @ (gradient @ white)
        # The cubes leave the gradient about three times as uncertain as it would be without them.
        error = np.linalg.norm(basis @ white @ white.T, axis=1) * 3 * noise
        error *= np.sqrt(2 * size / len(points))
        at = at + basis @ move / max(1, np.linalg.norm(move))
        peak = Peak(at, value, information, bool(settled), noise, error)
        near = gradient @ move < drop / 2  # twice what the move gains
        if near and settled:
            return peak
        basis, settled = basis @ white * np.sqrt(2 * drop), int(near)
        basis /= np.where(limited, np.linalg.norm(basis, axis=1) / WIDEST, 1).clip(1)[:, None]
    return Peak(
        at, float(likelihood(at[None])[0]), np.linalg.pinv(basis @ basis.T) * 2 * drop, False, noise
    )
