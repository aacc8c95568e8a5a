"""Whether a model can be believed, from its residuals and a filter's NEES on test walks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpbounds.experiment.metrics import whole_run_row
from gpbounds.site.fitting.residuals import correlation, standardised
from gpbounds.site.model import Site

VARIANCE = (0.7, 1.4)
CORRELATION = 0.1
NEES = (1.0, 3.0)  # for two axes, where 2 is right
FEWEST_READINGS = 100


def _word_for(value: float, limits: tuple[float, float], low: str, right: str, high: str) -> str:
    if value < limits[0]:
        return low
    return high if value > limits[1] else right


def verdict(
    readings: int,
    variance: float,
    lag_one: float,
    se: float,
    nees: Mapping[str, float],
    beaten: bool = False,
) -> list[str]:
    """The verdict in one line, and then its grounds. `beaten` if an error is below the bound."""
    if readings < FEWEST_READINGS:
        return [f"Undecided: only {readings} test readings have a true position."]
    wide, narrow = variance > VARIANCE[1], variance < VARIANCE[0]
    correlated = lag_one > max(CORRELATION, 3 * se)
    # A user's own filter may be wrong by itself.
    built_in = [value for name, value in nees.items() if name != "python"]
    overconfident = min(built_in, default=0) > NEES[1]
    if wide:
        first = "Do not believe the model: real readings scatter more than it says."
    elif beaten and correlated:
        first = "Believe the model in part, and not the bound: a filter beat it on these walks."
    elif overconfident:
        cause = "correlated readings or the motion model" if correlated else "the map or the motion"
        first = f"Believe the model in part, and not the bound: suspect {cause}."
    elif correlated:
        first = "Believe the model in part: its errors are correlated, so the bound is optimistic."
    elif narrow:
        first = "The model is cautious: real readings scatter less, so a filter may beat the bound."
    else:
        first = "The model can be believed: its residuals have the right size."
    size = _word_for(variance, VARIANCE, "too small", "about right", "too large")
    lines = [
        first,
        f"The standardised residuals have variance {variance:.2f}: {size} (1 is right).",
        f"Their autocorrelation at one burst is {lag_one:.2f} (the bound assumes 0).",
    ]
    for name, value in nees.items():
        trust = _word_for(value, NEES, "cautious", "honest", "overconfident")
        lines.append(f"{name} has a position NEES of {value:.1f}: {trust} (2 is right).")
    if beaten:
        lines.append("The bound is not strict for a recorded walk, and an error is below it.")
    return lines


def checks(
    site: Site, scores: pd.DataFrame, tracking: bool
) -> tuple[list[pd.DataFrame], list[str]]:
    """The rows of the metrics on the test residuals, and the verdict."""
    residuals = [standardised(site, walk) for walk in site.survey.test]
    z = np.hstack(residuals)
    count = int(np.isfinite(z).sum())
    if not count:
        return [], ["The model is not checked, as the test walks have no positions."]
    values, pairs = correlation(residuals)
    variance = float(np.nanmean(z**2))
    errors = 1 / np.sqrt(pairs.clip(1))
    se = float(np.nanstd(z**2) / np.sqrt(count))
    rows = [
        whole_run_row("model", "residual_variance", "all", variance, se),
        whole_run_row("model", "residual_autocorrelation", "all", values[0], errors[0]),
    ]
    whole = scores[scores.k.isna()]
    nees = whole[whole.metric == "nees"].set_index("source").value.to_dict()
    least = whole.groupby("metric").value.min()
    beaten = bool(least["rmse"] < least.get("lower_bound", 0))
    lag_one = values[0] if tracking else 0.0
    lines = verdict(count, variance, lag_one, errors[0], nees, beaten)
    if not tracking:  # Without times, no burst follows another.
        return rows[:1], [line for line in lines if "autocorrelation" not in line]
    return rows, lines
