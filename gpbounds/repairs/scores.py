"""How well a draft predicts the readings and the truth, block by block.

The score of the readings is their log likelihood. That of the truth is its log density under the
filter's mean and variances, one state at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpbounds.arrays import Array
from gpbounds.repairs.candidates import Draft
from gpbounds.repairs.evidence import BLOCKS, FOLDS, Evidence
from gpbounds.repairs.passes import Runner, Steps

READINGS, TRUTH = 0, 1
FAR = 36  # a normalised square, beyond which an error counts by its logarithm
STEEP = 9  # likewise, beyond which it adds no more to the information about a deviation


def _log_densities(errors: Array, deviations: Array) -> Array:
    """A truth has glitches, and a filter takes a while to find the track after a gap."""
    squares = (errors / deviations) ** 2
    squares = np.where(squares > FAR, FAR * (1 + np.log(squares / FAR)), squares)
    return -squares / 2 - np.log(deviations)


@dataclass
class Residuals:
    """Those of the first point, for each step of one log. They are NaN without a reading."""

    means: Array  # (steps, states)
    normalised: Array  # (steps, readings)
    deviations: Array


@dataclass
class Scores:
    """The first axis of most is READINGS and TRUTH, and the last is the points."""

    blocks: Array  # (2, BLOCKS, points)
    # For each of the two: the sums (2, BLOCKS, rows, points) of the squared errors and of the
    # variances, and how many there are (BLOCKS, rows).
    squares: list[Array]
    counts: list[Array]
    # If each later point is a step from the first along one coordinate: the information about those
    # steps (2, FOLDS, steps, steps), and the outer products of the readings' slopes.
    information: Array
    outer: Array
    residuals: list[Residuals] = field(default_factory=list)

    @classmethod
    def zeros(cls, own: Evidence, points: int) -> "Scores":
        sizes = own.counted.shape[1], own.true_rows.shape[1]
        return cls(
            np.zeros((2, BLOCKS, points)),
            [np.zeros((2, BLOCKS, rows, points)) for rows in sizes],
            [np.zeros((BLOCKS, rows)) for rows in sizes],
            np.zeros((2, FOLDS, points - 1, points - 1)),
            np.zeros((FOLDS, points - 1, points - 1)),
        )

    def _add_information(self, part: int, blocks: Array, errors: Array, deviations: Array) -> None:
        """By Fisher's formula for Gaussian errors (errors, points), which are in these blocks."""
        squares = (errors[:, :1] / deviations[:, :1]) ** 2
        by_mean = (errors[:, 1:] - errors[:, :1]) / deviations[:, :1]
        by_spread = (deviations[:, 1:] / deviations[:, :1] - 1) * np.sqrt(
            1 + squares.clip(0, STEEP)
        )
        for slopes in by_mean, by_spread:
            _add_products(self.information[part], blocks, slopes)

    def _add_squares(self, part: int, places: tuple[Array, Array], *errors: Array) -> None:
        """`places` are the block and the row of each error, and of its deviation."""
        np.add.at(self.counts[part], places, 1)
        for total, own in zip(self.squares[part], errors, strict=True):
            np.add.at(total, places, own**2)

    def add(self, own: Evidence, steps: Steps, *, with_slopes: bool) -> None:
        blocks = own.blocks[steps.rows]
        is_broken = ~np.isfinite(steps.logs).all(0)
        self.blocks[:, :, is_broken] = -np.inf
        if not own.has_gaps:
            _add_by_block(self.blocks[READINGS], blocks, np.nan_to_num(steps.logs))
            if with_slopes:
                _add_products(self.outer, blocks, steps.logs[:, 1:] - steps.logs[:, :1])
        parts = {READINGS: (own.counted, steps.innovations, steps.deviations)}
        if own.truth is not None and own.true_rows[steps.rows].any():
            errors = own.known.space.subtract(steps.means, own.truth[steps.rows, :, None], axis=1)
            parts[TRUTH] = own.true_rows, errors, np.sqrt(steps.variances)
        for part, (counted, errors, deviations) in parts.items():
            at, rows = np.nonzero(counted[steps.rows] & (deviations[..., 0] > 0))
            errors, deviations = errors[at, rows], deviations[at, rows]
            if part == TRUTH or own.has_gaps:
                logs = np.nan_to_num(_log_densities(errors, deviations), nan=-1e100, neginf=-1e100)
                _add_by_block(self.blocks[part], blocks[at], logs)
            if with_slopes:
                self._add_information(part, blocks[at], errors, deviations)
            else:
                self._add_squares(part, (blocks[at], rows), errors, deviations)


def _spans(blocks: Array) -> list[tuple[int, slice]]:
    """Return each block that occurs in the ascending `blocks`, with its places there."""
    starts = np.flatnonzero(np.diff(blocks, prepend=-1)).tolist()
    return [
        (int(blocks[a]), slice(a, b)) for a, b in zip(starts, [*starts[1:], None], strict=False)
    ]


def _add_by_block(totals: Array, blocks: Array, values: Array) -> None:
    for block, rows in _spans(blocks):
        totals[block] += values[rows].sum(0)


def _add_products(totals: Array, blocks: Array, slopes: Array) -> None:
    for block, rows in _spans(blocks):
        totals[block % FOLDS] += slopes[rows].T @ slopes[rows]


def _residuals(own: Evidence, chunks: Sequence[Sequence[Array]]) -> Residuals:
    means, innovations, deviations = map(np.concatenate, zip(*chunks, strict=True))
    deviations = np.where(own.counted & (deviations > 0), deviations, np.nan)
    return Residuals(means, innovations / deviations, deviations)


def score(
    runner: Runner,
    draft: Draft,
    points: Array,
    evidence: Sequence[Evidence],
    *,
    with_slopes: bool = False,
    with_residuals: bool = False,
) -> Scores:
    scores = Scores.zeros(evidence[0], len(points))
    for own in evidence:
        kept = []
        for steps in runner.steps(draft, points, own):
            scores.add(own, steps, with_slopes=with_slopes)
            if with_residuals:
                arrays = steps.means, steps.innovations, steps.deviations
                kept.append([array[..., 0].copy() for array in arrays])
        if with_residuals:
            scores.residuals.append(_residuals(own, kept))
    return scores
