"""How much of a posterior a ball can hold, where particles or a Gaussian stand for it."""

import math
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtri, erf

from gpbounds.arrays import Array
from gpbounds.functions.angles import turns

SLACK = 0.015  # of the chance of a miss: what a search may leave open. It counts against the bound.
MOST_CELLS = 100_000


class Cloud:
    """The particles x (states, runs, particles) of one component. An angle must stand alone."""

    def __init__(self, x: Array, weights: Array, is_angle: bool = False) -> None:
        self.weights = np.nan_to_num(weights.astype(float))
        self.weights /= self.weights.sum(1, keepdims=True).clip(1e-300)
        self.is_angle, x = is_angle, np.where(self.weights > 0, x, 0.0).astype(float, copy=False)
        self.mean = np.einsum("arp,rp->ar", x, self.weights)
        self.offsets = np.where(self.weights > 0, x - self.mean[..., None], 0)

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        x = self.offsets[0] - (turns(self.offsets[0]) if self.is_angle else 0)
        order = x.argsort(1) + x.shape[1] * np.arange(len(x))[:, None]
        x, weights = x.take(order), self.weights.take(order)
        return (
            (np.hstack([x, x + math.tau]), np.tile(weights, 2)) if self.is_angle else (x, weights)
        )

    def best(self, radii: Array, miss: float, slack: float = SLACK) -> tuple[Array, Array]:
        """No ball holds more than the first, (radii, runs). The second has centres that come
        close, (states, radii, runs). `miss` is about the chance that is being sought."""
        from gpbounds.compiled.balls import best_balls, best_intervals  # Numba is slow to import.

        size, runs, _ = self.offsets.shape
        held, centres = np.empty((2, runs, len(radii))), np.empty((runs, len(radii), 3))
        if size == 1:
            best_intervals(*self._sorted, radii, held[1], middles := held[0])
            centres[..., 0] = middles
        else:
            x, limits = self.offsets.swapaxes(0, 1).copy(), (slack, miss / 2, MOST_CELLS)
            best_balls(x, self.weights, radii, limits, held, centres)
        return held[1].T.clip(max=1), centres.T[:size] + self.mean[:, None]

    def within(self, centre: Array, radii: Array) -> Array:
        """The weight about each run's centre (states, runs), as (radii, runs)."""
        from gpbounds.compiled.balls import weights_within

        with np.errstate(all="ignore"):
            offsets = self.offsets - (centre - self.mean)[..., None]
            offsets -= turns(offsets) if self.is_angle else 0
            squares = np.einsum("arp,arp->rp", offsets, offsets)
        weights_within(squares, self.weights, radii, out := np.empty((len(squares), len(radii))))
        return out.T


@cache
def _directions(size: int) -> tuple[Array, Array]:
    """The squares of unit vectors (size, nodes), and weights that average over the sphere."""
    count = {1: 1, 2: 48, 3: 16}[size]
    cosines = np.cos((np.arange(count) + 0.5) * np.pi / (2 * count)) ** 2
    if size < 3:
        return np.array([cosines, 1 - cosines] if size == 2 else [[1.0]]), np.full(count, 1 / count)
    heights, weights = (part[count:, None] for part in np.polynomial.legendre.leggauss(2 * count))
    rest = 1 - heights**2
    squares = np.broadcast_arrays(rest * cosines, rest * (1 - cosines), heights**2)
    return np.reshape(squares, (3, -1)), np.repeat(weights, count) / count


def gaussian_share(variances: Array, radii: Array) -> Array:
    """The chance of |e| <= radius, for the variances (..., 1 to 3) along a Gaussian's axes.

    No other ball holds more of it than that about its mean (Anderson's theorem).
    """
    squares, weights = _directions(size := variances.shape[-1])
    with np.errstate(all="ignore"):
        half = (np.asarray(radii)[..., None] ** 2 / (2 * variances.clip(0) @ squares)).clip(max=800)
    half = np.nan_to_num(half, nan=800)
    if size == 2:
        return -np.expm1(-half) @ weights
    inner = 2 * np.sqrt(half / np.pi) * np.exp(-half) if size == 3 else 0
    return (erf(np.sqrt(half)) - inner) @ weights


def gaussian_radius(variances: Array, share: float, mixed: bool = False) -> Array:
    """The inverse, for each row of (rows, size). If `mixed`, for their mixture."""
    widest = np.sqrt(variances.max(-1).clip(0))
    narrow, wide = (math.sqrt(chdtri(size, 1 - share)) for size in (1, variances.shape[-1]))
    low, high = narrow * widest * (1 - mixed), wide * widest
    if mixed:
        low, high = low[:1], high.max(keepdims=True)
    # Bisection, and then a straight line between its ends.
    for _ in range(26 if mixed else 7):
        found = gaussian_share(variances, middle := (low + high) / 2)
        below = (found.mean() if mixed else found) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    if mixed:
        return high
    under, over = gaussian_share(variances, low), gaussian_share(variances, high)
    return low + (high - low) * ((share - under) / (over - under).clip(1e-300)).clip(0, 1)
