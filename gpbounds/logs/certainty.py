"""What a peak of the likelihood says of each parameter: its standard error, or why it has none."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.logs.differences import LONGEST_STEP
from gpbounds.logs.likelihood import Likelihood
from gpbounds.logs.magnitudes import WHOLE_SCAN, points_along
from gpbounds.logs.parameters import Parameter
from gpbounds.logs.peak import ENTANGLED, Peak, scaled_spectrum
from gpbounds.results.formatting import list_in_words

FAR = 6  # e-folds, which is as good as at the limit
SINGULAR = 1e-3  # a curvature that is taken for zero, beside 1 for each parameter alone
ROUGH = 5  # times as much must a curvature be, if it comes from a rough likelihood
Z_95 = 1.959964


def _limit_of(likelihood: Likelihood, peak: Peak, i: int) -> float | None:
    """Return the limit towards which the likelihood does not fall, NaN if it is level throughout,
    or None if it falls to both sides."""
    parameter, at = likelihood.parameters.each[i], peak.at[i]
    if parameter.limited:
        places = np.array([at - FAR, at + FAR, -FAR, 0, FAR])
        ends = WHOLE_SCAN[[0, -1]]
    else:
        error = min(abs(peak.information[i, i]) ** -0.5, LONGEST_STEP)
        places = at + FAR * np.array([-1, 1]) * peak.steps[i]
        ends = at + FAR * np.array([-1, 1]) * error
    values = likelihood(points_along(peak.at, i, np.concatenate([[at], places, ends])))
    level = values[1:] > values[0] - peak.tolerance
    level[-2:] |= np.isinf(values[-2:])  # So far out there may be no model.
    if level.all():
        return math.nan
    below, above = level[:2]
    if not (parameter.limited and (below or above)):
        return None
    if below and above and level[-2] != level[-1]:
        return parameter.low if level[-2] else parameter.high
    return parameter.low if below and (at < 0 or not above) else parameter.high


def _explain_limit(parameter: Parameter, limit: float) -> tuple[str, str]:
    """Return the parameter's status, and a note."""
    name = parameter.name
    if math.isnan(limit):
        return "no effect", f"{name} has no effect on the likelihood of this log."
    if math.isinf(limit):
        return "at a limit", f"{name} ran to its limit: it grows without end."
    return "at a limit", f"{name} ran to its limit of {limit:g}, so it has no standard error."


def _explain_flat(names: list[str], singular: bool) -> tuple[str, str]:
    """Return the status of the parameters in a direction that the log hardly fixes, and a note."""
    if len(names) == 1:
        return "no peak", f"The likelihood has no clear peak in {names[0]}."
    how = "cannot" if singular else "can hardly"
    return "entangled", (
        f"The log {how} tell {list_in_words(names)} apart: a change of one is made up for by the "
        "rest. Fix one of them."
    )


def _directions(peak: Peak, free: Array) -> Iterator[tuple[Array, Array | None]]:
    """Yield the variances that each direction adds, and its members if the log hardly fixes it."""
    sizes, curvatures, vectors = scaled_spectrum(peak.information[np.ix_(free, free)])
    doubt = ROUGH if peak.noise else 1
    least = 0 if peak.resolved else SINGULAR * doubt**2
    for curvature, vector in zip(curvatures, vectors.T, strict=True):
        members = np.abs(vector) > 0.2 * np.abs(vector).max()
        if curvature <= least:
            yield np.where(np.abs(vector) > 0.02, np.inf, 0), members
        else:
            variances = (vector / sizes) ** 2 / curvature
            yield variances, members if curvature < ENTANGLED * doubt else None


def _interval(parameter: Parameter, at: float, error: float) -> tuple[float, float]:
    """It is symmetric in the coordinate, so it stays within the limits."""
    if math.isnan(error):
        return math.nan, math.nan
    if math.isinf(error):
        return parameter.low, parameter.high
    return parameter.value(at - Z_95 * error), parameter.value(at + Z_95 * error)


class Certainty(NamedTuple):
    at: Array
    table: pd.DataFrame  # parameter, start, value, se, low, high, status
    notes: list[str]


def assess_peak(likelihood: Likelihood, peak: Peak) -> Certainty:
    each, at = likelihood.parameters.each, peak.at.copy()
    statuses, notes = ["fitted"] * len(each), []
    for i in peak.weak:
        limit = _limit_of(likelihood, peak, i)
        if limit is None:
            continue
        statuses[i], note = _explain_limit(each[i], limit)
        notes.append(note)
        if math.isnan(limit):
            at[i] = 0
        else:
            at[i] += FAR if limit == each[i].high else -FAR
    free = np.flatnonzero(np.array(statuses) == "fitted")
    variances = np.full(len(each), np.nan)
    variances[free] = 0
    for added, members in _directions(peak, free):
        variances[free] += added
        if members is not None:
            names = [each[i].name for i in free[members]]
            status, note = _explain_flat(names, singular=bool(np.isinf(added).any()))
            notes.append(note)
            for i in free[members]:
                statuses[i] = status
    errors = np.sqrt(variances + peak.error**2)
    rows = [
        (p.name, p.start, p.value(own), error * p.rate(own), *_interval(p, own, error), status)
        for p, own, error, status in zip(each, at.tolist(), errors.tolist(), statuses, strict=True)
    ]
    columns = ["parameter", "start", "value", "se", "low", "high", "status"]
    return Certainty(at, pd.DataFrame(rows, columns=columns), notes)
