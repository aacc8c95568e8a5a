"""The uniform distribution on a box. It has no Fisher information, as its density jumps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, as_numbers, as_vector
from gpbounds.codegen.terms import Operand, Term, Vector, number, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.density import StatedDensity
from gpbounds.errors import InputError
from gpbounds.views import Adjustable


class Uniform(StatedDensity, Adjustable):
    arrays = "low", "high"

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        ends = np.atleast_1d(as_numbers("low", low), as_numbers("high", high))
        lengths = {len(end) for end in ends} - {1}
        if max(end.ndim for end in ends) > 1 or len(lengths) > 1 or (ends[0] >= ends[1]).any():
            raise InputError(f"low must be below high in each component: {low!r} and {high!r}.")
        self.low, self.high = (end.copy() for end in np.broadcast_arrays(*ends))
        self.size, self.mean = len(self.low), (self.low + self.high) / 2
        self.root = np.diag((self.high - self.low) / np.sqrt(12))
        self.cov = self.root**2

    def assign(self, name: str, value: Any) -> None:
        """One end may pass the other until that is moved too, so the check waits for its use."""
        end = as_numbers(name, value)
        self.watch()
        setattr(
            self,
            name,
            as_vector(name, np.full(self.size, end) if end.size == 1 else end, self.size),
        )

    def __repr__(self) -> str:
        return f"Uniform(low={self.low.tolist()}, high={self.high.tolist()})"

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        ends = zip(self.low, self.high, strict=True)
        return np.array(
            [low + (high - low) * rng.uniform(runs, points) for low, high in ends], dtype
        )

    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        total: Operand = 0.0
        for value, gone, low, high in zip(values, silent, self.low, self.high, strict=True):
            inside = Term("less_equal", number(low), value), Term("less_equal", value, number(high))
            height = where(Term("logical_and", *inside), number(-np.log(high - low)), -np.inf)
            total = total + where(gone, 0.0, height)
        return total
