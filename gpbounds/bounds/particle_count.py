"""The search for a number of particles: try some, and add more until a width is small enough."""

import logging
import math
from dataclasses import dataclass

log = logging.getLogger(__name__)

WIDEST = 1e9  # stands for a width that is infinite or NaN


@dataclass(frozen=True)
class Growth:
    """How the particles grow from one trial to the next."""

    power: float  # the particles that are needed go as 1 / width to this power
    least: float = 1  # factor
    most: float = math.inf
    margin: float = 1  # a factor on what the power promises to be enough
    powers_of_two: bool = False
    near_cap: float = 1  # past this share of the cap, the cap itself is taken


@dataclass
class CountSearch:
    """Try `count` particles and `report` the width that they give, until the search `is_over`."""

    first: int
    cap: int
    goal: float
    growth: Growth
    tried: int = 0  # the particles of the last trial
    width: float = math.inf  # and what it gave

    @property
    def is_met(self) -> bool:
        return self.width <= self.goal

    @property
    def is_over(self) -> bool:
        return self.is_met or self.tried >= self.cap

    @property
    def wish(self) -> float:
        """The particles that promise to reach the goal, whatever they cost."""
        if not self.tried:
            return self.first
        return self.tried * (self.growth.margin * (self.width / self.goal) ** self.growth.power)

    @property
    def count(self) -> int:
        """The particles to try next."""
        if not self.tried:
            return min(self.first, self.cap)
        growth = self.growth
        count = min(max(self.wish, growth.least * self.tried), growth.most * self.tried)
        if growth.powers_of_two:
            count = 2 ** math.ceil(math.log2(count))
        if count > growth.near_cap * self.cap:
            return self.cap
        return max(int(count), self.tried + 1)

    def report(self, width: float) -> None:
        """Take in the width that `count` particles gave."""
        self.tried = self.count
        self.width = width if width < WIDEST else WIDEST

    def tell(self, pilot: str, kind: str = "particles") -> None:
        """Log the last trial, whose width is that of a range."""
        width = f"{self.width:.1%}" if self.width < 10 else "far too"
        log.info("Pilot of %s: %s %s, up to %s wide.", pilot, f"{self.tried:,}", kind, width)
