"""What models are judged on: a log's readings and truth, in blocks that are held out in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.experiment.runs import origin_of
from gpbounds.logs.log import Log
from gpbounds.models.model import Model
from gpbounds.models.outage import Outage

BLOCKS, FOLDS = 24, 4  # Block b is held out in fold b % FOLDS.
GAPS, FEWEST_GAPS, LONGEST_GAP = 20, 5, 100  # the last in steps with readings


class Evidence(NamedTuple):
    """One log, as one pass of a filter sees it."""

    log: Log
    known: Model  # with the terms that the search starts from. It has passed all checks.
    y: Array  # (steps, size, 1)
    counted: Array  # (steps, rows): the readings whose prediction is scored
    truth: Array | None  # (steps, states), in the model's coordinates
    true_rows: Array  # (steps, rows of a covariance): where the estimate is scored
    blocks: Array  # of each step
    has_gaps: bool = False  # which were cut, so that it scores predictions many steps ahead


def _whole(log: Log, known: Model) -> Evidence:
    y = log.readings(known)
    truth = log.true_states(known) - origin_of(known) if log.truth else None
    true_rows = np.zeros((len(y), known.space.dim), bool)
    if truth is not None:
        true_rows = np.isfinite(known.space.by_row(truth, 1))
    heard = np.isfinite(known.reading_space.by_row(y[..., 0], 1))
    return Evidence(log, known, y, heard, truth, true_rows, np.empty(0, int))


def evidence_of(logs: Sequence[Log], known: Sequence[Model]) -> list[Evidence]:
    """The blocks have equal shares of the readings and the truth together."""
    each = [_whole(log, model) for log, model in zip(logs, known, strict=True)]
    readings = np.concatenate([own.counted.any(1) for own in each])
    truths = np.concatenate([own.true_rows.any(1) for own in each])
    weights = readings / readings.sum() + truths / max(1, truths.sum())
    shares = (weights.cumsum() - weights / 2) / weights.sum()
    blocks = (shares * BLOCKS).astype(int).clip(0, BLOCKS - 1)
    parts = np.split(blocks, np.cumsum([len(own.y) for own in each])[:-1])
    return [own._replace(blocks=part) for own, part in zip(each, parts, strict=True)]


def gap_length(each: Sequence[Evidence], outage: Outage | None, step: float) -> int:
    """Return the steps with readings that a gap has. An outage sets that, if the log has room.

    `step` is the usual duration of a step.
    """
    count = sum(int(own.counted.any(1).sum()) for own in each)
    if not outage:
        return min(LONGEST_GAP, count // (2 * GAPS))
    duration = step * sum(len(own.y) for own in each)
    return min(round(outage.length * count / duration), count // (2 * FEWEST_GAPS))


def with_gaps(whole: Evidence, length: int) -> Evidence:
    """Cut every second stretch of so many steps with readings, and score only the gaps' ends."""
    heard = np.flatnonzero(whole.counted.any(1))
    y, counted = whole.y.copy(), np.zeros_like(whole.counted)
    true_rows = np.zeros_like(whole.true_rows)
    for first in range(length, len(heard) - length, 2 * length):
        start, end = heard[first], heard[first + length]
        y[start:end] = np.nan
        after = whole.counted[end : heard[min(first + 2 * length, len(heard) - 1)] + 1]
        # A slower sensor may come later. Of many that come and go, only those at the end count.
        firsts = after.argmax(0)
        rows = np.flatnonzero(after.any(0) & (firsts <= len(after) // 4))
        counted[end + firsts[rows], rows] = True
        true_rows[end - 1] = whole.true_rows[end - 1]
    return whole._replace(y=y, counted=counted, true_rows=true_rows, has_gaps=True)
