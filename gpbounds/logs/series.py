"""Tests of whether the normalised innovations of one component are independent standard normals.

Each looks for one kind of fault, and is as blind as it can be to the others. All return a p-value.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import betainc, chdtr, chdtrc, ndtr, ndtri

from gpbounds.arrays import Array

FEWEST = 20  # readings, for the tests of correlation, tails and stretches
SHORTEST, MOST_LAGS = 6, 20


class Stretch(NamedTuple):
    first: int  # places among the readings
    stop: int


def chi_square(total: float, count: float) -> float:
    """Two-sided."""
    return min(1.0, 2 * float(min(chdtr(count, total), chdtrc(count, total))))


def lagged_sums(values: Array) -> Array:
    """The sum of values[t] values[t + lag] along the first axis, for each lag from 0."""
    spectrum = rfft(values, size := next_fast_len(2 * len(values)), axis=0)
    return irfft(np.abs(spectrum) ** 2, size, axis=0)[: len(values)]


class Series:
    """`memory` is how many readings count as one, where they are known to be correlated."""

    def __init__(self, z: Array) -> None:
        self.z, self.n = z, len(z)

    @cached_property
    def scores(self) -> Array:
        """Normal scores of their ranks, with unit variance. No outlier can dominate these."""
        _, which, counts = np.unique(self.z, return_inverse=True, return_counts=True)
        found = ndtri((counts.cumsum() - counts / 2) / self.n)[which]
        return (found - found.mean()) / (found.std() or 1)

    @cached_property
    def correlations(self) -> Array:
        """From lag 1, less the negative bias that centring gives."""
        lags = np.arange(1, self.n)
        return (lagged_sums(self.scores)[1:] + (self.n - lags) / (self.n - 1)) / self.n

    @cached_property
    def memory(self) -> float:
        """The integrated autocorrelation time: of the values or, if longer, of their squares."""
        level = self.correlations[: np.argmax(self.correlations <= 0)].sum()
        return 1 + 2 * float(max(level, (self.correlations[:MOST_LAGS] ** 2).sum()))

    def noise(self, memory: float = 1) -> float:
        if self.n == 1:
            return float(chdtrc(1, self.z[0] ** 2))
        return chi_square(self.n * self.z.var() / memory, (self.n - 1) / memory)

    def bias(self, memory: float = 1) -> float:
        spread = max(1, self.z.std())
        return 2 * float(ndtr(-abs(self.z.mean()) * math.sqrt(self.n / memory) / spread))

    def correlation(self, memory: float = 1) -> float:
        """At lag 1, and by Ljung and Box's sum over the first lags."""
        lags = np.arange(1, min(MOST_LAGS, self.n // 8) + 1)
        squares = self.correlations[: len(lags)] ** 2 * self.n * (self.n + 2) / (self.n - lags)
        return min(1.0, 1.8 * float(min(chdtrc(1, squares[0]), chdtrc(len(lags), squares.sum()))))

    def tails(self, memory: float = 1) -> float:
        """By the kurtosis, in Anscombe and Glynn's form."""
        from scipy.stats import kurtosistest  # slow to import

        if not self.z.std() > 1e-9 * np.abs(self.z).max():
            return 1.0
        return float(ndtr(-kurtosistest(self.z).statistic / math.sqrt(memory)))

    def _windows(self, first: Array, length: Array, memory: float) -> Array:
        """The p-value of each, by its level and by its share of the squares."""
        level, energy = (
            (total := np.append(0, part.cumsum()))[first + length] - total[first]
            for part in (self.scores, self.scores**2)
        )
        rest, share = self.n - length, (energy / self.n).clip(1e-12, 1 - 1e-12)
        own, other = length / (2 * memory), rest / (2 * memory)
        shifted = ndtr(-np.abs(level) / np.sqrt(memory * length * rest / (self.n - 1)))
        return np.min([shifted, betainc(own, other, share), betainc(other, own, 1 - share)], axis=0)

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """Lengths that double up to half of the series, each overlapping the next by half."""
        lengths = [self.n >> i for i in range(1, 30) if self.n >> i >= SHORTEST]
        firsts = [np.linspace(0, self.n - w, 2 * self.n // w - 1).astype(int) for w in lengths]
        return np.concatenate(firsts), np.repeat(lengths, list(map(len, firsts)))

    def stretch(self, memory: float = 1) -> float:
        if not self.scores.any():
            return 1.0
        found = self._windows(*self._grid, memory)
        return min(1.0, 3 * len(found) * float(found.min()))

    def worst_stretch(self) -> Stretch:
        """Where another level and variance gain the most likelihood, near the worst of the grid."""
        z = self.z.clip(*np.quantile(self.z, [0.002, 0.998]))
        sums = [np.append(0, part.cumsum()) for part in (z - z.mean(), (z - z.mean()) ** 2)]

        def gain(first: Array, stop: Array) -> Array:
            inside = np.array([stop - first, *(total[stop] - total[first] for total in sums)])
            outside = np.array([self.n, *(total[-1] for total in sums)])[:, None] - inside
            with np.errstate(all="ignore"):
                cost = sum(
                    n * np.log((square / n - (level / n) ** 2).clip(1e-4 * z.var()))
                    for n, level, square in (inside, outside)
                )
            return np.where((inside[0] >= SHORTEST) & (inside[0] <= 0.6 * self.n), -cost, -np.inf)

        firsts, lengths = self._grid
        # Far out the p-values are all zero, and the gain tells them apart.
        worst = np.lexsort([-gain(firsts, firsts + lengths), self._windows(firsts, lengths, 1)])[0]
        first, stop, ends = firsts[worst], firsts[worst] + lengths[worst], np.arange(self.n + 1)
        for _ in range(2):
            first = gain(ends, np.full_like(ends, stop)).argmax()
            stop = gain(np.full_like(ends, first), ends).argmax()
        return Stretch(int(first), int(stop))

    def p_values(self, memory: float = 1) -> dict[str, float]:
        kinds = ["noise"] + ["bias"] * (self.n > 1)
        kinds += ["correlation", "tails", "stretch"] * (self.n >= FEWEST)
        return {kind: getattr(self, kind)(memory) for kind in kinds}
