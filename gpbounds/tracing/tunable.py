"""Numbers that a function reads, and that may be changed in its program without a new trace."""

from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import tunable
from gpbounds.tracing.path import PATH
from gpbounds.tracing.symbols import Symbol
from gpbounds.tracing.values import Traced, boxed


class Tunable:
    """An array, whose entries have `places` among a model's tunable numbers, or -1 for none.

    A function gets its values from `current`.
    """

    __slots__ = ("places", "values")

    def __init__(self, values: Array, places: Array) -> None:
        self.values, self.places = values, places


def fixed(values: Array) -> Tunable:
    """Return numbers without places. A function that uses them often has each in its table once."""
    return Tunable(values, np.full(values.shape, -1))


def current(numbers: Tunable) -> Any:
    return numbers.values.copy()


def traced(numbers: Tunable) -> Any:
    """What stands for `current` while a function is traced. All its uses share their terms."""
    path, shape = PATH.get(), numbers.values.shape
    if id(numbers) not in path.tunables:
        pairs = zip(numbers.values.ravel().tolist(), numbers.places.flat, strict=True)
        terms = [path.number(v) if place < 0 else tunable(v, place) for v, place in pairs]
        path.tunables[id(numbers)] = terms
    entries = boxed([Symbol(term) for term in path.tunables[id(numbers)]])
    return Traced(entries.reshape(shape), np.ones(shape))
