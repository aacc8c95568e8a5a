"""A claim as a quantity and a range, and its verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd
from scipy.special import ndtr, stdtrit

from gpbounds.papers.paper import Measured

ABOUT = 0.25  # how far from a level that a paper gives as "about" still counts
MARGIN = 3  # standard errors, so that few verdicts are near enough to change with the seed
UNKNOWN = "cause unknown"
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
    variant: str = ""  # the setting that tells it from others with the same statement
    settings: str = ""  # the rest of those that it is judged under
    cause: str = UNKNOWN  # if it differs

    @property
    def key(self) -> str:
        return f"{self.statement} With {self.variant}." if self.variant else self.statement

    @property
    def criterion(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"
        return f"{self.low:.4g} to {self.high:.4g}"

    def verdict(self, measured: Measured) -> str:
        """By where the value and its margin on each side lie."""
        least = measured.value - MARGIN * measured.se
        most = measured.value + MARGIN * measured.se
        if self.low <= least and most <= self.high:
            return HOLDS
        return DIFFERS if most < self.low or self.high < least else UNDECIDED


def judged_under(settings: str, *claims: Claim, **shared: str) -> list[Claim]:
    """`shared` may give them all a variant or a cause."""
    return [replace(claim, settings=settings, **shared) for claim in claims]  # type: ignore[arg-type]


def about(level: float) -> tuple[float, float]:
    return level * (1 - ABOUT), level * (1 + ABOUT)


def less(a: Measured, b: Measured) -> Measured:
    """As if independent. Both mostly come from the same runs, so the error is on the safe side."""
    return Measured(a.value - b.value, math.hypot(a.se, b.se))


def over(a: Measured, b: Measured) -> Measured:
    ratio = a.value / b.value
    return Measured(ratio, math.hypot(a.se, ratio * b.se) / abs(b.value))


def mean_of_few(values: pd.Series) -> Measured:
    """Its standard error is from their spread, widened by Student's factor for the margin."""
    factor = stdtrit(len(values) - 1, ndtr(MARGIN)) / MARGIN
    return Measured(values.mean(), factor * values.sem())


def weakest(margins: Iterable[Measured]) -> Measured:
    """Of margins that must all be positive, the one that decides."""
    listed = list(margins)
    surest_miss = min(listed, key=lambda m: m.value + MARGIN * m.se)
    missed = surest_miss.value + MARGIN * surest_miss.se < 0
    return surest_miss if missed else min(listed, key=lambda m: m.value - MARGIN * m.se)
