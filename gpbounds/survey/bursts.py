"""Grouping a log's packets into bursts, and its bursts into walks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.survey.records import Walk

WALK_GAP = 10  # periods of silence that end a walk


class Packets(NamedTuple):
    """The rows of one file, in any order."""

    times: Array
    nodes: Array  # places in the list of nodes
    rss: Array
    positions: Array  # (3, packets): x, y and height


def repeat_time(logs: Sequence[Packets]) -> float | None:
    """The usual time from one packet of a node to its next, if any node repeats."""
    parts = []
    for log in logs:
        order = np.lexsort((log.times, log.nodes))
        parts.append(np.diff(log.times[order])[np.diff(log.nodes[order]) == 0])
    gaps = np.concatenate(parts)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    # Copies within a burst give far shorter gaps, and lost packets whole multiples.
    gaps = gaps[gaps > np.quantile(gaps, 0.8, method="lower") / 20]
    return float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.25)]))


def _burst_numbers(times: Array, period: float) -> Array:
    """A burst ends at a silence, or after nearly a period where the nodes are not in step."""
    numbers, burst, start, last = np.empty(len(times), int), -1, -np.inf, -np.inf
    for i, time in enumerate(times.tolist()):
        if time - last > period / 2 or time - start > 0.95 * period:
            burst, start = burst + 1, time
        numbers[i], last = burst, time
    return numbers


def _means(cells: Array, values: Array, size: int) -> Array:
    known = ~np.isnan(values)
    counts = np.bincount(cells[known], minlength=size)
    return np.bincount(cells[known], values[known], size) / np.where(counts, counts, np.nan)


def walks_of(log: Packets, period: float, node_count: int) -> list[Walk]:
    """Packets of one node in one burst are averaged. Every packet must have a position."""
    order = np.lexsort((log.rss, log.nodes, log.times))
    times = log.times[order] - log.times.min()
    burst = _burst_numbers(times, period)
    count = burst[-1] + 1
    times, x, y, heights = (_means(burst, v, count) for v in (times, *log.positions[:, order]))
    rss = _means(log.nodes[order] * count + burst, log.rss[order], node_count * count)
    pieces = np.split(np.arange(count), np.flatnonzero(np.diff(times) > WALK_GAP * period) + 1)
    return [
        Walk(times[p], np.stack([x[p], y[p]]), heights[p], rss.reshape(node_count, count)[:, p])
        for p in pieces
    ]
