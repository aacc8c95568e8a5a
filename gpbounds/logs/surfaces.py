"""Maximising a rough likelihood, such as that of a particle filter.

The simplex method comes near the peak. Quadratics that are fitted to many values about it then give
its place and its curvature, and average the noise away.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.differences import Differences, Neighbourhood
from gpbounds.logs.likelihood import Likelihood
from gpbounds.logs.peak import Peak, whitener

WIDEST = 1.5  # e-folds, for a parameter with a limit
MOST_ROUNDS = 8
FLAT = 0.03  # the least curvature that a step relies on, beside 1 for each parameter alone
EDGE = 300  # the fall of the log likelihood over an edge of the first simplex, at most


def measure_noise(likelihood: Likelihood, at: Array) -> float:
    """Return the standard deviation of the log likelihood from one try to the next."""
    values = likelihood(np.tile(at, (8, 1)), fresh=True)
    return float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf


def _measure_reaches(likelihood: Likelihood, at: Array, fall: float, first: float) -> Array:
    """Return how far each parameter goes, from a `first` guess, until the likelihood has fallen."""
    near = Neighbourhood.of(likelihood, at, WIDEST)
    return Differences.measure(near, np.full(len(at), first), (2 * fall) ** 0.5, slack=1.5).steps


def approach_by_simplex(likelihood: Likelihood, at: Array, size: float) -> Array:
    """Use the same random numbers at each point, and start afresh while that gains much.

    The simplex has edges of `size` e-folds, unless the curvature asks for shorter ones, or a
    parameter has no limits and so no e-folds.
    """
    from scipy.optimize import minimize  # slow to import, and `check` does without it

    value = likelihood.value(at)
    units = _measure_reaches(likelihood, at, max(EDGE, abs(value) / 10), WIDEST)
    units = np.where(likelihood.parameters.limited, units.clip(max=1), units / 3)

    def cost(scaled: Array) -> float:
        return min(-likelihood.value(at + units * scaled), 1e300)

    for _ in range(MOST_ROUNDS):
        simplex = size * np.eye(len(at) + 1, len(at), -1)
        options = {"initial_simplex": simplex, "fatol": 0.5, "xatol": 0.2, "maxfev": 40 * len(at)}
        result = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        at = at + units * result.x
        if -result.fun < value + 3:
            break
        value, size = -result.fun, 0.5
    return at


class _Quadratic(NamedTuple):
    value: float  # at zero
    gradient: Array
    curvature: Array  # minus the Hessian
    scatter: float  # of the values about it


def _fit_quadratic(points: Array, values: Array) -> _Quadratic:
    """The cube of each coordinate takes up skew, which would else move the peak."""
    size, known = points.shape[1], np.isfinite(values)
    pairs = list(combinations_with_replacement(range(size), 2))
    squares = [points[:, i] * points[:, j] for i, j in pairs]
    design = np.column_stack([np.ones(len(points)), points, *squares, points**3])[known]
    weights = np.linalg.lstsq(design, values[known])[0]
    half = np.zeros((size, size))
    half[*np.transpose(pairs)] = weights[1 + size : -size]
    freedom = max(1, len(design) - len(weights))
    scatter = np.linalg.norm(design @ weights - values[known]) / freedom**0.5
    return _Quadratic(weights[0], weights[1 : 1 + size], -half - half.T, float(scatter))


def _draw_pairs(rng: np.random.Generator, count: int, size: int) -> Array:
    """Return `count` points of the unit ball in opposite pairs, most of them near its edge."""
    points = rng.normal(size=(count // 2, size))
    points *= (rng.uniform(size=len(points)) ** 0.5 / np.linalg.norm(points, axis=1))[:, None]
    return np.vstack([points, -points])


def fit_quadratic_peak(likelihood: Likelihood, at: Array, noise: float) -> Peak:
    limited = likelihood.parameters.limited
    size, rng = len(at), np.random.default_rng(likelihood.seed)
    fall = max(1.5, 6 * min(noise, 50))
    count = 8 + (size + 1) * (size + 4)
    reaches = _measure_reaches(likelihood, at, fall, 0.3)
    basis, was_near = np.diag(reaches), False
    for _ in range(MOST_ROUNDS):
        points = _draw_pairs(rng, 3 * count if was_near else count, size)
        values = likelihood(at + points @ basis.T, fresh=True)
        if np.isfinite(values).mean() < 0.7:
            basis, was_near = basis / 2, False
            continue
        value, gradient, curvature, noise = _fit_quadratic(points, values)
        inverse = np.linalg.inv(basis)
        information = inverse.T @ curvature @ inverse
        white = whitener(curvature, fall / 2, FLAT)
        move = white @ (gradient @ white)
        # The cubes leave the gradient about three times as uncertain as it would be without them.
        error = np.linalg.norm(basis @ white @ white.T, axis=1) * 3 * noise
        error *= np.sqrt(2 * size / len(points))
        at = at + basis @ move / max(1, np.linalg.norm(move))
        is_near = bool(gradient @ move < fall / 2)  # twice what the move gains
        if is_near and was_near:
            return Peak(
                at, value, information, converged=True, steps=reaches, noise=noise, error=error
            )
        basis, was_near = basis @ white * np.sqrt(2 * fall), is_near
        basis /= np.where(limited, np.linalg.norm(basis, axis=1) / WIDEST, 1).clip(1)[:, None]
    inverse = np.linalg.inv(basis)
    information = inverse.T @ inverse * 2 * fall
    return Peak(at, likelihood.value(at), information, converged=False, steps=reaches, noise=noise)
