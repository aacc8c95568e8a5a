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
# Robust standard deviations. Outliers hide a correlation, and are what shows a noisy stretch.
CORRELATION_CLIP, STRETCH_CLIP = 2.5, 4
SMALL = 0.15  # standard deviations, within which readings may be one value but for the prediction
ALIKE = 0.95  # the correlation with the values, below which the ranks are no measure of them
SECOND_OPINION = 2  # times the level, at which the values must confirm what the ranks show


class Stretch(NamedTuple):
    first: int  # places among the readings
    stop: int


def chi_square(total: float, count: float) -> float:
    """Return the two-sided p-value of a sum of `count` squares."""
    return min(1.0, 2 * float(min(chdtr(count, total), chdtrc(count, total))))


def lagged_sums(values: Array) -> Array:
    """The sum of values[t] values[t + lag] along the first axis, for each lag from 0."""
    size = next_fast_len(2 * len(values))
    spectrum = rfft(values, size, axis=0)
    return irfft(np.abs(spectrum) ** 2, size, axis=0)[: len(values)]


def robust_deviation(z: Array) -> float:
    return float(np.median(np.abs(z - np.median(z)))) / 0.6745


def kurtosis_score(kurtosis: float, n: int) -> float:
    """Return what is nearly standard normal, for n normal values (Anscombe and Glynn 1983).

    `scipy.stats.kurtosistest` gives the same, but takes longer to import than most checks to run.
    """
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    freedom = 6 + 8 / skew * (2 / skew + math.sqrt(1 + 4 / skew**2))
    standard = (kurtosis - mean) / math.sqrt(variance)
    ratio = np.divide(1 - 2 / freedom, 1 + standard * math.sqrt(2 / (freedom - 4)))
    return float((1 - 2 / (9 * freedom) - np.cbrt(ratio)) / math.sqrt(2 / (9 * freedom)))


def _standardise(z: Array) -> Array:
    return (z - z.mean()) / (z.std() or 1)


def _normal_scores(z: Array) -> Array:
    _, which, counts = np.unique(z, return_inverse=True, return_counts=True)
    return ndtri((counts.cumsum() - counts / 2) / len(z))[which]


class _Scores:
    """A stand-in for the innovations that no outlier can dominate, with its tests of order."""

    def __init__(self, z: Array) -> None:
        self.z, self.n = _standardise(z), len(z)

    @cached_property
    def correlations(self) -> Array:
        """From lag 1, less the negative bias that centring gives."""
        lags = np.arange(1, self.n)
        return (lagged_sums(self.z)[1:] + (self.n - lags) / (self.n - 1)) / self.n

    def correlation(self) -> float:
        """At lag 1, and by Ljung and Box's sum over the first lags."""
        lags = np.arange(1, min(MOST_LAGS, self.n // 8) + 1)
        squares = self.correlations[: len(lags)] ** 2 * self.n * (self.n + 2) / (self.n - lags)
        return min(1.0, 1.8 * float(min(chdtrc(1, squares[0]), chdtrc(len(lags), squares.sum()))))

    def _window_sums(self, first: Array, length: Array) -> tuple[Array, Array]:
        """Return the size of each window's sum, and its share of the squares."""
        levels, energies = np.append(0, self.z.cumsum()), np.append(0, (self.z**2).cumsum())
        level = np.abs(levels[first + length] - levels[first])
        share = (energies[first + length] - energies[first]) / self.n
        return level, share.clip(1e-12, 1 - 1e-12)

    def windows(self, first: Array, length: Array, memory: float) -> Array:
        """Return the p-value of each window."""
        return self._p_values(*self._window_sums(first, length), length, memory)

    def worst_window(self, first: Array, length: Array, memory: float) -> float:
        """Return the least of those, from the extremes among the windows of each length."""
        level, share = self._window_sums(first, length)
        groups = np.flatnonzero(np.diff(length, prepend=0))
        highest = np.maximum.reduceat(level, groups)
        shares = np.array([extreme.reduceat(share, groups) for extreme in (np.minimum, np.maximum)])
        return float(self._p_values(highest, shares, length[groups], memory).min())

    def _p_values(self, level: Array, share: Array, length: Array, memory: float) -> Array:
        rest = self.n - length
        own, other = length / (2 * memory), rest / (2 * memory)
        shifted = ndtr(-level / np.sqrt(memory * length * rest / (self.n - 1)))
        # A window is quiet at least as often as each of its readings is one of the smallest. Those
        # may be many, if the readings take few values.
        small = np.maximum(1.4 * np.sqrt(share * self.n / length), SMALL)
        all_small = (np.searchsorted(np.sort(np.abs(self.z)), small) / self.n) ** (length / memory)
        quiet = np.maximum(betainc(own, other, share), all_small)
        return np.minimum(shifted, np.minimum(quiet, betainc(other, own, 1 - share)))


class Series:
    """`memory` is how many readings count as one, where they are known to be correlated.

    Correlation and stretches are tested on ranks, and confirmed on values. Where readings take few
    distinct values, the ranks within each follow the filter's prediction, which changes slowly.
    """

    def __init__(self, z: Array) -> None:
        self.z, self.n = z, len(z)

    @cached_property
    def _ranks(self) -> _Scores:
        return _Scores(_normal_scores(self.z))

    @cached_property
    def _robust_moments(self) -> tuple[float, float]:
        return float(np.median(self.z)), robust_deviation(self.z)

    def _clip(self, limit: float) -> _Scores:
        """Return the values, clipped. If most are about equal, all others would be outliers.
        They are then ranked, after noise has been added that drowns their small differences."""
        median, spread = self._robust_moments
        noise = min(self.z.std(), 1)
        if spread < noise / 2:
            blurred = self.z + noise * np.random.default_rng(0).normal(size=self.n)
            return _Scores(_normal_scores(blurred))
        return _Scores((self.z - median).clip(-limit * spread, limit * spread))

    @cached_property
    def _values(self) -> _Scores:
        return self._clip(STRETCH_CLIP)

    @cached_property
    def _most_telling(self) -> _Scores:
        return self._ranks if self._ranks.z @ self._values.z > ALIKE * self.n else self._values

    @cached_property
    def correlations(self) -> Array:
        """From lag 1. Added noise is for tests only, since it would make them smaller."""
        if self._most_telling is self._ranks:
            return self._ranks.correlations
        median, spread = self._robust_moments
        limit = STRETCH_CLIP * max(spread, min(self.z.std(), 1))
        return _Scores((self.z - median).clip(-limit, limit)).correlations

    @cached_property
    def memory(self) -> float:
        """The integrated autocorrelation time: of the values or, if longer, of their squares."""
        level = self.correlations[: np.argmax(self.correlations <= 0)].sum()
        return 1 + 2 * float(max(level, (self.correlations[:MOST_LAGS] ** 2).sum()))

    def _confirm(self, by_ranks: float, by_values: float) -> float:
        if self._most_telling is self._values:
            return by_values
        return max(by_ranks, by_values / SECOND_OPINION)

    def noise(self, memory: float = 1) -> float:
        if self.n == 1:
            return float(chdtrc(1, self.z[0] ** 2))
        return chi_square(self.n * self.z.var() / memory, (self.n - 1) / memory)

    def bias(self, memory: float = 1) -> float:
        spread = max(1, self.z.std())
        return 2 * float(ndtr(-abs(self.z.mean()) * math.sqrt(self.n / memory) / spread))

    def correlation(self) -> float:
        return self._confirm(self._ranks.correlation(), self._clip(CORRELATION_CLIP).correlation())

    def tails(self, memory: float = 1) -> float:
        """By the kurtosis. Light tails are no fault."""
        if not self.z.std() > 1e-9 * np.abs(self.z).max():
            return 1.0
        kurtosis = float((_standardise(self.z) ** 4).mean())
        if kurtosis < 2:  # Far below 3, its score has the wrong sign.
            return 1.0
        return float(ndtr(-kurtosis_score(kurtosis, self.n) / math.sqrt(memory)))

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """Lengths that double up to half of the series, each overlapping the next by half."""
        lengths = [self.n >> i for i in range(1, 30) if self.n >> i >= SHORTEST]
        firsts = [np.linspace(0, self.n - w, 2 * self.n // w - 1).astype(int) for w in lengths]
        return np.concatenate(firsts), np.repeat(lengths, list(map(len, firsts)))

    def stretch(self, memory: float = 1) -> float:
        if not self._ranks.z.any():
            return 1.0
        firsts, lengths = self._grid
        by_ranks, by_values = (
            3 * len(firsts) * scores.worst_window(firsts, lengths, memory)
            for scores in (self._ranks, self._values)
        )
        return min(1.0, self._confirm(by_ranks, by_values))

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
        p_values = self._most_telling.windows(firsts, lengths, memory=1)
        worst = np.lexsort([-gain(firsts, firsts + lengths), p_values])[0]
        first, stop = firsts[worst], firsts[worst] + lengths[worst]
        ends = np.arange(self.n + 1)
        for _ in range(2):
            first = gain(ends, np.full_like(ends, stop)).argmax()
            stop = gain(np.full_like(ends, first), ends).argmax()
        return Stretch(int(first), int(stop))

    def p_values(self, memory: float = 1, *, with_stretch: bool = True) -> dict[str, float]:
        tests = {"noise": self.noise(memory)}
        if self.n > 1:
            tests["bias"] = self.bias(memory)
        if self.n >= FEWEST:
            tests["correlation"] = self.correlation()
            tests["tails"] = self.tails(memory)
            if with_stretch:
                tests["stretch"] = self.stretch(memory)
        return tests
