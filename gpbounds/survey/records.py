"""A survey as the models need it. Positions are in metres, signal strengths in dBm."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gpbounds.arrays import Array


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    positions: Array  # (2, nodes)
    heights: Array  # (nodes,), NaN where unknown


@dataclass(frozen=True, eq=False)
class Walk:
    """The bursts of one unbroken walk, in time order."""

    times: Array  # (bursts,), in seconds
    positions: Array  # (2, bursts)
    heights: Array  # (bursts,), NaN where unknown
    rss: Array  # (nodes, bursts), NaN where a node was not heard


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    nodes: Nodes
    period: float
    train: tuple[Walk, ...]
    test: tuple[Walk, ...]
    hashes: Mapping[str, str] = field(default_factory=dict)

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
