"""How large a filter's real errors are beside those that it claims, where a log can tell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.experiment.runner import shown
from gpbounds.logs.doubts import Doubt
from gpbounds.logs.passes import LogPass
from gpbounds.logs.residuals import Residuals
from gpbounds.logs.series import FEWEST
from gpbounds.logs.with_terms import is_same_recording, marks_of
from gpbounds.models.components import part_names
from gpbounds.models.model import Model

MOST_GRADED = 4
SEEN = 0.05  # of a log's steps. If a fit has had more of them, the log is no test of it.
PLAINLY_OFF = 1.5  # a factor
LASTING = "correlated", "alternating", "lagged", "biased", "shifted"
FittedTo = Mapping[str, Any]  # the `marks` of some logs, and the times of their readings and truth


def graded_components(model: Model, known: Sequence[str]) -> list[str]:
    """Return those to judge the claims by, among the `known` ones that have a truth."""
    panels = [name for name in shown(model)["panels"] if name in known]
    listed = [name for name in panels if name not in part_names(model)]
    return (listed or [name for name in known if name != "all"])[:MOST_GRADED]


def _times(own: LogPass, part: str) -> Array:
    """Return those of the steps that have the "readings" or the "truth"."""
    values = own.log.y if part == "readings" else own.judged.truth
    if values is None:
        return np.zeros(0)
    times = np.arange(1.0, len(values) + 1) if own.log.seconds is None else own.log.seconds
    return times[np.isfinite(values).any(1)]


def fitted_to(passes: Sequence[LogPass], parts: Sequence[str]) -> dict[str, Any]:
    """Return what a later check needs, to tell whether a fit has seen these parts of its log."""
    spans = {part: np.concatenate([_times(own, part) for own in passes]) for part in parts}
    ends = {
        part: [float(times.min()), float(times.max())]
        for part, times in spans.items()
        if len(times)
    }
    return {"marks": [marks_of(own.log) for own in passes], **ends}


def seen_parts(passes: Sequence[LogPass], fitted: FittedTo | None) -> list[str]:
    """Return which of "readings" and "truth" a fit has had from these logs."""
    if not fitted:
        return []
    seen = []
    for part in [name for name in ("readings", "truth") if name in fitted]:
        (first, last), counts = fitted[part], np.zeros(2)
        for own in passes:
            times = _times(own, part)
            is_same = any(is_same_recording(marks, own.log) for marks in fitted["marks"])
            counts += is_same * ((times >= first) & (times <= last)).sum(), len(times)
        if counts[0] > SEEN * counts[1]:
            seen.append(part)
    return seen


def grade_of(against: str, errors: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """Return the entries of a record, from the real error, the claimed one and the standard error
    of the logarithm of their ratio. The first component is the one that counts."""
    finite = {n: [float(v) for v in own] for n, own in errors.items() if 0 < own[1] < np.inf}
    if not finite:
        return ungraded("few")
    real, claimed, _ = next(iter(finite.values()))
    # JSON has no infinity.
    stored = {n: np.nan_to_num(own, nan=1e300, posinf=1e300).tolist() for n, own in finite.items()}
    return {
        "error_ratio": min(real / claimed, 1e300),
        "grade": {"against": against, "errors": stored},
    }


def ungraded(reason: str) -> dict[str, Any]:
    return {"error_ratio": None, "grade": {"reason": reason}}


def errors_against_truth(model: Model, metrics: pd.DataFrame, name: str) -> dict[str, list[float]]:
    """Return them as `grade_of` takes them, for the filter of this name."""
    rows = metrics[metrics.source == name]
    real, claimed = (rows[rows.metric == own].set_index("component") for own in ("rmse", "std"))
    known = [component for component in real.index if component in claimed.index]
    return {
        own: [real.value[own], claimed.value[own], real.se[own] / (real.value[own] or 1)]
        for own in graded_components(model, known)
    }


def at_usual_claim(real: Array, claimed: Array) -> list[float]:
    """Return what `grade_of` takes, from errors whose claims differ widely.

    One with a claim above the median is scaled down to that, or the few largest would decide alone.
    """
    real, claimed = real[claimed > 0], claimed[claimed > 0]
    if not len(claimed):
        return [0, 0, np.inf]
    with np.errstate(all="ignore"):
        squares = (np.array([real, claimed]) * np.minimum(1, np.median(claimed) / claimed)) ** 2
        shares = squares / squares.mean(1, keepdims=True)
        se = max((shares[0] - shares[1]).std(), 1) / (2 * len(claimed) ** 0.5)
    return [*np.sqrt(squares.mean(1)).tolist(), float(se)]


def _after_outages(table: pd.DataFrame) -> dict[str, list[float]]:
    each = list(table.groupby("component", sort=False))[:MOST_GRADED]
    return {str(n): at_usual_claim(own.real.to_numpy(), own.claimed.to_numpy()) for n, own in each}


def graded(
    model: Model,
    metrics: pd.DataFrame,
    name: str,
    residuals: Residuals,
    doubts: Sequence[Doubt],
    outages: pd.DataFrame | None,
    seen: Sequence[str],
) -> dict[str, Any]:
    """By the truth if there is one, else by outages, else by the innovations.

    Innovations of the right size vouch for the errors only if they are independent.
    """
    errors = errors_against_truth(model, metrics, name)
    if errors:
        return ungraded("fitted") if "truth" in seen else grade_of("truth", errors)
    if "readings" in seen:
        return ungraded("fitted")
    if outages is not None:
        return grade_of("outages", _after_outages(outages))
    squares = residuals.in_deviations[np.isfinite(residuals.normalised)] ** 2
    squares = squares[np.isfinite(squares)]
    if len(squares) < FEWEST:
        return ungraded("few")
    ratio = float(np.sqrt(squares.mean()))
    if 1 / PLAINLY_OFF < ratio < PLAINLY_OFF and any(doubt.cause in LASTING for doubt in doubts):
        return ungraded("lasting")
    se = squares.std() / (2 * ratio**2 * len(squares) ** 0.5 or 1)
    return grade_of("readings", {"all": [ratio, 1, se]})
