"""The bounds on a recorded trip bind only unbiased filters. These are the signs of a biased one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

UNBIASED = "unbiased filters"
ONLY_UNBIASED = f"On a recorded trip, a bound binds only {UNBIASED}."
TRIP_BOUNDS = "best", "pcrb", "van_trees", "matched", "lmmse"
FEWEST_RUNS = 16
LARGE_BIAS = 0.3  # of the RMSE
SURE, SLIGHT = 4.5, 0.02  # standard errors, and the share of a bound that is not worth a word


def is_on_trip(record: Mapping[str, Any]) -> bool:
    """A sweep may have both kinds of tracks."""
    return record.get("tracks", "drawn") != "drawn"


def caveats_of(record: Mapping[str, Any]) -> dict[str, str]:
    """Return what the label of each bound must add."""
    caveats = dict.fromkeys(TRIP_BOUNDS if is_on_trip(record) else (), UNBIASED)
    void = "does not hold at every point" if record["command"] == "sweep" else "does not hold"
    return caveats | dict.fromkeys(record.get("void_bounds", ()), void)


def _below(error: Any, bound: Any, runs: int) -> bool:
    # An error that is low by chance has a low standard error too.
    se = error.se * bound.value / error.value if error.value > bound.value / 2 else error.se
    if not pd.isna(error.k) and error.se:
        se = max(se, bound.value / math.sqrt(8 * runs))
    return bool(error.value < (1 - SLIGHT) * bound.value - SURE * se)


def _notes_on(name: str, rows: pd.DataFrame, runs: int) -> Iterator[tuple[bool, str]]:
    """Yield whether it is below a bound, and a sentence, for each component and step of note."""
    for (component, k), own in rows.groupby(["component", "k"], sort=False, dropna=False):
        mine = {row.metric: row for row in own[own.source == name].itertuples()}
        bounds = list(
            own[(own.metric == "lower_bound") & (own.source != "parametric")].itertuples()
        )
        if not (bounds and "rmse" in mine):
            continue
        error, bound = mine["rmse"], max(bounds, key=lambda row: row.value)
        bias = abs(mine["bias"].value) if "bias" in mine else math.nan
        where = f"for {component}, {'whole run' if pd.isna(k) else f'step {k:,}'}"
        is_biased = (
            bias > error.value * max(LARGE_BIAS, SURE / math.sqrt(runs)) > 1e-9 * bound.value
        )
        if _below(error, bound, runs):
            cause = f"Its bias is {bias:.3g}" if is_biased else "It must be biased on trips nearby"
            yield (
                True,
                f"{name} is below the bound ({error.value:.3g} against {bound.value:.3g} {where}). "
                f"{cause}, and the bound binds only {UNBIASED}. One that leans towards this trip "
                "does better here, and worse on others.",
            )
        elif is_biased:
            yield (
                False,
                f"{name} is biased, by {bias:.3g} with an RMSE of {error.value:.3g} {where}. The "
                f"bound binds only {UNBIASED}, so it need not hold for this one.",
            )


def bias_notes(metrics: pd.DataFrame, filters: Sequence[str], runs: int) -> Iterator[str]:
    """Yield a sentence for each filter that is below a bound, or else has a large bias.

    The whole run and the last step are looked at.
    """
    if runs < FEWEST_RUNS:
        return
    rows = metrics[metrics.k.isna() | (metrics.k == metrics.k.max())]
    for name in filters:
        if notes := list(_notes_on(name, rows, runs)):
            yield max(notes, key=lambda note: note[0])[1]
