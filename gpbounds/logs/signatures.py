"""Faults that show in a column by itself: repeats, and stretches that are stuck or filled in."""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array

FEWEST_CHANGES, SHORTEST = 8, 10
REPEATED = 0.2  # of the readings, from which on a sensor counts as held
COARSE = 0.1  # of the changes. If more are of the least size, equal readings are no surprise.
REGULAR = 0.8  # of the runs of equal readings, that are within one of the usual length
STRAIGHT = 0.01  # of the usual second difference
FINE = 20  # times the resolution, for the usual second difference
LEAP = 5  # times the usual change, by which a sensor that was stuck catches up
PILED, FEWEST_RUNS = 5, 3  # times as many values at a limit as next to it, in so many runs
PILED_ONCE = 15  # likewise, in fewer runs
MOSTLY_STRAIGHT = 0.85  # of a line's rows. Coarse readings lie on short lines by chance.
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


def _is_fine(fresh: Array) -> bool:
    """Whether their noise is far above their resolution, so that nothing repeats by chance."""
    changes = np.diff(fresh, axis=0)
    least = np.where(changes != 0, np.abs(changes), np.inf).min(0)
    return bool((np.median(np.abs(np.diff(changes, axis=0)), axis=0) > FINE * least).any())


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


def _stuck(values: Array, starts: Array) -> OddStretches:
    """Runs of one value that are far longer than chance would give, and end with a leap."""
    lengths = np.diff(starts)
    usual = np.median(lengths)
    longer = max(float((lengths > 2 * usual - 1).mean()), 1 / len(lengths))
    by_chance = usual * (1 + np.log(1e-3 / len(lengths)) / np.log(min(longer, 0.9)))
    changes = np.abs(np.diff(values[starts], axis=0))
    leaps = (changes > LEAP * np.median(changes, axis=0)).any(1)
    is_stuck = (lengths >= max(SHORTEST * usual, by_chance)) & leaps
    return OddStretches("stuck", np.column_stack([starts[:-1], starts[1:] - 1])[is_stuck])


def limits_of(columns: Array) -> dict[str, float]:
    """Return the values "above" and "below" at which columns (rows, components) are saturated.

    Zero is none, since it is what a sensor reads at rest.
    """
    levels, counts = np.unique(columns[np.isfinite(columns)], return_counts=True)
    limits: dict[str, float] = {}
    if len(levels) < 4 * FEWEST_CHANGES:
        return limits
    for key, end in ("above", -1), ("below", 0):
        beside = counts[-1 - PILED : -1] if end else counts[1 : 1 + PILED]
        is_there = columns == levels[end]
        runs = (is_there[1:] & ~is_there[:-1]).sum()
        least = PILED if runs >= FEWEST_RUNS else PILED_ONCE
        if levels[end] and runs and counts[end] >= least * beside.mean():
            limits[key] = float(levels[end])
    return limits


def saturated(columns: Array) -> list[OddStretches]:
    """Return the rows in which one of the columns is at a limit."""
    limits = [np.isin(column, [*limits_of(column[:, None]).values()]) for column in columns.T]
    runs = _runs_of(np.any(limits, axis=0))
    return [OddStretches("saturated", runs)] if 0 < len(runs) <= MOST_STRETCHES else []


def _straight(values: Array, starts: Array, times: Array) -> OddStretches:
    """Runs that lie on a line, by their rows or by their times, where the rest is noisy."""
    fresh, spans = values[starts], np.diff(times[starts])[:, None]
    changes = np.diff(fresh, axis=0)
    with np.errstate(all="ignore"):
        in_time = np.diff(changes / spans, axis=0) * spans[1:]
    bends = np.fmin(np.abs(np.diff(changes, axis=0)), np.abs(in_time))
    usual = np.median(bends, axis=0)
    is_straight = np.asarray((bends <= STRAIGHT * usual).all(1)) & usual.any()
    runs = _runs_of(is_straight)
    # A row of another stream may split one of the line's steps, and so bend it there.
    is_first = np.append(True, runs[1:, 0] - runs[:-1, 1] > 3)[: len(runs)]
    runs = np.column_stack([runs[is_first, 0], runs[np.roll(is_first, -1), 1]])
    counts = np.array([is_straight[first : last + 1].sum() for first, last in runs])
    runs = runs[(counts >= SHORTEST) & (counts >= MOSTLY_STRAIGHT * (np.ptp(runs, axis=1) + 1))]
    return OddStretches("filled in", starts[runs + 1])


def odd_stretches(values: Array, times: Array) -> list[OddStretches]:
    """Of a column (rows,), or of several that go together. Rows with a gap are passed over."""
    values = values.reshape(len(values), -1)
    rows = np.flatnonzero(np.isfinite(values).all(1))
    values = values[rows]
    starts = _run_starts(values) if len(rows) else rows
    if len(starts) < 4 * FEWEST_CHANGES:
        return []
    found = [_stuck(values, starts)]
    if _is_fine(values[starts]):
        found.append(_straight(values, starts, times[rows]))
    return [
        OddStretches(cause, rows[ends])
        for cause, ends in found
        if 0 < len(ends) <= MOST_STRETCHES and np.ptp(ends, axis=1).sum() <= MOST_SHARE * len(rows)
    ]
