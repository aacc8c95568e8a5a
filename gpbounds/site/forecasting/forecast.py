"""The error to expect, from held-out errors: over the whole site, and at each place."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.gp.repeats import spacing
from gpbounds.site.forecasting.transfer import CONFIDENCE, margins, read_misses
from gpbounds.site.forecasting.validation import Trial, Validation

FAR_BELOW = 5
MOST_SPOTS = 1500
WIDTHS = 1 / 80, 1 / 40, 1 / 20, 1 / 10, 1 / 5  # of the extent
DOUBTS = 0.3, 1, 3, 10  # in visits


def figures(accuracy: float) -> dict[str, Callable[[Array], Any]]:
    return {
        "rmse": lambda errors: np.sqrt(np.mean(errors**2)),
        "median_error": np.median,
        "p90_error": lambda errors: np.quantile(errors, 0.9),
        "share_within": lambda errors: np.mean(errors <= accuracy),
    }


def with_error(figure: Callable[[Array], Any], errors: Array, folds: Array) -> tuple[float, float]:
    """A figure and its standard error, by the jackknife over folds, as bursts are dependent."""
    others = np.array([figure(errors[folds != fold]) for fold in np.unique(folds)])
    return float(figure(errors)), float(others.std() * np.sqrt(len(others) - 1))


def half_width(se: float, folds: int, transfer: float) -> float:
    """Half the interval, from the standard error within the survey and the margin beyond it."""
    return float(np.hypot(stdtrit(folds - 1, (1 + CONFIDENCE) / 2) * se, transfer))


def interval(metric: str, value: float, se: float, folds: int) -> list[float]:
    half = half_width(se / value, folds, margins()[metric])
    return [value * float(np.exp(sign * half)) for sign in (-1, 1)]


def share_interval(errors: Array, accuracy: float, se: float, folds: int) -> list[float]:
    """Elsewhere all the errors may be larger or smaller, by as much as their median may."""
    half = half_width(0, folds, margins()["median_error"])
    share = np.mean(errors <= accuracy)
    shifts = (np.mean(errors <= accuracy * np.exp(sign * half)) - share for sign in (-1, 1))
    low, high = (np.hypot(shift, half_width(se, folds, 0)) for shift in shifts)
    return [max(0.0, float(share - low)), min(1.0, float(share + high))]


def forecast(validation: Validation, accuracy: float) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """Return the forecast's rows of the metrics, and its part of the record."""
    if validation.held.site.survey.range_std:
        return [], {"lack": "there is no survey to hold parts out of"}
    split = validation.held.split
    if split.lack:
        return [], {"lack": f"too little training data; {split.lack}"}
    trial = validation.trial
    rows = []
    intervals = {}
    for metric, figure in figures(accuracy).items():
        value, se = with_error(figure, trial.errors, trial.folds)
        rows.append(whole_run_row("forecast", metric, "position", value, se))
        if metric == "share_within":
            intervals[metric] = share_interval(trial.errors, accuracy, se, len(split.folds))
        else:
            intervals[metric] = interval(metric, value, se, len(split.folds))
    return rows, {
        "of": "tracking" if validation.tracking else "one fix",
        "held_out": split.how,
        "folds": len(split.folds),
        "confidence": CONFIDENCE,
        "surveys": len(read_misses()),
        "intervals": intervals,
        "percentiles": np.quantile(trial.errors, np.linspace(0, 1, 101)).round(5).tolist(),
    }


def warn_if_far_below(metrics: pd.DataFrame) -> None:
    """Warn if a bound lies far below the error on held-out readings."""
    whole = metrics[metrics.k.isna() & (metrics.component != "all")]
    errors = whole.value[(whole.source == "forecast") & (whole.metric == "median_error")]
    bounds = whole.value[whole.metric.isin(["median_bound", "lower_bound"])]
    if len(errors) and len(bounds) and FAR_BELOW * bounds.min() < errors.iloc[0]:
        warn(
            f"The bound of {bounds.min():.2g} m is far below the median error on held-out "
            f"readings, {errors.iloc[0]:.2g} m. The model lacks what limits the real accuracy, so "
            "plan by the forecast."
        )


def _spots(trial: Trial, shapes: Array, extent: float) -> pd.DataFrame:
    """The mean of each fold in each small square: a visit, whose errors are much alike."""
    columns = {"fold": trial.folds, "x": trial.positions[0], "y": trial.positions[1]}
    logs = np.log(trial.errors + 0.1 * np.median(trial.errors))
    table = pd.DataFrame({**columns, "log": logs, "gap": trial.gaps} | dict(enumerate(shapes)))
    side = extent / 80
    while True:
        visits = table.groupby([table.fold.to_numpy(), table.x // side, table.y // side])
        if visits.ngroups <= MOST_SPOTS:
            return visits.mean().reset_index(drop=True)
        side *= 1.3


def _fit_slopes(features: Array, logs: Array) -> Array:
    """The slopes of a ridge regression of the log errors on the features, from 0 to 1.

    Neither a worse bound nor a longer way from the survey may make a place look better.
    """
    from scipy.optimize import nnls  # slow to import

    ridge = np.eye(features.shape[1])
    centred = np.vstack([features - features.mean(0), ridge])
    return nnls(centred, np.append(logs - logs.mean(), 0 * ridge[0]))[0].clip(0, 1)


def over_the_floor(trial: Trial, cells: Array, bounds: Array, gaps: Array, reach: float) -> Array:
    """The median error at the cells (2, cells), from some bounds and the way to the survey.

    The log error is linear in the logs of those, plus a local mean of what that leaves. The
    width of that mean, and the trust in it, are those that foretell each fold from the others.
    """
    surveyed = gaps <= reach
    extent = np.ptp(trial.positions, axis=1).max()
    limits = np.quantile(
        np.nan_to_num(bounds[:, surveyed], posinf=1e6), [0.01, 0.98], 1, keepdims=True
    )
    shapes = np.log(bounds.clip(*limits))
    nearest = KDTree(cells.T).query(trial.positions.T)[1]
    spots = _spots(trial, shapes[:, nearest], extent)
    features = np.column_stack([spots[list(range(len(shapes)))], np.log1p(spots.gap / reach)])
    slopes = _fit_slopes(features, spots.log.to_numpy())
    places = spots[["x", "y"]].to_numpy()
    rests = spots.log.to_numpy() - features @ slopes
    rests = rests - rests.mean()
    folds = spots.fold.to_numpy()

    def local(at: Array, width: float, doubt: float, allowed: Array | bool = True) -> Array:
        weights = (
            np.exp(-(cdist(at, places, "sqeuclidean") / (2 * width**2)).clip(max=50)) * allowed
        )
        return weights @ rests / (weights.sum(1) + doubt)

    def misfit(pair: tuple[float, float]) -> float:
        return float(((rests - local(places, *pair, folds[:, None] != folds)) ** 2).sum())

    # Held-out places tell nothing of finer detail than their spacing, or of a shorter way.
    widths = (extent * np.array(WIDTHS)).clip(spacing(np.unique(places, axis=0).T))
    chosen = min(product(widths, DOUBTS), key=misfit)
    ways = gaps.clip(spots.gap.quantile(0.1))
    parts = np.array_split(cells.T, 1 + cells.shape[1] // 2000)
    logs = np.column_stack([*shapes, np.log1p(ways / reach)]) @ slopes
    expected = np.exp(logs + np.concatenate([local(part, *chosen) for part in parts]))
    expected *= np.median(trial.errors / expected[nearest])  # so that half of the errors exceed it
    # Nothing is known there, so it is at least the worst that was seen, and grows with the way.
    beyond = np.hypot(np.maximum(expected, expected[surveyed].max()), (gaps - reach) / 2)
    return np.where(surveyed, expected, beyond)
