"""Student's t: noise with heavy tails."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, as_numbers, as_vector
from gpbounds.codegen.terms import Operand, Term, Vector, dot, number, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.density import StatedDensity
from gpbounds.errors import InputError, check_number
from gpbounds.views import Adjustable


class StudentT(StatedDensity, Adjustable):
    arrays = "scale", "mean"

    def __init__(self, dof: float, scale: ArrayLike, mean: ArrayLike | None) -> None:
        check_number("dof", dof, least=0.5, most=1e6)
        self.dof, self.scale = float(dof), np.atleast_1d(as_numbers("scale", scale))
        if self.scale.ndim > 1 or self.scale.min() <= 0:
            raise InputError(f"scale must be a positive number for each component, not {scale!r}.")
        self.size = len(self.scale)
        self.mean = np.zeros(self.size) if mean is None else as_vector("mean", mean, self.size)
        self.frame = Frame.of(np.diag(self.scale**2 * (dof + 3) / (dof + 1)))
        if dof > 2:  # Else the variance is infinite, and what needs one is refused.
            self.root = np.diag(self.scale * math.sqrt(dof / (dof - 2)))
            self.cov = self.root**2

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"dof": self.dof}

    def __repr__(self) -> str:
        return f"StudentT(dof={self.dof}, scale={self.scale.tolist()}, mean={self.mean.tolist()})"

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        """By Bailey's polar method: the cosine of a bivariate t, whose radius inverts exactly."""
        out = np.empty((self.size, runs, points), dtype)
        for row, mean, scale in zip(out, self.mean, self.scale, strict=True):
            radius = np.sqrt(self.dof * np.expm1(-2 / self.dof * np.log(rng.uniform(runs, points))))
            row[:] = mean + scale * radius * np.cos(np.pi * rng.uniform(runs, points))
        return out

    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        half, width = (self.dof + 1) / 2, math.sqrt(self.dof)
        peak = math.lgamma(half) - math.lgamma(self.dof / 2) - math.log(self.dof * math.pi) / 2
        falls, heights = list[Operand](), list[Operand]()
        for value, gone, mean, scale in zip(values, silent, self.mean, self.scale, strict=True):
            z = (value - number(mean)) * number(1 / (scale * width))
            # The quicker form loses its digits where the square is tiny.
            fall = Term("log", z * z + 1) if self.dof <= 100 else Term("log1p", z * z)
            falls.append(where(gone, 0.0, fall))
            heights.append(where(gone, 0.0, number(peak - math.log(scale))))
        return dot([sum(falls)], [number(-half)], sum(heights))

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        offset, width = values - self.mean[:, None, None], self.dof * self.scale[:, None, None] ** 2
        second = (self.dof + 1) * (width - offset**2) / (width + offset**2) ** 2
        gradient = (self.dof + 1) * offset / (width + offset**2)
        return gradient, np.eye(self.size)[:, :, None, None] * second
