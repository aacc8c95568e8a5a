"""Gaussian noise of which some parts are now and then many times as large."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import expit, roots_genlaguerre

from gpbounds.arrays import Array, Matrix
from gpbounds.codegen.terms import Operand, Term, Vector, less, number, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.density import StatedDensity
from gpbounds.distributions.gaussian import Gaussian

MOST_LISTED = 3  # heavy blocks, whose combinations are offered as the clusters of a mixture
NODES = 120


class Tail(NamedTuple):
    """With the chance `share`, these rows of a noise are all `factor` times as large."""

    rows: tuple[int, ...]
    share: float
    factor: float

    @property
    def variance(self) -> float:
        """As a multiple of the usual one."""
        return 1 + self.share * (self.factor**2 - 1)

    def outlier_chance(self, square: Array, rank: int) -> Array:
        """Given the squared length of the noise, in its usual standard deviations."""
        odds = math.log(self.share / (1 - self.share)) - rank * math.log(self.factor)
        return expit(odds + square * (1 - self.factor**-2) / 2)

    def precision(self, square: Array, rank: int) -> Array:
        """The slope of minus the log density, as a multiple of the usual Gaussian's."""
        return 1 - self.outlier_chance(square, rank) * (1 - self.factor**-2)

    def information(self, rank: int) -> float:
        """The Fisher information about a shift, as a multiple of the usual Gaussian's.

        It is the information if it were told which draws are outliers, less the variance of the
        score given the draw. That is an integral over the usual Gaussian alone.
        """
        halves, weights = _chi_square_rule(rank + 2)
        chance, fall = self.outlier_chance(2 * halves, rank), 1 - self.factor**-2
        return 1 - self.share * fall - (1 - self.share) * fall**2 * float(weights @ chance)


@cache
def _chi_square_rule(freedom: int) -> tuple[Array, Array]:
    """Return halves of a chi-square variable, and their weights."""
    nodes, weights = roots_genlaguerre(NODES, freedom / 2 - 1)
    return nodes, weights / weights.sum()


def by_row(tails: Sequence[Tail], values: Sequence[float], size: int) -> Array:
    """From a value for each tail, one for each row. The other rows get 1."""
    rows = np.ones(size)
    for tail, value in zip(tails, values, strict=True):
        rows[list(tail.rows)] = value
    return rows


def tails_of(part: Any) -> Sequence[Tail]:
    """Return those of a transition's or a sensor's own noise."""
    noise = getattr(part, "noise", None) or getattr(part, "white", None)
    return noise.tails if isinstance(noise, WithOutliers) else ()


def _log_add_exp(a: Operand, b: Operand) -> Operand:
    larger = where(less(a, b), b, a)
    gap = Term("absolute", Term("subtract", a, b))
    return larger + Term("log", 1 + Term("exp", -gap))


class WithOutliers(StatedDensity):
    """The rows of each tail are independent of all others in the `usual` noise.

    Column i of its `root` belongs to the same tail as row i, which the robust update relies on.
    """

    def __init__(self, usual: Gaussian, tails: Sequence[Tail]) -> None:
        self.usual, self.tails = usual, tuple(tails)
        self.size, self.mean = usual.size, usual.mean
        heavy = {i for tail in tails for i in tail.rows}
        self._light = tuple(i for i in range(self.size) if i not in heavy)
        self._spread = self._by_row([tail.variance**0.5 for tail in tails])
        self.cov = usual.cov * self._spread * self._spread[:, None]
        if len(tails) <= MOST_LISTED:
            self.clusters = [self._cluster(own) for own in product((0, 1), repeat=len(tails))]

    def __repr__(self) -> str:
        return f"{self.usual!r} with outliers"

    def _by_row(self, values: Sequence[float]) -> Array:
        return by_row(self.tails, values, self.size)

    def _cluster(self, are_outliers: Sequence[int]) -> tuple[float, Gaussian]:
        chosen = list(zip(self.tails, are_outliers, strict=True))
        weight = math.prod(tail.share if wild else 1 - tail.share for tail, wild in chosen)
        scale = self._by_row([tail.factor if wild else 1 for tail, wild in chosen])
        return weight, Gaussian(self.mean, cov=self.usual.cov * scale * scale[:, None])

    def _part(self, rows: Sequence[int], factor: float = 1) -> Gaussian:
        return Gaussian(self.mean[list(rows)], cov=factor**2 * self.usual.cov[np.ix_(rows, rows)])

    @cached_property
    def _usual_root(self) -> Matrix:
        root = np.diag(np.sqrt(np.diag(self.usual.cov)))
        if np.count_nonzero(self.usual.cov) > np.count_nonzero(root):
            for rows in filter(None, (self._light, *(tail.rows for tail in self.tails))):
                frame = self._part(rows).frame
                root[np.ix_(rows, rows)] = frame.basis * (np.arange(len(rows)) < frame.rank)
        return root

    @cached_property
    def root(self) -> Matrix:
        return self._spread[:, None] * self._usual_root

    def _rank(self, tail: Tail) -> int:
        return int(self._usual_root[:, list(tail.rows)].any(0).sum())

    @cached_property
    def frame(self) -> Frame:
        scale = self._by_row([tail.information(self._rank(tail)) ** -0.5 for tail in self.tails])
        return Frame.of(self.usual.cov * scale * scale[:, None])

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        draws = self.usual.sample(runs, points, rng, dtype)
        for tail in self.tails:
            rows, mean = list(tail.rows), self.mean[list(tail.rows), None, None]
            is_outlier = rng.uniform(runs, points) < tail.share
            draws[rows] += is_outlier * (tail.factor - 1) * (draws[rows] - mean)
        return draws

    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        def of(rows: Sequence[int], factor: float) -> Operand:
            own = [values[i] for i in rows], [silent[i] for i in rows]
            return self._part(rows, factor).density_terms(*own)

        total = of(self._light, 1) if self._light else 0.0
        for rows, share, factor in self.tails:
            usual = number(math.log1p(-share)) + of(rows, 1)
            total = total + _log_add_exp(usual, number(math.log(share)) + of(rows, factor))
        return total

    def log_density(self, values: Array, heard: Array) -> Array:
        if self.density_program:
            return super().log_density(values, heard)

        def of(rows: Sequence[int], factor: float) -> Array:
            return self._part(rows, factor).log_density(values[list(rows)], heard[list(rows)])

        total = of(self._light, 1) if self._light else np.zeros(values.shape[1:], values.dtype)
        for rows, share, factor in self.tails:
            usual = math.log1p(-share) + of(rows, 1)
            total += np.logaddexp(usual, math.log(share) + of(rows, factor))
        return total

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        gradient, precision = self.usual.derivatives(values)
        second = precision * np.ones(values.shape[1:])
        offsets = values - self.mean[:, None, None]
        for tail in self.tails:
            rows, rank = list(tail.rows), self._rank(tail)
            pull = gradient[rows]
            square = (pull * offsets[rows]).sum(0)
            chance, weight = tail.outlier_chance(square, rank), tail.precision(square, rank)
            doubt = chance * (1 - chance) * (1 - tail.factor**-2) ** 2
            block = np.ix_(rows, rows)
            second[block] = weight * second[block] - doubt * pull[:, None] * pull
            gradient[rows] = weight * pull
        return gradient, second
