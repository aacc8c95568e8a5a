"""The posterior Cramér-Rao bound in the sensor network.

It assumes the scenario's own linear motion, with the turns known and the process noise not. A
step's information is that of one sensor's returns in clutter, times the mean number of sensors in
range. What the edge of a sensor's range tells about the position is left out, so it is for
trackers that do not use the sensors' positions.

A covariance for each run's own sensors, averaged, would be tighter but is no bound: which sensors
report depends on the track, and trackers beat that figure in gaps.
"""

from collections.abc import Iterable

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.clutter import REACH, scans_for, whitened_scans
from gpbounds.distributions.covariance import square_roots
from gpbounds.errors import warn
from gpbounds.filtering.roots import measured
from gpbounds.network.markov import Markov
from gpbounds.network.model import Network
from gpbounds.network.routes import PRIOR_STD, Scripted, Singer


def sensor_information(network: Network) -> float:
    """One scan's information on each coordinate: the mean square of the score, by Monte Carlo."""
    rng = np.random.default_rng(0)
    noise = network.noise
    radius = min(REACH * noise, network.range)
    if network.clutter and radius < REACH * noise:
        warn(
            f"pcrb: with noise above 1/{REACH} of the sensors' range it is no bound. Clutter comes "
            "only from sensors near the target, and so then tells more than the bound allows."
        )
    nearby = network.clutter_density * np.pi * radius**2
    true = network.target_counts(scans_for(nearby), rng)
    z, scan = whitened_scans(true, nearby, radius / noise, 2, rng)
    odds = network.odds * np.exp(-(z**2).sum(0) / 2) / (2 * np.pi * noise**2)
    # The likelihood is the product of (1 + odds) over the returns, less one.
    share = -1 / np.expm1(-np.bincount(scan, np.log1p(odds)))
    scores = [share * np.bincount(scan, odds / (1 + odds) * part) for part in z]
    return float(np.mean(np.square(scores))) / noise**2


def _recursion(deviations: Array, moves: Iterable[Array], noise: Array, sensed: Array) -> Array:
    """The variances (steps + 1, 2, versions) of px and py, the first two of six states.

    Each of the `moves` is (6, 6, versions or 1). `sensed` (steps, versions) is the information
    that each step gives about each coordinate.
    """
    steps, count = sensed.shape
    variances = np.empty((steps + 1, 2, count))
    variances[0] = deviations[:2, None] ** 2
    root = np.repeat(np.diag(deviations)[:, :, None], count, axis=2)
    kicks = np.repeat(square_roots(noise)[:, :, None], count, axis=2)
    position, unit = np.eye(2, 6)[:, :, None], np.eye(2)[:, :, None]
    for k, move in enumerate(moves):
        root = np.concatenate([np.einsum("abr,bcr->acr", move, root), kicks], axis=1)
        root = measured(root, position * np.sqrt(sensed[k]), unit)
        variances[k + 1] = np.einsum("acr,acr->ar", root[:2], root[:2])
    return variances


def position_variances(network: Network, information: float, in_range: Array) -> Array:
    """The bound (steps + 1, 2, versions), for the mean `in_range` (steps, versions)."""
    assert isinstance(network.route, Scripted)
    moves, noise = network.route.dynamics(len(in_range))
    deviations = np.append(PRIOR_STD, [0, 0])
    return _recursion(deviations, moves[..., None], noise, information * in_range)


def variances_given_modes(network: Network, information: float, modes: Array) -> Array:
    """The bound (steps + 1, 2, runs) on a Markov route, for each run's modes (steps + 1, runs)."""
    assert isinstance(network.route, Markov)
    moves, noise, _ = network.route.modes
    # A product with a complex number, as a matrix on x and y.
    moves = np.kron(moves.real, np.eye(2)) + np.kron(moves.imag, [[0, -1], [1, 0]])
    deviations = np.repeat(network.route.prior[1], 2)
    sensed = np.full(modes[1:].shape, information * network.in_range_for_bound)
    by_step = np.moveaxis(moves[modes[1:]], 1, -1)
    return _recursion(deviations, by_step, np.kron(noise, np.eye(2)), sensed)


def does_not_hold(network: Network) -> bool:
    """Return whether pcrb is no bound for this scenario, and warn if so."""
    bent = isinstance(network.route, Singer)
    if bent:
        warn(
            "pcrb is no bound for this scenario: its tracks are steered and selected, and pcrb "
            "is for Singer's model as it stands. model.scenario=singer simulates that."
        )
    return bent
