"""A truth on a clock of its own, at the steps of a log."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tables.fills import fills_of_input, fills_of_truth, is_fill
from gpbounds.tables.notes import Notes
from gpbounds.tables.streams.timed import SAME_TIME, longest_usual_step

SUDDEN = 10  # times the usual change from one row to the next


def without_void_rows(
    values: Array, flags: Array | None, fills: Sequence[float], notes: Notes
) -> Array:
    """The true (rows, components), with NaN for a fill value, and where `log.valid` has no flag."""
    values = values.copy()
    if flags is not None:
        values[(np.nan_to_num(flags) == 0) | is_fill(flags, fills_of_input(flags, fills))] = np.nan
    for column in values.T:
        missing = is_fill(column, fills_of_truth(column, fills))
        notes.dropped["true value(s) by log.missing"] += int(missing.sum())
        column[missing] = np.nan
    return values


def _leaps(values: Array) -> Array:
    """Between which rows it wraps, as degrees do, or changes its sign, as a quaternion may."""
    changes, known = np.abs(np.diff(values)), values[np.isfinite(values)]
    if not np.isfinite(changes).any():
        return np.zeros(len(changes), bool)
    is_flip = changes > np.abs(values[1:] + values[:-1])
    is_wide = changes > np.ptp(known) / 2
    return (is_flip | is_wide) & (changes > SUDDEN * np.nanquantile(changes, 0.75))


def interpolated(
    times: Array, values: Array, steps: Array, is_angle: bool, may_leap: bool = True
) -> Array:
    """One component, with NaN outside its times, in its gaps, and beside a row that lacks it."""
    values = np.where(np.isfinite(values), values, np.nan)
    is_known = ~np.isnan(values)
    if 0 < is_known.mean() <= 0.5 and not (is_known[1:] & is_known[:-1]).any():
        # It is slower than the rest of its table.
        times, values = times[is_known], values[is_known]
    changes = np.diff(values)
    bridged = np.diff(times) <= longest_usual_step(times)
    if is_angle:
        changes = (changes + np.pi) % (2 * np.pi) - np.pi
    elif may_leap:
        bridged &= ~_leaps(values)
    slopes = np.append(np.where(bridged, changes, np.nan) / np.diff(times).clip(1), np.nan)
    before = np.searchsorted(times, steps + SAME_TIME, "right") - 1
    since = steps - times[before]
    between = values[before] + np.where(since <= SAME_TIME, 0, slopes[before] * since)
    return np.where(before >= 0, between, np.nan)


def _rotation_at(times: Array, q: Array, steps: Array) -> Array:
    """For quaternions (4, rows) of either sign. It keeps their lengths, for a later check."""
    lengths = np.linalg.norm(q, axis=0)
    known = np.flatnonzero(lengths > 0)
    flips = np.einsum("ar,ar->r", q[:, known[1:]], q[:, known[:-1]]) < 0
    signed = np.full(q.shape, np.nan)
    signed[:, known] = q[:, known]
    signed[:, known[1:]] *= np.where(flips.cumsum() % 2, -1, 1)
    *between, length = (
        interpolated(times, row, steps, is_angle=False, may_leap=False)
        for row in (*signed, lengths)
    )
    return np.array(between) * length / np.linalg.norm(between, axis=0)


def true_columns(
    columns: Sequence[tuple[Array, Array]],
    steps: Array,
    angles: Sequence[int],
    rotations: Sequence[Sequence[int]],
) -> Array:
    """Return (steps, components), from the times and the values of each component."""
    at_steps = np.array([interpolated(*own, steps, i in angles) for i, own in enumerate(columns)])
    for places in rotations:
        if max(places) >= len(columns):  # The caller says that they are too few.
            continue
        times = columns[places[0]][0]
        if all(columns[i][0] is times for i in places):
            q = np.array([columns[i][1] for i in places])
            at_steps[list(places)] = _rotation_at(times, q, steps)
    return at_steps.T
