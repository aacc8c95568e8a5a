"""The parameters that a search varies, each with its range."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gpbounds.errors import InputError, check_number
from gpbounds.requirements.trials import Figure

MOST_PARAMETERS = 6


class ParameterRange(NamedTuple):
    """A search moves from 0 to 1, by equal factors if the range is above zero."""

    low: float
    high: float

    def at(self, place: float) -> float:
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        if self.low > 0:
            return self.low * math.exp(place * math.log(self.high / self.low))
        return float(self.low + place * (self.high - self.low))


def middles(ranges: Mapping[str, ParameterRange]) -> dict[str, float]:
    return {name: limits.at(0.5) for name, limits in ranges.items()}


def checked_ranges(given: object) -> dict[str, ParameterRange]:
    if not isinstance(given, Mapping) or not 0 < len(given) <= MOST_PARAMETERS:
        raise InputError(f"solve varies 1 to {MOST_PARAMETERS} parameters, each with its range.")
    for name, ends in given.items():
        if not isinstance(ends, list | tuple) or len(ends) != 2 or name in Figure._fields:
            raise InputError(
                f"{name} needs a range, as [low,high], and a name other than lower, upper and se."
            )
        for end in ends:
            check_number(f"An end of the range of {name}", end)
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {name} must go from low to high, and not {ends}.")
    return {str(name): ParameterRange(*map(float, ends)) for name, ends in given.items()}
