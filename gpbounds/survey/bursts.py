"""Grouping a log's packets into bursts, and its bursts into walks."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.records import Nodes, Walk, snapped

MOST_READINGS = 200_000_000
APART = 3.0  # metres between the packets of a burst, beyond any motion: not one device


class Packets(NamedTuple):
    """The rows of one file, in any order."""

    name: str
    lines: Array
    times: Array  # NaN in a file without times
    channels: Array  # which node and kind of reading
    values: Array
    positions: Array  # (3, packets): x, y and height
    unit: str = "s"  # in which the times were written
    start: float = 0.0  # what `times` count from
    device: str = ""  # where a column tells several apart

    @property
    def timed(self) -> bool:
        return not np.isnan(self.times[0])

    def only(self, kept: Array) -> "Packets":
        names = "lines", "times", "channels", "values", "positions"
        return self._replace(**{name: getattr(self, name)[..., kept] for name in names})


def repeat_time(logs: Sequence[Packets]) -> float | None:
    """The usual time from one packet of a node to its next, if any node repeats."""
    parts = []
    for log in logs:
        order = np.lexsort((log.times, log.channels))
        parts.append(np.diff(log.times[order])[np.diff(log.channels[order]) == 0])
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


def _untimed_numbers(log: Packets) -> tuple[Array, Array]:
    """The order and the bursts of packets without times: a burst ends where a node repeats."""
    _, first, spot = np.unique(log.positions[:2], axis=1, return_index=True, return_inverse=True)
    order = np.lexsort((log.lines, log.lines[first][spot.ravel()]))
    moved = np.linalg.norm(np.diff(log.positions[:2, order], prepend=np.inf), axis=0) > 0.05
    numbers, burst, heard = np.empty(len(order), int), -1, set[int]()
    for i, (node, new) in enumerate(zip(log.channels[order].tolist(), moved.tolist(), strict=True)):
        if new or node in heard:
            burst, heard = burst + 1, set()
        numbers[i] = burst
        heard.add(node)
    return order, numbers


def _check_one_device(log: Packets, order: Array, burst: Array, centres: Array) -> None:
    off = np.linalg.norm(log.positions[:2, order] - centres[:, burst], axis=0)
    strides = np.nan_to_num(np.linalg.norm(np.diff(centres, prepend=centres[:, :1]), axis=0))
    far = off > APART / 2 + 2 * np.median(strides)
    if far.mean() > 0.05:
        raise InputError(
            f"{log.name}, line {log.lines[order[far]].min()}: readings at one time have positions "
            "metres apart. Choose one device with survey.where, and give as x and y the position "
            "of the device, not of the node. If the clock starts again, split the file there."
        )


def walks_of(log: Packets, period: float, gap: float, nodes: Nodes) -> list[Walk]:
    """Packets of one node in one burst are averaged, and a silence of `gap` ends a walk."""
    if log.timed:
        order = np.lexsort((log.values, log.channels, log.times))
        times = log.times[order] - log.times.min()
        burst = _burst_numbers(times, period)
    else:
        order, burst = _untimed_numbers(log)
        times = np.full(len(order), np.nan)
    count, node_count = burst[-1] + 1, len(nodes.ids)
    if count * node_count > MOST_READINGS:
        raise InputError(
            f"{log.name} has {count:,} bursts of {node_count:,} nodes, past the limit of "
            f"{MOST_READINGS:,} for their product. Keep fewer with survey.most_nodes."
        )
    centres, x, y, heights = (_means(burst, v, count) for v in (times, *log.positions[:, order]))
    _check_one_device(log, order, burst, np.stack([x, y]))
    cells = log.channels[order] * count + burst
    readings = _means(cells, log.values[order], node_count * count).reshape(node_count, count)
    lags = None
    if nodes.ranges and log.timed:
        lags = snapped(_means(cells, times - centres[burst], readings.size).reshape(readings.shape))
    centres = snapped(centres) if period > 0.05 else centres
    start, name = log.start + log.times.min(), Path(log.name).name
    whole = Walk(centres, np.stack([x, y]), heights, readings, start, lags, name)
    pieces = np.split(np.arange(count), np.flatnonzero(np.diff(centres) > gap) + 1)
    return [whole.part(piece) for piece in pieces]
