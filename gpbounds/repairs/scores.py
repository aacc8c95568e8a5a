"""How well a draft predicts the readings and the truth, block by block.

The score of the readings is their log likelihood. That of the truth is its log density under the
filter's mean and variances, one state at a time.

While terms are sought, all those variances are first scaled by the factor that suits the truth. So
a term is judged by the real errors that it leaves, and no noise is bent to make the claims true.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.repairs.candidates import Draft
from gpbounds.repairs.evidence import BLOCKS, FOLDS, Evidence
from gpbounds.repairs.passes import Runner, Steps

READINGS, TRUTH = 0, 1
FAR = 400  # a normalised square, beyond which an error counts by its logarithm
STEEP = 9  # likewise, beyond which a reading adds no more to the information about its deviation


def _squares(errors: Array, deviations: Array) -> Array:
    """A truth has glitches, and a filter takes a while to find the track after a gap."""
    squares = (errors / deviations) ** 2
    return np.where(squares > FAR, FAR * (1 + np.log(squares / FAR)), squares)


class Fits(NamedTuple):
    """The sums that the score of some Gaussian errors is made of, (BLOCKS, ...) each."""

    squares: Array  # normalised
    logs: Array  # of the deviations
    counts: Array

    @property
    def inflation(self) -> Array:
        """The factor that the variances would need."""
        return np.where(self.counts.sum(0) > 0, self.squares.sum(0) / self.counts.sum(0), 1)

    def blocks(self, inflation: Array | float = 1.0) -> Array:
        values = -(self.squares / inflation + self.counts * np.log(inflation)) / 2 - self.logs
        return np.where(np.isfinite(values), values, -np.inf)


@dataclass
class Residuals:
    """Those of the first point, for each step of one log. They are NaN without a reading."""

    means: Array  # (steps, states)
    normalised: Array  # (steps, readings)
    deviations: Array


@dataclass
class Scores:
    """Lists have one for READINGS and one for TRUTH. The last axis of most arrays is the points."""

    likelihoods: Array  # (BLOCKS, points), of the readings of a log without gaps
    fits: list[Fits]
    squares: list[Array]  # (2, BLOCKS, rows, points): the sums of the errors' and the claimed ones
    counts: list[Array]  # (BLOCKS, rows)
    # For points that are each a step from the first along one coordinate: the products of the
    # slopes of the errors and of the deviations (2, FOLDS, steps, steps), and of the likelihood's.
    products: list[Array]
    outer: Array
    residuals: list[Residuals] = field(default_factory=list)

    @classmethod
    def zeros(cls, own: Evidence, points: int) -> "Scores":
        sizes, square = (own.counted.shape[1], own.true_rows.shape[1]), (points - 1, points - 1)
        return cls(
            np.zeros((BLOCKS, points)),
            [Fits(*np.zeros((3, BLOCKS, points))) for _ in sizes],
            [np.zeros((2, BLOCKS, rows, points)) for rows in sizes],
            [np.zeros((BLOCKS, rows)) for rows in sizes],
            [np.zeros((2, FOLDS, *square)) for _ in sizes],
            np.zeros((FOLDS, *square)),
        )

    def _inflation(self, is_scaled: bool) -> Array:
        return self.fits[TRUTH].inflation if is_scaled else np.ones(self.likelihoods.shape[1])

    def blocks(self, is_scaled: bool) -> Array:
        """Return the scores (2, BLOCKS, points). The truth's may be with scaled variances."""
        readings = self.likelihoods + self.fits[READINGS].blocks()
        return np.array([readings, self.fits[TRUTH].blocks(self._inflation(is_scaled))])

    def information(self, is_scaled: bool) -> Array:
        """Return that about the steps (2, FOLDS, steps, steps), by Fisher's formula."""
        (by_mean, by_spread), fits = self.products[TRUTH], self.fits[TRUTH]
        if not is_scaled:
            truth = by_mean + (1 + max(1, fits.inflation[0])) * by_spread
            return np.array([self.products[READINGS].sum(0), truth])
        # What changes all deviations alike is taken up by their scale.
        rises, counts = (by_fold(own) for own in (fits.logs[:, 1:] - fits.logs[:, :1], fits.counts))
        common = rises[:, None] * rises[..., None] / counts[:, :1, None].clip(1)
        truth = by_mean / fits.inflation[0] + 2 * (by_spread - common)
        return np.array([self.products[READINGS].sum(0), truth])

    def _add_products(self, part: int, blocks: Array, errors: Array, deviations: Array) -> None:
        """For Gaussian errors (errors, points), which are in these blocks."""
        by_mean = (errors[:, 1:] - errors[:, :1]) / deviations[:, :1]
        by_spread = np.log(deviations[:, 1:] / deviations[:, :1])
        if part == READINGS:
            by_spread *= np.sqrt(1 + ((errors[:, :1] / deviations[:, :1]) ** 2).clip(0, STEEP))
        for total, slopes in zip(self.products[part], (by_mean, by_spread), strict=True):
            _add_products(total, blocks, slopes)

    def _add_squares(self, part: int, places: tuple[Array, Array], *errors: Array) -> None:
        """`places` are the block and the row of each error, and of its deviation."""
        np.add.at(self.counts[part], places, 1)
        for total, own in zip(self.squares[part], errors, strict=True):
            np.add.at(total, places, own**2)

    def add(self, own: Evidence, steps: Steps, *, with_slopes: bool) -> None:
        blocks = own.blocks[steps.rows]
        self.likelihoods[:, ~np.isfinite(steps.logs).all(0)] = -np.inf
        if not own.has_gaps:
            _add_by_block(self.likelihoods, blocks, np.nan_to_num(steps.logs))
            if with_slopes:
                _add_products(self.outer, blocks, steps.logs[:, 1:] - steps.logs[:, :1])
        parts = {}
        if own.has_gaps or with_slopes:
            parts[READINGS] = own.counted, steps.innovations, steps.deviations
        if own.truth is not None and own.true_rows[steps.rows].any():
            errors = own.known.space.subtract(steps.means, own.truth[steps.rows, :, None], axis=1)
            parts[TRUTH] = own.true_rows, errors, np.sqrt(steps.variances)
        for part, (counted, errors, deviations) in parts.items():
            at, rows = np.nonzero(counted[steps.rows] & (deviations[..., 0] > 0))
            errors, deviations = errors[at, rows], deviations[at, rows]
            if part == TRUTH or own.has_gaps:
                terms = _squares(errors, deviations), np.log(deviations), np.ones((len(at), 1))
                for total, values in zip(self.fits[part], terms, strict=True):
                    _add_by_block(total, blocks[at], values)
            if with_slopes:
                self._add_products(part, blocks[at], errors, deviations)
            else:
                self._add_squares(part, (blocks[at], rows), errors, deviations)


def by_fold(blocks: Array) -> Array:
    """Sum (BLOCKS, ...) to (FOLDS, ...)."""
    return blocks.reshape(BLOCKS // FOLDS, FOLDS, *blocks.shape[1:]).sum(0)


def _spans(blocks: Array) -> list[tuple[int, slice]]:
    """Return each block that occurs in the ascending `blocks`, with its places there."""
    present = range(blocks[0], blocks[-1] + 1) if len(blocks) else range(0)
    starts = np.searchsorted(blocks, [*present, present.stop]).tolist()
    return list(zip(present, map(slice, starts, starts[1:]), strict=True))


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
