"""Telling a long, narrow peak from a ridge that has none.

Differences along single parameters cannot show a curvature that is a millionth of their own, as
between a slope and an intercept far from the data. So this takes them along the ridge and across
it, on straight lines in the parameters' own values.
"""

from itertools import product

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.differences import Differences, Neighbourhood
from gpbounds.logs.gradients import ACROSS, NEAR
from gpbounds.logs.likelihood import Likelihood, totals
from gpbounds.logs.magnitudes import search_axis
from gpbounds.logs.peak import ENTANGLED, Peak, scaled_spectrum, whitener

MOST_ROUNDS = 8
LEAST_CURVATURE = 1e-13  # beside 1 for each parameter alone. Below it all is rounding.
BENT = 3  # times the fall of a parabola, past which a straight line has left the ridge
PROBE = 0.4  # standard errors, out to which a peak must be a parabola


def _neighbourhood(likelihood: Likelihood, values: Array, basis: Array) -> Neighbourhood:
    def terms(offsets: Array) -> Array:
        moved = values + offsets @ basis.T
        return likelihood.terms(np.array([likelihood.parameters.coordinates(v) for v in moved]))

    size = basis.shape[1]
    return Neighbourhood(terms, np.full(size, 1e-300), np.full(size, 1e6))


def _is_parabolic(near: Neighbourhood, white: Array, width: float) -> bool:
    """Whether the likelihood falls along each column of `white` as one standard error should."""
    reach = max(PROBE, 4 * width)
    values = totals(near.terms(reach * np.vstack([0 * white[0], white.T, -white.T])))
    falls = values[0] - values[1:].reshape(2, -1).mean(0)
    return bool((np.abs(falls / (reach**2 / 2) - 1) < 0.5).all())


def _free_parameters(likelihood: Likelihood, peak: Peak) -> list[int]:
    limited = likelihood.parameters.limited
    curved = [i for i in range(len(peak.at)) if peak.information[i, i] > 0]
    return [i for i in curved if not (limited[i] and i in peak.weak)]


def follow_ridge(likelihood: Likelihood, peak: Peak, width: float) -> Peak:
    """Return the peak of the ridge, as `resolved`. If there is no ridge, or it has no peak, return
    the given one, which has moved and is not `converged` if the ridge led higher."""
    parameters = likelihood.parameters
    free = _free_parameters(likelihood, peak)
    sizes, curvatures, vectors = scaled_spectrum(peak.information[np.ix_(free, free)])
    if len(free) < 2 or curvatures[0] > ENTANGLED:
        return peak
    basis = np.zeros((len(peak.at), len(free)))
    basis[free] = vectors / np.sqrt(curvatures.clip(1e-6)) / sizes[:, None]
    basis *= parameters.rates(peak.at)[:, None]
    values, height = np.array(parameters.values(peak.at)), peak.value
    for _ in range(MOST_ROUNDS):
        near = _neighbourhood(likelihood, values, basis)
        slopes = Differences.measure(near, np.full(len(free), width), width)
        if not (np.abs(slopes.rises.sum(0)) > (width / 10) ** 2).all():
            break
        information = slopes.measure_information()
        white = whitener(information, 1e-300)
        distance = np.linalg.norm(slopes.gradient @ white)
        moves = np.outer([0, 1, 0.3, 0.1, 0.01], white @ (slopes.gradient @ white))
        heights = totals(near.terms(moves))
        values, height = values + basis @ moves[heights.argmax()], float(heights.max())
        basis = basis @ white
        if distance > max(NEAR, width) or scaled_spectrum(information)[1][0] < 0.3:
            continue
        at = parameters.coordinates(values)
        root = np.linalg.pinv((basis / parameters.rates(at)[:, None])[free] * sizes[:, None], 0)
        own = root.T @ root * sizes * sizes[:, None]
        if scaled_spectrum(own)[1][0] < LEAST_CURVATURE or not _is_parabolic(near, white, width):
            break
        whole = np.diag(np.diag(peak.information))
        whole[np.ix_(free, free)] = own
        return Peak(at, height, whole, converged=True, steps=peak.steps, resolved=True)
    if height > peak.value + 2 * peak.tolerance:
        return peak._replace(at=parameters.coordinates(values), value=height, converged=False)
    return peak


def follow_bend(likelihood: Likelihood, peak: Peak) -> Array | None:
    """Return a more likely point, if the peak is only where a straight line leaves a bent ridge.

    Each parameter of the ridge is moved by its standard error, and the others then follow it.
    """
    free = _free_parameters(likelihood, peak)
    if len(free) < 2:
        return None
    sizes, curvatures, vectors = scaled_spectrum(peak.information[np.ix_(free, free)])
    if not 0 < curvatures[0] < ACROSS:
        return None
    error = np.zeros(len(peak.at))
    error[free] = vectors[:, 0] / np.sqrt(curvatures[0]) / sizes
    fall = peak.value - likelihood(peak.at + np.outer([-PROBE, PROBE], error)).mean()
    if not fall > BENT * PROBE**2 / 2:
        return None
    members = np.array(free)[np.abs(vectors[:, 0]) > 0.2].tolist()
    for leader, sign in product(members, (-1, 1)):
        at = peak.at.copy()
        at[leader] += sign * error[leader]
        for i in members:
            if i != leader:
                at = search_axis(likelihood, at, i, peak.steps[i], margin=0)
        if likelihood.value(at) > peak.value + 2 * peak.tolerance:
            return at
    return None
