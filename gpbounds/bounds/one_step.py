"""Exact errors after one scalar measurement from a Gaussian prior, under mixture noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from gpbounds.arrays import Array, Matrix
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.quadrature import panel_rule
from gpbounds.estimators.bank import Bank, Hypotheses


class ModeUpdates(NamedTuple):
    """In mode h, y ~ N(centre, deviation^2), and x ~ N(mean + gain (y - centre), cov) given y."""

    weights: Array
    centres: Array
    deviations: Array
    means: Array  # (states, modes)
    gains: Array  # (states, modes)
    within: Matrix  # the mean of the modes' covariances, equation (44)

    @classmethod
    def after(cls, bank: Bank, cov: Matrix) -> "ModeUpdates":
        (i, j), motion, sensor = bank.modes, bank.motion, bank.sensor
        prior = Hypotheses(
            np.ones((1, 1)), np.zeros((len(cov), 1, 1)), square_roots(cov)[..., None, None]
        )
        predicted, updated = (
            bank.step(prior, np.full((1, 1), y), bank.modes[:, None])[0] for y in (np.nan, 0)
        )
        row = sensor.matrix[0]
        weights = predicted.weights[0]
        cross = np.einsum("abh,b->ah", predicted.covs[:, :, 0], row)
        variances = row @ cross + (sensor.roots[0] ** 2).sum(0)[j]
        centres = row @ motion.means[:, i] + sensor.means[0, j]
        within = updated.covs[:, :, 0] @ weights
        return cls(
            weights, centres, np.sqrt(variances), motion.means[:, i], cross / variances, within
        )

    def log_terms(self, y: Array) -> Array:
        """log p(mode, y), of shape (modes, points)."""
        z = (y - self.centres[:, None]) / self.deviations[:, None]
        return np.log(self.weights / self.deviations / np.sqrt(2 * np.pi))[:, None] - z**2 / 2

    def estimates(self, y: Array) -> Array:
        return self.means[..., None] + self.gains[..., None] * (y - self.centres[:, None])


def minimum_error(modes: ModeUpdates) -> Matrix:
    """Equation (25), by quadrature: the modes' own covariance plus the spread of their means."""
    y, weights = panel_rule(modes.centres, modes.deviations)
    logs, estimates = modes.log_terms(y), modes.estimates(y)
    gaps = estimates - (softmax(logs, axis=0) * estimates).sum(1, keepdims=True)
    return modes.within + np.einsum("ahp,bhp,hp->ab", gaps, gaps, np.exp(logs) * weights)


def _regions(modes: ModeUpdates) -> tuple[Array, Array]:
    """The edges of the decision regions (53), from -inf to inf, and the mode that wins in each."""
    first, second = np.triu_indices(len(modes.weights), 1)
    precision = modes.deviations**-2
    height = np.log(modes.weights / modes.deviations)
    # Two modes tie where a t^2 + 2 b t + c = 0, with t measured from the first one's centre.
    gap = modes.centres[second] - modes.centres[first]
    a, b = precision[second] - precision[first], -precision[second] * gap
    c = precision[second] * gap**2 + 2 * (height[first] - height[second])
    with np.errstate(all="ignore"):  # Many pairs have one root, or none.
        q = -(b + np.copysign(np.sqrt(b**2 - a * c), b))
        ties = (modes.centres[first] + np.array([q / a, c / q])).ravel()
    low = (modes.centres - 40 * modes.deviations).min()
    high = (modes.centres + 40 * modes.deviations).max()
    edges = np.unique([low, *ties[(low < ties) & (ties < high)], high])
    winners = modes.log_terms((edges[:-1] + edges[1:]) / 2).argmax(0)
    starts = np.flatnonzero(np.diff(winners, prepend=-1))
    return np.append(edges[starts], high), winners[starts]


def heaviest_error(modes: ModeUpdates) -> Matrix:
    """Equation (58), in closed form: in each region, each mode's error is linear in y."""
    edges, winners = _regions(modes)
    z = (edges - modes.centres[:, None]) / modes.deviations[:, None]  # (modes, regions + 1)
    bell = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    # From the nearer tail, or a far region's tiny mass would be lost in rounding.
    mass = np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
    moments = np.array([mass, -np.diff(bell), mass - np.diff(z * bell)]) * modes.weights[:, None]
    level = modes.means[..., None] - modes.estimates(modes.centres)[:, winners].swapaxes(1, 2)
    jacobian = (modes.gains[..., None] - modes.gains[:, None, winners]) * modes.deviations[:, None]

    def product(left: Array, right: Array, power: int) -> Matrix:
        return np.einsum("ahr,bhr,hr->ab", left, right, moments[power])

    mixed = product(level, jacobian, 1)
    return (
        modes.within + product(level, level, 0) + mixed + mixed.T + product(jacobian, jacobian, 2)
    )
