"""The noise that error terms give a part of a model, if it changes with the state or the step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Matrix, NoFormula, Operand, Term, Vector, less, vanishes, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.covariance import NO_VARIANCE, lower_root
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.names import Names
from gpbounds.distributions.outliers import Tail, WithOutliers, by_row
from gpbounds.distributions.protocols import Sensitivity
from gpbounds.functions.calling import StateFunction


def _inverse_root(left: Operand, whole: Operand) -> Operand:
    return where(less(whole * NO_VARIANCE, left), 1 / Term("sqrt", left), 0.0)


class Varying(ConditionalGaussian):
    """One whose shapes are known beforehand, and whose Kalman filter compiles with any `cov`."""

    def __init__(
        self,
        mean: StateFunction,
        cov: StateFunction,
        *,
        size: int,
        is_diagonal: bool,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
        names: Names = None,
    ) -> None:
        super().__init__(mean, cov, angles=angles, rotations=rotations, names=names)
        self.size, self._is_diagonal = size, is_diagonal

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"size": self.size, "is_diagonal": self._is_diagonal}

    def _shapes(self) -> tuple[int, bool]:
        return self.size, self._is_diagonal

    def _root_terms(self, x: Vector) -> Matrix:
        if self.diagonal:
            return super()._root_terms(x)
        size = self.unit.size
        flat = [0.0 if vanishes(entry) else entry for entry in self.cov_function.terms(x)]
        return lower_root([flat[i * size : (i + 1) * size] for i in range(size)], _inverse_root)


class VaryingWithOutliers(Varying):
    """`cov` gives the whole covariance, with what the outliers add.

    What the size of the noise tells of the state is taken as if it were known which readings are
    outliers. That is too much, and so keeps a bound a bound.
    """

    clusters = score = curvature = None  # type: ignore[assignment]

    def __init__(
        self, mean: StateFunction, cov: StateFunction, *, tails: Sequence[Tail], **others: Any
    ) -> None:
        super().__init__(mean, cov, **others)
        self.tails = tails

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"tails": self.tails}

    def _white_noise(self) -> WithOutliers:
        usual = by_row(self.tails, [1 / tail.variance for tail in self.tails], self.unit.size)
        return WithOutliers(Gaussian(cov=usual), self.tails)

    def _draw_white(self, x: Array, rng: Stream) -> Array:
        return self.white.sample(x.shape[1], x.shape[2], rng, x.dtype)

    @property
    def linear(self) -> bool:
        return False  # or it would pass for Gaussian

    def draw_terms(self, x: Vector, white: Vector) -> Vector:
        raise NoFormula

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        local = super().sensitivity(x, k)
        assert local.precision is not None
        gains = [tail.variance * tail.information(len(tail.rows)) for tail in self.tails]
        scale = by_row(self.tails, gains, self.unit.size)[:, None, None]
        both = scale if self.diagonal else np.sqrt(scale * scale[:, None])
        return local._replace(precision=local.precision * both)
