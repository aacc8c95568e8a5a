"""Tuning a model's noises to a truth, so that its claimed errors come true.

They are first fitted to the truth's log density. That counts all steps alike, whereas the RMS error
is mostly that of the worst. So they are then moved, as little as can be, to give the right RMS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.repairs.candidates import Draft
from gpbounds.repairs.scores import TRUTH, by_fold, score
from gpbounds.repairs.trials import DAMPING, TOLERANCE, Fitter, HeldOut, Trial

WEIGHT = 0.02  # of the readings, beside the truth
STEP, LONGEST, MOVES = 0.02, 0.5, 3  # in e-folds, and their number
SLACK = 1e-3  # as a share of how far the ratios can be moved, for those that move together


def _is_noise(draft: Draft) -> Array:
    return draft.is_log & ~draft.is_of_tails


def fitted_to_truth(fitter: Fitter, trial: Trial) -> Trial | None:
    weights = np.array([WEIGHT / max(1, fitter.readings_for_each_truth), 1])
    tolerance = TOLERANCE[0] + TOLERANCE[1] * trial.held_out.counts[TRUTH].sum()
    unscaled = replace(fitter, tolerance=tolerance, is_scaled=False)
    return unscaled.fitted(trial.draft, trial.at, weights, _is_noise(trial.draft))


def _log_ratios(squares: Array, components: Mapping[str, Sequence[int]]) -> Array:
    """From sums (2, rows, ...) of real and claimed squares, one for each component (..., count)."""
    sums = np.stack([squares[:, rows].sum(1) for rows in components.values()], -1)
    return np.log(sums[0] / sums[1]) / 2


def with_right_rms(
    fitter: Fitter, trial: Trial, components: Mapping[str, Sequence[int]]
) -> Trial | None:
    """`components` have their rows in a covariance. Each fold goes by the other folds alone."""
    draft, at, free = trial.draft, trial.at.copy(), np.flatnonzero(_is_noise(trial.draft))
    information = trial.slopes.weighed(trial.weights)[1].sum(0)[np.ix_(free, free)]
    spread = np.linalg.inv(information + (DAMPING + 0.01 * information.trace()) * np.eye(len(free)))
    for move in range(MOVES + 1):
        points = at + STEP * np.vstack([0 * at, np.eye(len(at))[free]])
        squares = score(fitter.runner, draft, points, fitter.evidence).squares[TRUTH]
        ratios = _log_ratios(squares.sum(1), components)
        if not (len(free) and np.isfinite(ratios).all()):
            return None
        slopes = (ratios[1:] - ratios[0]).T / STEP
        reach = slopes @ spread @ slopes.T
        gain = (
            spread @ slopes.T @ np.linalg.pinv(reach + SLACK * reach.trace() * np.eye(len(reach)))
        )
        if move < MOVES:
            at[free] -= (gain @ ratios[0]).clip(-LONGEST, LONGEST)
            at = at.clip(*draft.limits)
    each_fold = np.moveaxis(by_fold(squares[..., 0].swapaxes(0, 1)), 0, -1)
    without = np.nan_to_num(_log_ratios(each_fold.sum(-1, keepdims=True) - each_fold, components))
    folds = trial.folds - trial.at + at
    missed = without - ratios[0] + (folds - at)[:, free] @ slopes.T
    folds[:, free] -= (missed @ gain.T).clip(-LONGEST, LONGEST)
    held_out = HeldOut.of(score(fitter.runner, draft, folds.clip(*draft.limits), fitter.evidence))
    return Trial(
        draft, fitter.slopes(draft, at, np.zeros(len(at), bool)), trial.weights, folds, held_out
    )
