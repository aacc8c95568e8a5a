"""The parameters of a fit, and the coordinates without limits in which it searches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.arrays import Array, as_numbers
from gpbounds.errors import InputError, check_number

MOST_PARAMETERS = 30
REACH = 230  # e-folds from its start that a parameter may go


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
        if limits:
            low, high = limits
        else:
            low, high = (0 if start > 0 else None), None
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        for limit in low, high:
            if limit not in (math.inf, -math.inf):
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
        """It is counted from the nearest of the start and the limits, so as to lose no digits."""
        if not self.limited:
            return self.start + at * (abs(self.start) or 1)
        at = min(max(at, -REACH), REACH)
        below, above = self.start - self.low, self.high - self.start
        if math.isinf(above):
            over_low, under_high = below * math.exp(at), math.inf
            move = below * math.expm1(at)
        elif math.isinf(below):
            over_low, under_high = math.inf, above * math.exp(-at)
            move = -above * math.expm1(-at)
        else:
            whole = below * math.exp(at) + above
            over_low = (below + above) * (below * math.exp(at) / whole)
            under_high = (below + above) * (above / whole)
            move = below * (above / whole) * math.expm1(at)
        if abs(move) <= min(over_low, under_high):
            return self.start + move
        return self.low + over_low if over_low < under_high else self.high - under_high

    def coordinate(self, value: float) -> float:
        """The inverse of `value`. It is NaN outside the limits."""
        move = value - self.start
        if not self.limited:
            return move / (abs(self.start) or 1)
        if not self.low < value < self.high:
            return math.nan
        at = 0.0
        for sign, limit in (1, self.low), (-1, self.high):
            if math.isfinite(limit):
                share = move / (self.start - limit)
                ratio = (value - limit) / (self.start - limit)
                at += sign * (math.log1p(share) if share > -0.5 else math.log(ratio))
        return at

    def rate(self, at: float) -> float:
        """The derivative of its value."""
        if not self.limited:
            return abs(self.start) or 1
        distances = self.value(at) - self.low, self.high - self.value(at)
        if 0 in distances:
            return 0
        return 1 / sum(1 / distance for distance in distances)

    def resolution(self, at: float) -> float:
        """The least change of the coordinate that changes the value."""
        rate = self.rate(at)
        return max(math.ulp(at), math.ulp(self.value(at)) / rate if rate else 0, 1e-140)


def _entries(name: str, start: Array) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the label and the place of each number that is fitted."""
    if not start.ndim:
        yield name, ()
        return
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
            for label, place in _entries(name, array):
                self.each.append(Parameter.of(label, float(array[place]), limits))
                self._places.append((name, place))
        if len(self.each) > MOST_PARAMETERS:
            raise InputError(
                f"{len(self.each)} parameters are past the limit of {MOST_PARAMETERS}."
            )

    @property
    def limited(self) -> Array:
        return np.array([parameter.limited for parameter in self.each])

    @property
    def origin(self) -> Array:
        """The coordinates of the starts."""
        return np.zeros(len(self.each))

    def named(self, values: Sequence[float], rest: float | None = None) -> dict[str, Any]:
        """Return them in the shapes of the starts. `rest` is for entries that are not fitted."""
        arrays = {
            name: start.copy() if rest is None else np.full_like(start, rest)
            for name, start in self._starts.items()
        }
        for (name, place), value in zip(self._places, values, strict=True):
            arrays[name][place] = value
        return {name: array if array.ndim else float(array) for name, array in arrays.items()}

    def coordinates(self, values: Array) -> Array:
        return np.array([p.coordinate(v) for p, v in zip(self.each, values.tolist(), strict=True)])

    def rates(self, at: Array) -> Array:
        return np.array([p.rate(own) for p, own in zip(self.each, at.tolist(), strict=True)])

    def resolution(self, at: Array) -> Array:
        return np.array([p.resolution(own) for p, own in zip(self.each, at.tolist(), strict=True)])

    def values(self, at: Array) -> list[float]:
        return [p.value(own) for p, own in zip(self.each, at.tolist(), strict=True)]

    def arguments(self, at: Array) -> dict[str, Any]:
        return self.named(self.values(at))

    def text(self, at: Array, digits: int = 5) -> str:
        return ", ".join(
            f"{p.name}={v:.{digits}g}" for p, v in zip(self.each, self.values(at), strict=True)
        )
