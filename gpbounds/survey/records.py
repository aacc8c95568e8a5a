"""A survey as the models need it. Positions are in metres, signal strengths in dBm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gpbounds.arrays import Array


def snapped(values: Array) -> Array:
    """To 0.12 mm or ms, which removes the rounding that a large origin leaves in differences."""
    return np.round(values * 2**13) / 2**13 + 0.0


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    positions: Array  # (2, nodes)
    heights: Array  # (nodes,), NaN where unknown
    estimated: bool = False  # whether the positions are to come from the readings; NaN until then


@dataclass(frozen=True, eq=False)
class Walk:
    """The bursts of one unbroken walk, in time order."""

    times: Array  # (bursts,), in seconds; NaN in a survey without times
    positions: Array  # (2, bursts); in a test walk, NaN where unknown
    heights: Array  # (bursts,), NaN where unknown
    rss: Array  # (nodes, bursts), NaN where a node was not heard
    start: float = 0.0  # what `times` count from, on the log's clock


Placed = TypeVar("Placed", Nodes, Walk)


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    nodes: Nodes
    period: float  # NaN without times
    train: tuple[Walk, ...]
    test: tuple[Walk, ...]
    hashes: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()  # what was dropped or assumed in reading
    origin: Array = field(default_factory=lambda: np.zeros((2, 1)))  # in the user's coordinates

    @property
    def timed(self) -> bool:
        return not np.isnan(self.period)

    def centred(self) -> "Survey":
        """About the mean training position, so that no result depends on the user's origin."""
        first = self.positions[:, :1]
        centre = snapped(snapped(self.positions - first).mean(1, keepdims=True))

        def moved(part: Placed) -> Placed:
            return replace(part, positions=snapped(part.positions - first) - centre)

        train, test = tuple(map(moved, self.train)), tuple(map(moved, self.test))
        origin = self.origin + first + centre
        return replace(self, nodes=moved(self.nodes), train=train, test=test, origin=origin)

    def account(self) -> list[str]:
        """What was understood, a line for each matter."""
        width, depth = np.ptp(self.positions, axis=1)
        lines = [
            f"{kind}: {len(walks)} walk(s), {sum(len(w.times) for w in walks):,} bursts"
            for kind, walks in [("train", self.train), ("test", self.test)]
            if walks
        ]
        lines[0] += f", period {self.period:.3g} s" if self.timed else ", no times"
        lines[0] += f", extent {width:.1f} m by {depth:.1f} m"
        how = "estimated from the readings" if self.nodes.estimated else "given"
        heard = 1 - np.isnan(self.rss).mean()
        nodes = f"nodes: {len(self.nodes.ids)}, positions {how}; heard in {heard:.0%} of the bursts"
        return [*lines, nodes, *self.notes]

    @property
    def positions(self) -> Array:
        """Of all training bursts."""
        return np.hstack([walk.positions for walk in self.train])

    @property
    def rss(self) -> Array:
        return np.hstack([walk.rss for walk in self.train])

    def pairs(self) -> tuple[Array, Array]:
        """Training positions, and those one period later. No pair spans two walks or a gap."""
        before, after = [], []
        for walk in self.train:
            regular = np.abs(np.diff(walk.times) - self.period) < self.period / 2
            before.append(walk.positions[:, :-1][:, regular])
            after.append(walk.positions[:, 1:][:, regular])
        return np.hstack(before), np.hstack(after)
