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


def current(numbers: Tunable) -> Any:
    return numbers.values.copy()


def traced(numbers: Tunable) -> Any:
    """What stands for `current` while a function is traced."""
    path = PATH.get()
    if (numbers.places < 0).all():
        return path.own(numbers.values.copy())
    pairs = zip(numbers.values.ravel().tolist(), numbers.places.flat, strict=True)
    terms = [path.number(value) if place < 0 else tunable(value, place) for value, place in pairs]
    shape = numbers.values.shape
    return Traced(boxed([Symbol(term) for term in terms]).reshape(shape), np.ones(shape))
