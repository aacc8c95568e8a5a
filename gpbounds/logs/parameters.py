"""The parameters of a fit, and the coordinates without limits in which it searches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from gpbounds.arrays import Array, as_numbers
from gpbounds.errors import InputError, check_number

MOST_PARAMETERS = 30
REACH = 60  # e-folds from its start that a parameter may go


@dataclass(frozen=True)
class Parameter:
    """Its coordinate is zero at the start. Near a limit it is the log of the distance from that."""

    name: str
    start: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, start: Any, limits: Sequence[Any] | None) -> "Parameter":
        check_number(f"The start of {name}", start)
        low, high = limits or (0 if start > 0 else None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        for limit in (limit for limit in (low, high) if limit not in (math.inf, -math.inf)):
            check_number(f"A limit of {name}", limit)
        if not (low <= start <= high and low < high):
            raise InputError(f"{name} starts at {start:g}, which is not from {low:g} to {high:g}.")
        if start in (low, high):  # No coordinate lies on a limit.
            inside = 0.01 * min(high - low, abs(start) or 1)
            start += inside if start == low else -inside
        return cls(name, float(start), float(low), float(high))

    @property
    def limited(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def value(self, at: float) -> float:
        if not self.limited:
            return self.start + at * (abs(self.start) or 1)
        at, below, above = (
            min(max(at, -REACH), REACH),
            self.start - self.low,
            self.high - self.start,
        )
        if math.isinf(above):
            return self.low + below * math.exp(at)
        if math.isinf(below):
            return self.high - above * math.exp(-at)
        return self.low + (self.high - self.low) * float(expit(at + math.log(below / above)))

    def rate(self, at: float) -> float:
        """The derivative of its value."""
        distances = self.value(at) - self.low, self.high - self.value(at)
        if not self.limited or 0 in distances:
            return (abs(self.start) or 1) * (not self.limited)
        return 1 / sum(1 / distance for distance in distances)


def _entries(name: str, start: Array) -> Iterator[tuple[str, tuple[int, ...]]]:
    if start.ndim > 2 or (
        start.ndim == 2 and np.count_nonzero(start) > np.count_nonzero(start.diagonal())
    ):
        raise InputError(
            f"{name} is a matrix that is not diagonal, so its entries cannot be fitted one by one. "
            "Give its diagonal, or let build make it from a few numbers."
        )
    if not start.any():
        raise InputError(f"{name} has only zeros, and those of a list stay as they are.")
    for place in map(tuple, np.argwhere(start).tolist()):
        yield (f"{name}[{place[0]}]" if start.size > 1 else name), place


class Parameters:
    """A start is a number, (start, low, high), or an array of which all but zeros are fitted."""

    def __init__(self, starts: Mapping[str, Any]) -> None:
        if not isinstance(starts, Mapping) or not starts:
            raise InputError('Give the parameters to fit with their starts, as in {"q": 1.0}.')
        self.each: list[Parameter] = []
        self._starts: dict[str, Array] = {}
        self._places: list[tuple[str, tuple[int, ...]]] = []
        for name, given in starts.items():
            if isinstance(given, tuple | list) and len(given) != 3:
                raise InputError(
                    f"The start of {name} must be a number, (start, low, high), or a NumPy array."
                )
            start, *limits = given if isinstance(given, tuple | list) else [given]
            array = self._starts[name] = as_numbers(f"The start of {name}", start)
            for label, place in _entries(name, array) if array.ndim else [(name, ())]:
                self.each.append(Parameter.of(label, float(array[place]), limits))
                self._places.append((name, place))
        if len(self.each) > MOST_PARAMETERS:
            raise InputError(
                f"{len(self.each)} parameters are past the limit of {MOST_PARAMETERS}."
            )

    @property
    def limited(self) -> Array:
        return np.array([parameter.limited for parameter in self.each])

    def named(self, values: Sequence[float], rest: float | None = None) -> dict[str, Any]:
        """In the shapes of the starts. `rest` is for the entries that are not fitted."""
        found = {
            n: a.copy() if rest is None else np.full_like(a, rest) for n, a in self._starts.items()
        }
        for (name, place), value in zip(self._places, values, strict=True):
            found[name][place] = value
        return {name: array if array.ndim else float(array) for name, array in found.items()}

    def values(self, at: Array) -> list[float]:
        return [p.value(own) for p, own in zip(self.each, at.tolist(), strict=True)]

    def arguments(self, at: Array) -> dict[str, Any]:
        return self.named(self.values(at))

    def text(self, at: Array) -> str:
        return ", ".join(
            f"{p.name}={v:.5g}" for p, v in zip(self.each, self.values(at), strict=True)
        )
