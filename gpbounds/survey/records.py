"""A survey as the models need it. Lengths are in metres, signal strengths in dBm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpbounds.arrays import Array

FEWEST_SAME = 4  # readings, which chance would seldom repeat all at once


def snapped(values: Array) -> Array:
    """To 0.12 mm or ms, which removes the rounding that a large origin leaves in differences."""
    return np.round(values * 2**13) / 2**13 + 0.0


@dataclass(frozen=True, eq=False)
class Nodes:
    """A row for each node's signal strength, and then for each node's range."""

    ids: tuple[str, ...]
    positions: Array  # (2, nodes)
    heights: Array  # (nodes,), NaN where unknown
    estimated: bool = False  # whether the positions are to come from the readings; NaN until then
    ranges: int = 0  # how many of the rows are of ranges

    @property
    def ranging(self) -> Array:
        return np.arange(len(self.ids)) >= len(self.ids) - self.ranges

    @property
    def owners(self) -> Array:
        """For each row, the number of its node among the distinct ones."""
        numbers = {name: i for i, name in enumerate(dict.fromkeys(self.ids))}
        return np.array([numbers[name] for name in self.ids])

    def only(self, kept: Array) -> "Nodes":
        ids, ranges = tuple(np.array(self.ids, object)[kept]), int(self.ranging[kept].sum())
        return Nodes(ids, self.positions[:, kept], self.heights[kept], self.estimated, ranges)


@dataclass(frozen=True, eq=False)
class Walk:
    """The bursts of one unbroken walk, in time order."""

    times: Array  # (bursts,), in seconds; NaN in a survey without times
    positions: Array  # (2, bursts); in a test walk, NaN where unknown
    heights: Array  # (bursts,), NaN where unknown
    readings: Array  # (rows of the nodes, bursts), NaN where a node was not heard
    start: float = 0.0  # what `times` count from, on the log's clock
    lags: Array | None = None  # in a survey of ranges, each reading's time less its burst's
    name: str = ""  # of its file

    @property
    def timed(self) -> bool:
        return not np.isnan(self.times[0])

    def part(self, bursts: slice | Array) -> "Walk":
        lags = None if self.lags is None else self.lags[:, bursts]
        arrays = self.times, self.positions, self.heights, self.readings
        times, positions, heights, readings = (array[..., bursts] for array in arrays)
        return Walk(times, positions, heights, readings, self.start, lags, self.name)

    def only(self, rows: Array) -> "Walk":
        lags = None if self.lags is None else self.lags[rows]
        return replace(self, readings=self.readings[rows], lags=lags)

    def heard(self) -> tuple[Array, Array, Array]:
        """For each reading in time order: its burst, its row, and the device's position then."""
        bursts, rows = np.nonzero(~np.isnan(self.readings.T))
        if self.lags is None:
            return bursts, rows, self.positions[:, bursts]
        times = self.times[bursts] + self.lags[rows, bursts]
        return bursts, rows, np.stack([np.interp(times, self.times, a) for a in self.positions])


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
    crs: str | None = None  # what latitude and longitude were projected to
    range_std: float | None = None  # of a site that is only planned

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
        count = len(set(self.nodes.ids))
        if self.range_std:
            return [
                f"no survey: {count} nodes, area {width:.1f} m by {depth:.1f} m",
                f"ranges: always heard, without bias, Gaussian noise of {self.range_std:g} m",
            ]
        lines = [
            f"{kind}: {len(walks)} {'walk' if self.timed else 'file'}(s), "
            f"{sum(len(w.times) for w in walks):,} bursts"
            for kind, walks in [("train", self.train), ("test", self.test)]
            if walks
        ]
        lines[0] += f", period {self.period:.3g} s" if self.timed else ", no times"
        lines[0] += f", extent {width:.1f} m by {depth:.1f} m"
        how = "estimated from the readings" if self.nodes.estimated else "given"
        heard = 1 - np.isnan(self.readings).mean()
        lines.append(f"nodes: {count}, positions {how}; heard in {heard:.0%} of the bursts")
        if self.nodes.ranges:
            alone = self.nodes.ranging[0]
            lines.append("measured: ranges" if alone else "measured: ranges and signal strengths")
        return [*lines, *self.notes]

    def only(self, rows: Array) -> "Survey":
        """With some of the nodes' rows."""
        train, test = (tuple(w.only(rows) for w in walks) for walks in (self.train, self.test))
        return replace(self, nodes=self.nodes.only(rows), train=train, test=test)

    @cached_property
    def positions(self) -> Array:
        """Of all training bursts."""
        return np.hstack([walk.positions for walk in self.train])

    @cached_property
    def readings(self) -> Array:
        return np.hstack([walk.readings for walk in self.train])

    @cached_property
    def repeated(self) -> Array:
        """Whether each training burst is the one before again, as when a phone logs an old scan."""
        now, before = self.readings[:, 1:], self.readings[:, :-1]
        same = (now == before).sum(0)
        return np.append(False, (same >= FEWEST_SAME) & (same == np.isfinite(now).sum(0)))

    def pairs(self) -> tuple[Array, Array]:
        """Training positions, and those one period later. No pair spans two walks or a gap."""
        before, after = [], []
        for walk in self.train:
            regular = np.abs(np.diff(walk.times) - self.period) < self.period / 2
            before.append(walk.positions[:, :-1][:, regular])
            after.append(walk.positions[:, 1:][:, regular])
        return np.hstack(before), np.hstack(after)
