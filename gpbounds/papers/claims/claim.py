"""A claim as a quantity and a range, and its verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gpbounds.papers.paper import Measured

ABOUT = 0.25  # how far from a level that a paper gives as "about" still counts
HOLDS, DIFFERS, UNDECIDED = "holds", "differs", "undecided at this scale"


@dataclass(frozen=True)
class Claim:
    """It holds if the `quantity` that `measure` computes from `needs` lies between the limits."""

    statement: str
    quantity: str
    needs: Sequence[str]
    measure: Callable[..., Measured]
    low: float = -math.inf
    high: float = math.inf

    @property
    def criterion(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"
        return f"{self.low:.4g} to {self.high:.4g}"

    def verdict(self, found: Measured) -> str:
        """By where the value and two standard errors on each side lie."""
        least, most = found.value - 2 * found.se, found.value + 2 * found.se
        if self.low <= least and most <= self.high:
            return HOLDS
        return DIFFERS if most < self.low or self.high < least else UNDECIDED


def about(level: float) -> tuple[float, float]:
    return level * (1 - ABOUT), level * (1 + ABOUT)


def less(a: Measured, b: Measured) -> Measured:
    """As if independent. Both mostly come from the same runs, so the error is on the safe side."""
    return Measured(a.value - b.value, math.hypot(a.se, b.se))


def over(a: Measured, b: Measured) -> Measured:
    ratio = a.value / b.value
    return Measured(ratio, math.hypot(a.se, ratio * b.se) / abs(b.value))


def weakest(margins: Iterable[Measured]) -> Measured:
    """Of margins that must all be positive, the one that decides."""
    found = list(margins)
    surest_miss = min(found, key=lambda m: m.value + 2 * m.se)
    missed = surest_miss.value + 2 * surest_miss.se < 0
    return surest_miss if missed else min(found, key=lambda m: m.value - 2 * m.se)
