"""Fitting a draft by Fisher's scoring, and scoring it on the blocks that each fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.repairs.candidates import Draft
from gpbounds.repairs.evidence import BLOCKS, FOLDS, Evidence
from gpbounds.repairs.passes import Runner
from gpbounds.repairs.scores import READINGS, Fits, Scores, by_fold, score

STEP = 1e-3  # of a coordinate, for differences
LONGEST = 1.5  # e-folds in one move
DAMPING = 0.2  # the information that a coordinate in e-folds is given for nothing
SHARES = 0.5, 0.2, 0.05  # of a move that has gone too far
MOST_MOVES = 12
TOLERANCE = 0.1, 1e-4  # of a fit's score: in all, and for each number in it


class Slopes(NamedTuple):
    """The score about a point, by fold. The first axis is READINGS and TRUTH."""

    at: Array
    values: Array  # (2,)
    gradients: Array  # (2, FOLDS, size)
    information: Array  # (2, FOLDS, size, size)

    @classmethod
    def of(
        cls, draft: Draft, at: Array, moved: Array, steps: Array, scores: Scores, is_scaled: bool
    ) -> "Slopes":
        """A coordinate that was not `moved`, or whose filter broke down, gets none."""
        folds = np.array([by_fold(part) for part in scores.blocks(is_scaled)])
        rises, own = folds[..., 1:] - folds[..., :1], scores.information(is_scaled)
        # An outlier's chance and size show in the tails, which Fisher's formula does not know.
        tails = np.ix_(np.arange(FOLDS), *[np.flatnonzero(draft.is_of_tails[moved])] * 2)
        own[READINGS][tails] += scores.outer[tails]
        squares = np.einsum("pfaa->pfa", own)
        is_sound = np.isfinite(rises + squares).all((0, 1)) & (np.abs(rises) < 1e50).all((0, 1))
        kept = np.flatnonzero(is_sound)
        gradients, information = (
            np.zeros((2, FOLDS, len(at))),
            np.zeros((2, FOLDS, len(at), len(at))),
        )
        gradients[..., moved[kept]] = ((rises + squares / 2) / steps)[..., kept]
        own = own / steps / steps[:, None]
        information[..., moved[kept, None], moved[kept]] = own[..., kept[:, None], kept]
        return cls(at, folds[..., 0].sum(1), gradients, information)

    def weighed(self, weights: Array) -> tuple[Array, Array]:
        """Return the gradient and the information of each fold."""
        return np.tensordot(weights, self.gradients, 1), np.tensordot(weights, self.information, 1)


def solved(information: Array, gradient: Array, least: Array) -> Array:
    """Return Newton's move, with at least so much information about each coordinate."""
    scale = np.sqrt(information.diagonal() + least + 1e-300)
    scaled = (information + np.diag(least)) / scale / scale[:, None]
    return np.linalg.solve(scaled + 1e-7 * np.eye(len(scale)), gradient / scale) / scale


def move_of(draft: Draft, at: Array, gradient: Array, information: Array) -> Array:
    """Return Newton's move under the terms' priors. It is damped, and keeps to the limits."""
    is_free = information.diagonal() > 0
    gradient, information = gradient - draft.precision @ at, information + draft.precision
    low, high = draft.limits
    is_held = ((at <= low) & (gradient < 0)) | ((at >= high) & (gradient > 0))
    free = np.flatnonzero(is_free & ~is_held)
    least, move = DAMPING * draft.is_log[free], np.zeros(len(at))
    for _ in range(30):
        move[free] = solved(information[np.ix_(free, free)], gradient[free], least)
        is_far = draft.is_log[free] & (np.abs(move[free]) > LONGEST)
        if not is_far.any():
            break
        least = np.where(is_far, 2 * least + 0.05 * information.diagonal()[free], least)
    return (at + move).clip(low, high) - at


class HeldOut(NamedTuple):
    """Each block's part of `Scores`, from the fit that has not seen it."""

    blocks: Array  # (2, BLOCKS), with scaled variances for the truth
    squares: list[Array]  # for READINGS and TRUTH: (2, BLOCKS, rows)
    counts: list[Array]

    @classmethod
    def of(cls, scores: Scores) -> "HeldOut":
        """With a truth, the noises may yet be tuned, so readings after a gap count as it does."""
        every = np.arange(BLOCKS)
        own = [np.moveaxis(s[:, every, :, every % FOLDS], 0, 1) for s in scores.squares]
        ahead, truth = (Fits(*(a[every, every % FOLDS] for a in fits)) for fits in scores.fits)
        readings = scores.likelihoods[every, every % FOLDS]
        readings = readings + ahead.blocks(ahead.inflation if truth.counts.any() else 1)
        return cls(np.array([readings, truth.blocks(truth.inflation)]), own, scores.counts)


@dataclass(eq=False)
class Trial:
    draft: Draft
    slopes: Slopes
    weights: Array  # of READINGS and TRUTH in its fit
    folds: Array  # (FOLDS, size): the fit without each fold
    held_out: HeldOut
    ahead: HeldOut | None = None  # at the ends of gaps, once that has been asked for

    @property
    def at(self) -> Array:
        return self.slopes.at


@dataclass(frozen=True, eq=False)
class Fitter:
    runner: Runner
    evidence: Sequence[Evidence]
    gapped: Sequence[Evidence]  # empty if the logs are too short for gaps
    tolerance: float  # of the score
    is_scaled: bool = True  # whether the variances are scaled to suit the truth

    @property
    def readings_for_each_truth(self) -> float:
        readings = sum(own.counted.sum() for own in self.evidence)
        return float(readings / max(1, sum(own.true_rows.sum() for own in self.evidence)))

    def slopes(self, draft: Draft, at: Array, is_free: Array | None = None) -> Slopes:
        moved = np.arange(len(at)) if is_free is None else np.flatnonzero(is_free)
        steps = np.where(at[moved] + STEP > draft.limits[1, moved], -STEP, STEP)
        points = np.tile(at, (len(moved) + 1, 1))
        points[1 + np.arange(len(moved)), moved] += steps
        scores = score(self.runner, draft, points, self.evidence, with_slopes=True)
        return Slopes.of(draft, at, moved, steps, scores, self.is_scaled)

    def values(self, draft: Draft, points: Array, weights: Array) -> Array:
        blocks = score(self.runner, draft, points, self.evidence).blocks(self.is_scaled)
        prior = np.einsum("pa,ab,pb->p", points, draft.precision, points) / 2
        return np.nan_to_num(weights @ blocks.sum(1), nan=-np.inf, neginf=-np.inf) - prior

    def value(self, draft: Draft, slopes: Slopes, weights: Array) -> float:
        value = float(weights @ slopes.values - slopes.at @ draft.precision @ slopes.at / 2)
        return value if np.isfinite(value) else -np.inf

    def climb(
        self,
        draft: Draft,
        at: Array,
        weights: Array,
        is_free: Array | None = None,
        most_moves: int = MOST_MOVES,
        needed: float = -np.inf,
        patience: int = 2,
    ) -> Slopes | None:
        """Return the peak, or None once it is clear that the `needed` value is out of reach.

        That is judged after so many moves as it has `patience` for.
        """
        slopes = self.slopes(draft, at, is_free)
        for count in range(most_moves):
            value = self.value(draft, slopes, weights)
            if value == -np.inf:
                return None
            gradient, information = (part.sum(0) for part in slopes.weighed(weights))
            move = move_of(draft, slopes.at, gradient, information)
            gain = float((gradient - draft.precision @ slopes.at) @ move)
            if count >= patience and value + 2 * gain < needed:
                return None
            if gain < self.tolerance:
                break
            ahead = self.slopes(draft, slopes.at + move, is_free)
            if not self.value(draft, ahead, weights) > value:
                points = slopes.at + np.outer(SHARES, move)
                values = self.values(draft, points, weights)
                if not values.max() > value + self.tolerance / 4:
                    break
                ahead = self.slopes(draft, points[values.argmax()], is_free)
            slopes = ahead
        return slopes if self.value(draft, slopes, weights) >= needed else None

    def validated(
        self, draft: Draft, slopes: Slopes, weights: Array, others: Array | float = 0.0
    ) -> Trial:
        """The fit without a fold is one of Newton's moves from the fit to all.

        `others` are the folds' moves of the coordinates that were not free.
        """
        gradients, information = slopes.weighed(weights)
        rests = zip(gradients.sum(0) - gradients, information.sum(0) - information, strict=True)
        folds = np.array([slopes.at + move_of(draft, slopes.at, *rest) for rest in rests])
        folds += others
        held_out = HeldOut.of(score(self.runner, draft, folds, self.evidence))
        return Trial(draft, slopes, weights, folds, held_out)

    def fitted(
        self, draft: Draft, at: Array, weights: Array, is_free: Array | None = None
    ) -> Trial | None:
        slopes = self.climb(draft, at, weights, is_free)
        return self.validated(draft, slopes, weights) if slopes else None

    def ahead(self, trial: Trial) -> HeldOut | None:
        if trial.ahead is None and self.gapped:
            trial.ahead = HeldOut.of(score(self.runner, trial.draft, trial.folds, self.gapped))
        return trial.ahead

    def ahead_of_whole_fit(self, trial: Trial) -> HeldOut:
        points = np.tile(trial.at, (FOLDS, 1))
        return HeldOut.of(score(self.runner, trial.draft, points, self.gapped))
