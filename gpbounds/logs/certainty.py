"""What a peak of the likelihood says of each parameter: its standard error, or why it has none."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.logs.gradients import Peak
from gpbounds.logs.likelihood import Likelihood
from gpbounds.logs.magnitudes import along
from gpbounds.logs.parameters import Parameter

WEAK = 1.0  # a standard error in e-folds, past which a parameter may be on its way to a limit
FAR = 6  # e-folds, which is as good as at the limit
# Curvatures, beside 1 for each parameter alone: what is named, and what is taken for zero.
ENTANGLED, SINGULAR = 0.01, 1e-3


def tolerance(peak: Peak) -> float:
    return 1e-3 + 3 * peak.noise


def weak(peak: Peak) -> list[int]:
    least = max(WEAK**-2, 10 * peak.noise)
    return [i for i in range(len(peak.at)) if peak.information[i, i] < least]


def _limit_of(likelihood: Likelihood, peak: Peak, i: int) -> float | None:
    """The limit towards which the likelihood does not fall, or NaN if that holds for both."""
    parameter, at = likelihood.parameters.each[i], peak.at[i]
    places = np.array([at, at - FAR, at + FAR, -FAR, 0, FAR])
    own, *others = along(likelihood, peak.at, i, places)[1]
    level = np.array(others) > own - tolerance(peak)
    if level.all():
        return math.nan
    if not (parameter.limited and level[:2].any()):
        return None
    downwards = level[0] and (at < 0 or not level[1])
    return parameter.low if downwards else parameter.high


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


class Certainty(NamedTuple):
    at: Array
    table: pd.DataFrame  # parameter, start, value, se, low, high, status
    notes: list[str]


def _unsure(parameter: Parameter, limit: float) -> tuple[str, str]:
    if math.isnan(limit):
        return "no effect", f"{parameter.name} has no effect on the likelihood of this log."
    if math.isinf(limit):
        return "at a limit", f"{parameter.name} ran to its limit: it grows without end."
    return (
        "at a limit",
        f"{parameter.name} ran to its limit of {limit:g}, so it has no standard error.",
    )


def _errors(information: Array, rough: bool) -> Iterator[tuple[Array, Array | None]]:
    """The variances that each direction adds, and its members if the log hardly fixes it."""
    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-150
    values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
    for value, vector in zip(values / (1 + 4 * rough), vectors.T, strict=True):
        members = np.abs(vector) > 0.2 * np.abs(vector).max()
        if value < SINGULAR * (1 + 4 * rough):
            yield np.where(np.abs(vector) > 0.02, np.inf, 0), members
        else:
            variances = (vector / sizes) ** 2 / (value * (1 + 4 * rough))
            yield variances, members if value < ENTANGLED else None


def certainty(likelihood: Likelihood, peak: Peak) -> Certainty:
    """The 95% intervals are symmetric in the coordinates, so they stay within the limits."""
    each, at = likelihood.parameters.each, peak.at.copy()
    status, notes, variances = ["fitted"] * len(each), [], np.full(len(each), np.nan)
    for i in weak(peak):
        if (limit := _limit_of(likelihood, peak, i)) is not None:
            status[i], note = _unsure(each[i], limit)
            notes.append(note)
            at[i] = 0 if math.isnan(limit) else at[i] + (FAR if limit == each[i].high else -FAR)
    free = np.flatnonzero(np.array(status) == "fitted")
    variances[free] = 0
    for part, members in _errors(peak.information[np.ix_(free, free)], peak.noise > 0):
        variances[free] += part
        if members is None:
            continue
        names = [each[i].name for i in free[members]]
        for i in free[members]:
            status[i] = "entangled" if len(names) > 1 else "no peak"
        how = "cannot" if np.isinf(part).any() else "can hardly"
        notes.append(
            f"The log {how} tell {_listed(names)} apart: a change of one is made up for by the "
            "rest. Fix one of them."
            if len(names) > 1
            else f"The likelihood has no clear peak in {names[0]}."
        )
    errors, rows = np.sqrt(variances + (0 if peak.error is None else peak.error**2)), []
    for p, own, error, word in zip(each, at.tolist(), errors.tolist(), status, strict=True):
        ends = [p.value(own + sign * 1.959964 * error) for sign in (-1, 1)]
        ends = (
            [p.low, p.high] if math.isinf(error) else [math.nan] * 2 if math.isnan(error) else ends
        )
        rows.append((p.name, p.start, p.value(own), error * p.rate(own), *ends, word))
    columns = ["parameter", "start", "value", "se", "low", "high", "status"]
    return Certainty(at, pd.DataFrame(rows, columns=columns), notes)
