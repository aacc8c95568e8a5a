"""Moving single parameters a long way, where a gradient would mislead.

Far from the peak a filter loses the track, and its likelihood is erratic. Near a limit the
likelihood is flat in the coordinate, and a search stalls. An offset that is far off is taken for
noise, and the two then form a funnel.
"""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.differences import FIRST_STEP, Differences, Neighbourhood
from gpbounds.logs.gradients import WIDEST
from gpbounds.logs.likelihood import Likelihood, gate_of
from gpbounds.logs.peak import Peak

DECADE, MOST_MOVES = math.log(10), 60
SCAN = np.arange(-22.5, 23, 1.5)  # e-folds from the start, or twenty powers of ten
WHOLE_SCAN = np.arange(-60, 61, 1.5)
WAY_BACK = np.linspace(0, 1, 64, endpoint=False)  # shares of the way from the start
MULTIPLES = np.outer([1, -1], 4.0 ** np.arange(10)).ravel()  # of a step, along a line


def _best_of(likelihood: Likelihood, at: Array, others: Array, margin: float) -> Array:
    """Return the most likely of the `others` if it gains the `margin`, and else `at`."""
    values = likelihood(np.vstack([at, others]))
    return others[values[1:].argmax()] if values.max() > values[0] + margin else at


def points_along(at: Array, i: int, places: Array) -> Array:
    """Return copies of `at` with coordinate i at these places."""
    points = np.tile(at, (len(places), 1))
    points[:, i] = places
    return points


def search_axis(likelihood: Likelihood, at: Array, i: int, step: float, margin: float) -> Array:
    """Take Newton's step in one parameter, or where that fails, try ever longer steps."""
    near = Neighbourhood.of(likelihood, at, WIDEST).along(i)
    slopes = Differences.measure(near, np.array([step]), width=0.3)
    if slopes.curvatures[0] > 0:
        newton = slopes.gradient[0] / slopes.curvatures[0]
        moves = newton * np.array([1, 1 / 3, 1 / 30])
    else:
        moves = slopes.steps[0] * MULTIPLES
    return _best_of(likelihood, at, points_along(at, i, at[i] + moves), margin)


def find_offsets(likelihood: Likelihood, at: Array) -> Array:
    """Move each parameter without limits towards its own peak, before a noise grows to cover it."""
    for i in np.flatnonzero(~likelihood.parameters.limited).tolist():
        at = search_axis(likelihood, at, i, FIRST_STEP, margin=1)
    return at


def find_magnitudes(likelihood: Likelihood, at: Array) -> Array:
    """Return a point that no factor of ten in a parameter with a limit makes much more likely."""
    moves = DECADE * np.eye(len(at))[likelihood.parameters.limited]
    for _ in range(MOST_MOVES):
        points = np.vstack([at, at + moves, at - moves])
        values = likelihood(points)
        if not values.max() > values[0] + 1:
            break
        # All the moves that gain, at once. Noises that grow together are the safest for a filter.
        sides = values[1:].reshape(2, -1)
        signs = np.where(sides.max(0) > values[0] + 1, 1 - 2 * sides.argmax(0), 0)
        together = at + np.array([signs, signs.clip(0), 2 * signs.clip(0)]) @ moves
        at = _best_of(likelihood, points[values.argmax()], together, margin=0)
    return at


def scan_magnitudes(likelihood: Likelihood, peak: Peak) -> Array | None:
    """Return a more likely point far from the peak, if a scan over powers of ten finds one.

    It scans each parameter that is weak or has gone very far. With a gate it scans all, alone and
    together, since a noise that is wide enough to take in the outliers has a peak of its own.
    One without limits may be a power itself, as in decibels, and have run on to a plateau. That
    is scanned along the way that it came.
    """
    limited, gated = likelihood.parameters.limited, bool(gate_of(likelihood.estimator))
    scans = []
    for i in np.flatnonzero(limited).tolist():
        if i in peak.weak:
            scans.append(points_along(peak.at, i, WHOLE_SCAN))
        elif gated:
            scans.append(points_along(peak.at, i, peak.at[i] + SCAN))
        elif abs(peak.at[i]) > 3 * DECADE:
            scans.append(points_along(peak.at, i, SCAN))
    for i in np.flatnonzero(~limited).tolist():
        if i in peak.weak or not peak.converged:
            scans.append(points_along(peak.at, i, peak.at[i] * WAY_BACK))
    if gated and limited.sum() > 1:
        scans.append(peak.at + np.outer(SCAN, limited))
    for points in scans:
        best = _best_of(likelihood, peak.at, points, 2 * peak.tolerance)
        if best is not peak.at:
            return best
    return None


def search_lines(likelihood: Likelihood, peak: Peak) -> Array | None:
    """Return a more likely point, if a search finds one along the direction in which the
    likelihood curves upwards most, as at a saddle, and then along each parameter in turn."""
    _, vectors = np.linalg.eigh(peak.information * peak.steps * peak.steps[:, None])
    line = peak.at + np.outer(MULTIPLES, vectors[:, 0] * peak.steps)
    at = _best_of(likelihood, peak.at, line, peak.tolerance)
    for i, step in enumerate(peak.steps.tolist()):
        at = search_axis(likelihood, at, i, step, peak.tolerance)
    return None if at is peak.at else at
