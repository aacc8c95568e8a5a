"""The Gaussian, as a prior or as noise."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, Matrix, as_vector
from gpbounds.codegen.linear import affine
from gpbounds.codegen.terms import NoFormula, Operand, Term, Vector, dot, number, numbers, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame, as_covariance
from gpbounds.distributions.density import StatedDensity
from gpbounds.views import Adjustable

LOG_TAU = math.log(math.tau)
MOST_CORRELATED, WORST_CONDITION = 6, 1e3  # for a factorisation in single precision


@lru_cache(maxsize=16)
def _frame_of(cov: bytes, size: int) -> Frame:
    """Many sensors often have the same noise."""
    return Frame.of(np.frombuffer(cov).reshape(size, size))


class Gaussian(StatedDensity, Adjustable):
    arrays = "mean", "cov"

    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        self.cov = as_covariance("cov", cov)
        size = self.size = len(self.cov)
        self.mean = np.zeros(size) if mean is None else as_vector("mean", mean, size)

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean.tolist()}, cov={self.cov.tolist()})"

    @cached_property
    def frame(self) -> Frame:
        return _frame_of(self.cov.tobytes(), self.size)

    @cached_property
    def root(self) -> Matrix:
        return self.frame.root.copy()  # The frame is shared with equal noises.

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        white = rng.normal(self.root.shape[1], runs, points, np.float32)
        return affine(self.root, self.mean, white, dtype)

    def draw_terms(self, white: Vector) -> list[Operand]:
        pairs = zip(numbers(self.root), numbers(self.mean), strict=True)
        return [dot(row, white, mean) for row, mean in pairs]

    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        """By the Cholesky factor of what was heard, which a loop finds once for all its points."""
        scale = np.sqrt(np.diag(self.cov))
        correlation = self.cov / scale / scale[:, None]
        if np.count_nonzero(correlation) > self.size and (
            self.size > MOST_CORRELATED or np.linalg.cond(correlation) > WORST_CONDITION
        ):
            raise NoFormula
        lower, white, heights = list[dict[int, Operand]](), list[Operand](), list[Operand]()
        for i, (value, mean) in enumerate(zip(values, numbers(self.mean), strict=True)):
            row: dict[int, Operand] = {}
            for j in range(int(np.flatnonzero(correlation[i])[0]), i):
                either = Term("logical_or", silent[i], silent[j])
                known = dot(row.values(), (lower[j].get(c, 0.0) for c in row))
                row[j] = (where(either, 0.0, number(correlation[i, j])) - known) * lower[j][j]
            inverse = 1 / Term("sqrt", 1 - dot(row.values(), row.values())) if row else 1.0
            own = (value - mean) * (inverse * number(1 / scale[i]))
            known = dot((entry * inverse for entry in row.values()), (white[j] for j in row))
            height = Term("log", inverse) if row else 0.0
            white.append(where(silent[i], 0.0, own - known))
            heights.append(where(silent[i], 0.0, height - number(math.log(scale[i]) + LOG_TAU / 2)))
            lower.append(row | {i: inverse})
        return dot([dot(white, white)], [-0.5], sum(heights))

    def _marginal(self, heard: Array) -> tuple[Matrix, float]:
        """The whitener and the log of the normalising constant of the components heard."""
        whitener, part = np.zeros_like(self.cov), np.ix_(heard, heard)
        if heard.any():
            whitener[part] = Frame.of(self.cov[part]).inverse
        return whitener, np.linalg.slogdet(whitener[part] / np.sqrt(2 * np.pi)).logabsdet

    @cached_property
    def complete(self) -> tuple[Matrix, float]:
        return self._marginal(np.ones(len(self.cov), bool))

    def log_density(self, values: Array, heard: Array) -> Array:
        if self.density_program:
            return super().log_density(values, heard)
        patterns, which = np.unique(heard.T, axis=0, return_inverse=True)
        marginals = [self.complete if own.all() else self._marginal(own) for own in patterns]
        whiteners, heights = (
            np.array(part)[which.ravel()] for part in zip(*marginals, strict=True)
        )
        white = affine(whiteners, None, values - self.mean[:, None, None].astype(values.dtype))
        return (heights[:, None] - np.einsum("arp,arp->rp", white, white) / 2).astype(values.dtype)

    @property
    def clusters(self) -> "list[tuple[float, Gaussian]]":
        return [(1.0, self)]

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        precision = self.frame.inverse.T @ self.frame.inverse
        gradient = np.einsum("ab,b...->a...", precision, values - self.mean[:, None, None])
        return gradient, precision[:, :, None, None]
