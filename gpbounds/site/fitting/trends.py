"""How each node's readings go with its distance, fitted so that outliers do not matter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.gp.means import Distance, KnownLogDistance
from gpbounds.survey.records import Nodes, Survey

FEWEST_READINGS = 10
HEIGHT = 1.0  # metres between node and device, where the node's position is estimated
RANGE_HEIGHTS = (0.02, 0.5, 1, 1.5, 2, 3)  # that are tried, where they are unknown
DECAY, DECAY_SPREAD = -20.0, 5.0  # dB per decade: free space, and how far rooms differ from it
INDEPENDENT = 100  # readings along a walk share their shadowing, so they count as this many


class Heard(NamedTuple):
    """Readings in the order of the training bursts."""

    bursts: Array
    rows: Array
    positions: Array  # (2, readings)
    values: Array

    @classmethod
    def of(cls, survey: Survey) -> "Heard":
        parts = []
        first = 0
        for walk in survey.train:
            bursts, rows, positions = walk.heard()
            parts.append((first + bursts, rows, positions, walk.readings[rows, bursts]))
            first += len(walk.times)
        return cls(*(np.concatenate(part, -1) for part in zip(*parts, strict=True)))

    def only(self, kept: Array) -> "Heard":
        return Heard(*(part[..., kept] for part in self))

    def thinned(self, most: int) -> "Heard":
        count = len(self.rows)
        return self.only(np.linspace(0, count - 1, min(count, most)).astype(int))

    def by_row(self) -> Iterator[tuple[int, Array]]:
        """Each row that has readings, with their places."""
        order = np.argsort(self.rows, kind="stable")
        rows, firsts = np.unique(self.rows[order], return_index=True)
        return zip(rows.tolist(), np.split(order, firsts[1:]), strict=False)


class Trends(NamedTuple):
    """A reading is about level + slope * d for a range, or level + slope * log10(d)."""

    nodes: Nodes
    heights: Array  # between node and device
    levels: Array
    slopes: Array
    spreads: Array  # of the residuals, robustly
    known: Array  # whether there were enough readings

    def distances(self, rows: Array, positions: Array) -> Array:
        planar = ((positions - self.nodes.positions[:, rows]) ** 2).sum(0)
        return np.sqrt(planar + self.heights[rows] ** 2)

    def at(self, rows: Array, positions: Array) -> Array:
        d = self.distances(rows, positions)
        return self.levels[rows] + self.slopes[rows] * np.where(
            self.nodes.ranging[rows], d, np.log10(d)
        )

    def mean(self, row: int) -> Distance | KnownLogDistance:
        x, y = self.nodes.positions[:, row].tolist()
        numbers = (float(part[row]) for part in (self.heights, self.levels, self.slopes))
        return (Distance if self.nodes.ranging[row] else KnownLogDistance)((x, y), *numbers)


def spread_of(errors: Array) -> float:
    """A robust standard deviation about zero, which ignores the largest third of the errors."""
    return float(np.quantile(np.abs(errors), 0.6827)) + 1e-6


def rises(survey: Survey) -> Array:
    """Each node's height above the device, or NaN."""
    carried = np.concatenate([walk.heights for walk in survey.train])
    device = np.nan if np.isnan(carried).all() else np.nanmedian(carried)
    return np.abs(survey.nodes.heights - device)


def _path_loss(distances: Array, rss: Array, independent: int) -> tuple[float, float]:
    logs = np.log10(distances)
    across = logs - logs.mean()
    stiffness = rss.var() / DECAY_SPREAD**2 / independent + 1e-12
    decay = (across @ rss / len(rss) + stiffness * DECAY) / (across.var() + stiffness)
    return rss.mean() - decay * logs.mean(), decay


def _range_line(heard: Heard, distances: Array, count: int) -> tuple[Array, float, float]:
    """An offset for each row and one scale, by reweighted least squares; and the spread left."""
    offsets = np.zeros(count)
    scale = 1.0
    rows = heard.rows
    for row, own in heard.by_row():
        offsets[row] = np.median(heard.values[own] - distances[own])
    for _ in range(15):
        errors = heard.values - offsets[rows] - scale * distances
        spread = spread_of(errors)
        weights = 1 / (1 + (errors / (2 * spread)) ** 2)
        mass = np.bincount(rows, weights, count) + 1e-12
        d, y = (np.bincount(rows, weights * v, count) / mass for v in (distances, heard.values))
        across = distances - d[rows]
        stiffness = weights.sum() * (spread / 0.3) ** 2 / INDEPENDENT  # A scale is 1, give or take.
        pulled = weights * across
        scale = (pulled @ (heard.values - y[rows]) + stiffness) / (pulled @ across + stiffness)
        offsets = y - scale * d
    return offsets, scale, spread


def fit_trends(heard: Heard, nodes: Nodes, rise: Array, floor: float) -> Trends:
    """Fit each node's trend. `floor` is the least height, for signal strengths."""
    count = len(nodes.ids)
    ranging = nodes.ranging
    heights = np.full(count, max(floor, HEIGHT)) if nodes.estimated else np.fmax(rise, floor)
    known = np.bincount(heard.rows, None, count) >= FEWEST_READINGS
    trends = Trends(nodes, heights, np.zeros(count), np.zeros(count), np.ones(count), known)
    heard = heard.only(known[heard.rows])
    ranges = heard.only(ranging[heard.rows])
    if len(ranges.rows):

        def line(height: float, some: Heard) -> tuple[Array, float, float]:
            assumed = np.where(np.isnan(rise), height, rise.clip(RANGE_HEIGHTS[0]))
            heights[ranging] = assumed[ranging]
            return _range_line(some, trends.distances(some.rows, some.positions), count)

        tried = RANGE_HEIGHTS if np.isnan(rise[ranging]).any() else RANGE_HEIGHTS[:1]
        height = min(tried, key=lambda height: line(height, ranges.thinned(3000))[2])
        offsets, trends.slopes[ranging], _ = line(height, ranges)
        trends.levels[ranging] = offsets[ranging]
    support = np.zeros(count)
    for row, own in heard.by_row():
        rows, positions, values = heard.rows[own], heard.positions[:, own], heard.values[own]
        support[row] = min(INDEPENDENT, len(np.unique(np.floor(positions.T) @ [1, 1j])))
        if not ranging[row]:
            distances = trends.distances(rows, positions)
            trends.levels[row], trends.slopes[row] = _path_loss(distances, values, support[row])
        trends.spreads[row] = spread_of(values - trends.at(rows, positions))
    for kind in known & ranging, known & ~ranging:  # A node heard at few places is like the others.
        if kind.any():
            usual = np.median(trends.spreads[kind])
            trust = support[kind] / (support[kind] + 20)
            trends.spreads[kind] = np.sqrt(
                trust * trends.spreads[kind] ** 2 + (1 - trust) * usual**2
            )
    return trends
