"""Faults that show in a column by itself: repeats, and stretches that are stuck or filled in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array

FEWEST_CHANGES, SHORTEST = 8, 5
REPEATED = 0.2  # of the readings, from which on a sensor counts as held
COARSE = 0.1  # of the changes. If more are of the least size, equal readings are no surprise.
REGULAR = 0.8  # of the runs of equal readings, that are within one of the usual length
STRAIGHT = 0.01  # of the usual second difference
MOST_SHARE, MOST_STRETCHES = 0.2, 200


class OddStretches(NamedTuple):
    cause: str  # "stuck", "saturated" or "filled in"
    rows: Array  # (stretches, 2): the first and the last of each


def _run_starts(values: Array) -> Array:
    """Return the rows (rows, components) that differ from the one before."""
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(1)))


def _is_coarse(fresh: Array) -> bool:
    """Whether the values (rows, components) have so few levels that they repeat by chance."""
    changes = np.abs(np.diff(fresh, axis=0))
    least = np.where(changes > 0, changes, np.inf).min(0)
    return bool((changes < 1.5 * least).all(1).mean() > COARSE)


def usual_hold(column: Array) -> tuple[int, float] | None:
    """Return the steps between fresh readings and the share of repeats, if a column is held."""
    rows = np.flatnonzero(np.isfinite(column))
    starts = _run_starts(column[rows, None]) if len(rows) else rows
    if len(starts) < FEWEST_CHANGES:
        return None
    lengths, share = np.diff(starts), 1 - len(starts) / len(rows)
    usual = np.median(lengths)
    if (lengths > 1).mean() < REPEATED:
        return None
    is_regular = usual > 1 and (np.abs(lengths - usual) <= (usual > 2)).mean() > REGULAR
    if _is_coarse(column[rows[starts], None]) and not is_regular:
        return None
    return max(1, round(float(np.diff(rows[starts]).mean()))), share


def _runs_of(is_inside: Array) -> Array:
    """Return the first and the last place of each run of true values, (runs, 2)."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_inside, [0]])))
    return edges.reshape(-1, 2) - [0, 1]


def _constant(values: Array, starts: Array) -> Iterator[OddStretches]:
    """Runs of one value that are far longer than chance would give."""
    lengths = np.diff(starts, append=len(values))
    usual = np.median(lengths)
    longer = max(float((lengths > 2 * usual - 1).mean()), 1 / len(lengths))
    by_chance = usual * (1 + np.log(1e-3 / len(lengths)) / np.log(min(longer, 0.9)))
    ends = np.column_stack([starts, starts + lengths - 1])
    fresh = values[starts]
    is_extreme = np.asarray(((fresh == values.max(0)) | (fresh == values.min(0))).any(1))
    is_extreme &= np.asarray((fresh != 0).any(1))
    is_long = lengths >= max(SHORTEST * usual, by_chance)
    if (is_extreme & (lengths >= 3 * usual)).any() and lengths[
        is_extreme
    ].sum() >= SHORTEST * usual:
        yield OddStretches("saturated", ends[is_extreme])
        is_long &= ~is_extreme
    yield OddStretches("stuck", ends[is_long])


def _straight(values: Array, starts: Array, times: Array) -> OddStretches:
    """Runs that lie on a line, by their rows or by their times, where the rest is noisy."""
    fresh, spans = values[starts], np.diff(times[starts])[:, None]
    changes = np.diff(fresh, axis=0)
    with np.errstate(all="ignore"):
        in_time = np.diff(changes / spans, axis=0) * spans[1:]
    bends = np.fmin(np.abs(np.diff(changes, axis=0)), np.abs(in_time))
    usual = np.median(bends, axis=0)
    runs = _runs_of(np.asarray((bends <= STRAIGHT * usual).all(1)) & usual.any())
    # A row of another stream may split one of the line's steps, and so bend it there.
    is_first = np.append(True, runs[1:, 0] - runs[:-1, 1] > 3)[: len(runs)]
    runs = np.column_stack([runs[is_first, 0], runs[np.roll(is_first, -1), 1]])
    runs = runs[runs[:, 1] - runs[:, 0] + 1 >= SHORTEST]
    return OddStretches("filled in", starts[runs + 1])


def odd_stretches(values: Array, times: Array) -> list[OddStretches]:
    """Of a column (rows,), or of several that go together. Rows with a gap are passed over."""
    values = values.reshape(len(values), -1)
    rows = np.flatnonzero(np.isfinite(values).all(1))
    values = values[rows]
    starts = _run_starts(values) if len(rows) else rows
    if len(starts) < 4 * FEWEST_CHANGES:
        return []
    found = list(_constant(values, starts))
    if not _is_coarse(values[starts]):
        found.append(_straight(values, starts, times[rows]))
    return [
        OddStretches(cause, rows[ends])
        for cause, ends in found
        if 0 < len(ends) <= MOST_STRETCHES and np.ptp(ends, axis=1).sum() <= MOST_SHARE * len(rows)
    ]
