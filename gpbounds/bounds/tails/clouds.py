"""How much of a posterior a ball can hold, where particles or a Gaussian stand for it."""

import math
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtri, erf

from gpbounds.arrays import Array
from gpbounds.spaces.angles import turns

SLACK = 0.015  # of the chance of a miss: what a search may leave open. It counts against the bound.
MOST_CELLS = 100_000


def normalised(weights: Array) -> Array:
    """Return them in double precision, with zero for NaN, and a sum of one in each run."""
    weights = np.nan_to_num(weights.astype(float))
    return weights / weights.sum(1, keepdims=True).clip(1e-300)


class Cloud:
    """The particles x (states, runs, particles) of one component. An angle must stand alone."""

    def __init__(
        self, x: Array, weights: Array, is_angle: bool = False, *, normalise: bool = True
    ) -> None:
        self.weights = normalised(weights) if normalise else weights
        self.is_angle = is_angle
        x = np.where(self.weights > 0, x, 0.0).astype(float, copy=False)
        self.mean = np.einsum("arp,rp->ar", x, self.weights)
        self.offsets = np.where(self.weights > 0, x - self.mean[..., None], 0)

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        x = self.offsets[0] - (turns(self.offsets[0]) if self.is_angle else 0)
        order = x.argsort(1) + x.shape[1] * np.arange(len(x))[:, None]
        x, weights = x.take(order), self.weights.take(order)
        if self.is_angle:  # Twice round, so that an interval may span the seam.
            return np.hstack([x, x + math.tau]), np.tile(weights, 2)
        return x, weights

    def best(self, radii: Array, miss: float, slack: float = SLACK) -> tuple[Array, Array]:
        """Search for the fullest ball of each radius. `miss` is about the chance being sought.

        Returns a weight that no ball exceeds, (radii, runs), and centres that come close to it,
        (states, radii, runs).
        """
        from gpbounds.compiled.balls import best_balls, best_intervals  # Numba is slow to import.

        size, runs, _ = self.offsets.shape
        centres = np.empty((runs, len(radii), 3))
        if size == 1:
            most, middles = np.empty((2, runs, len(radii)))
            best_intervals(*self._sorted, radii, most, middles)
            centres[..., 0] = middles
        else:
            x = self.offsets.swapaxes(0, 1).copy()
            held = np.empty((2, runs, len(radii)))
            best_balls(x, self.weights, radii, (slack, miss / 2, MOST_CELLS), held, centres)
            most = held[1]
        return most.T.clip(max=1), centres.T[:size] + self.mean[:, None]

    def within(self, centre: Array, radii: Array) -> Array:
        """The weight about each run's centre (states, runs), as (radii, runs)."""
        from gpbounds.compiled.balls import weights_within

        with np.errstate(all="ignore"):
            offsets = self.offsets - (centre - self.mean)[..., None]
            if self.is_angle:
                offsets -= turns(offsets)
            squares = np.einsum("arp,arp->rp", offsets, offsets)
        out = np.empty((len(squares), len(radii)))
        weights_within(squares, self.weights, radii, out)
        return out.T


@cache
def _contour() -> tuple[Array, Array]:
    """Nodes z and weights w for which a distribution function at 1 is Re sum(w * its Laplace
    transform at z), to 1e-11. It is the upper half of a Talbot contour, by the midpoint rule."""
    count = 20
    angles = (np.arange(count // 2) + 0.5) * math.tau / count
    cotangents = 1 / np.tan(0.6407 * angles)
    nodes = count * (0.5017 * angles * cotangents - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cotangents - 0.6407 * angles * (1 + cotangents**2)) + 0.2645j
    return nodes, -2j * np.exp(nodes) * slopes / nodes


def gaussian_share(variances: Array, radii: Array) -> Array:
    """The chance of |e| <= radius, for the variances (..., 1 to 3) along a Gaussian's axes.

    No other ball holds more of it than that about its mean (Anderson's theorem).
    """
    with np.errstate(over="ignore"):
        squares = np.asarray(radii, float)[..., None] ** 2
        ratios = (variances / squares.clip(1e-300)).clip(0, 1e100)
    if variances.shape[-1] == 1:
        return erf(1 / np.sqrt(2 * ratios[..., 0].clip(1e-100)))
    # |e|^2 / radius^2 has the Laplace transform prod (1 + 2 ratio z)^(-1/2). Inverting that is as
    # exact for a needle as for a ball, which an average over directions is not.
    nodes, weights = _contour()
    transform = 1 / np.sqrt(1 + 2 * ratios[..., None] * nodes).prod(-2)
    return np.where(ratios.any(-1), (transform @ weights).real.clip(0, 1), 1.0)


def _radius_limits(variances: Array, share: float) -> tuple[Array, Array]:
    """The radii that hold the share if only the widest axis spreads, and if all are that wide."""
    widest = np.sqrt(variances.max(-1).clip(0))
    narrow, wide = (math.sqrt(chdtri(size, 1 - share)) for size in (1, variances.shape[-1]))
    return narrow * widest, wide * widest


def gaussian_radius(variances: Array, share: float) -> Array:
    """The radius that holds the share, for each row of the variances (rows, size)."""
    low, high = _radius_limits(variances, share)
    # Bisection, and then a straight line between its ends.
    for _ in range(7):
        middle = (low + high) / 2
        below = gaussian_share(variances, middle) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    under, over = gaussian_share(variances, low), gaussian_share(variances, high)
    return low + (high - low) * ((share - under) / (over - under).clip(1e-300)).clip(0, 1)


def mixture_radius(variances: Array, share: float) -> float:
    """The radius that holds the share of an even mixture of the rows' Gaussians."""
    if (variances.max(-1) <= 0).mean() >= share:
        return 0.0
    low = 0.0
    high = float(_radius_limits(variances, share)[1].max())
    # To a relative width: under a wide prior, the first rows may be 1e8 times as wide as the rest.
    while high - low > 3e-8 * high:
        middle = (low + high) / 2
        if gaussian_share(variances, np.array(middle)).mean() < share:
            low = middle
        else:
            high = middle
    return high
