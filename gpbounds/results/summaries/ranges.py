"""What the summary says of the best possible error, and of whose fault a gap is."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gpbounds.results.formatting import how_wide, span
from gpbounds.results.report import Report, unit_of
from gpbounds.results.unbiased import ONLY_UNBIASED, is_on_trip

WELL_ABOVE = 1.1
SURE = 2  # standard errors


def _percent(share: float) -> str:
    return f"{share:.1%}" if abs(share) < 0.0995 else f"{share:.0%}"


def _rows(whole: pd.DataFrame, metric: str) -> dict[str, Any]:
    return {row.source: row for row in whole[whole.metric == metric].itertuples()}


def _origins(best: Mapping[str, Any], states: list[str]) -> str:
    names = dict.fromkeys(name for state in states for name in best["lower"][state])
    if list(names) == ["kalman"]:
        return "The model is linear and Gaussian, so the Kalman filter is the best."
    if best.get("crossed"):
        names = {"hidden_truth" if best["particles"] else "zero": None}
    others = dict.fromkeys(n for state in states for n in (best.get("better") or {}).get(state, ()))
    upper = best["upper"]
    if others:
        upper += f", or {' or '.join(others)} where that is better"
    text = f"Lower end: {', '.join(names)}. Upper end: the error of {upper}."
    if best["particles"]:
        text += f" ({best['particles']:,} particles, {best['proposal']})"
    return text


def headline(rows: pd.DataFrame, record: Mapping[str, Any], report: Report) -> Iterator[str]:
    """`rows` has the figures that the report is about."""
    low, high = (_rows(rows, end)["best"] for end in ("lower_bound", "upper_bound"))
    best = record["best"]
    component = str(report.component)
    width = high.value / low.value - 1 if low.value else 0
    wide = f", {_percent(width)} wide" if width >= 0.0005 else ""
    ends = span(low, high, unit_of(record, component))
    yield f"Best possible error: {ends} (RMSE of {component}, {report.when}{wide})"
    states = record.get("components", {}).get(component, list(best["lower"]))
    yield f"  {_origins(best, states)}"
    if is_on_trip(record):
        yield f"  {ONLY_UNBIASED}"
    if step := best.get("widest_step", {}).get(component):
        yield (
            f"  The range is much wider at {step['steps']:,} step(s). At step {step['k']:,} it "
            f"{how_wide(step['width'])}."
        )
    if best.get("doubts"):
        yield "  The best possible error may lie outside this range: see the warnings on best."


def gaps(whole: pd.DataFrame, on_trip: bool) -> Iterator[str]:
    floors, ceilings = _rows(whole, "lower_bound"), _rows(whole, "upper_bound")
    low, high = floors.pop("best"), ceilings.pop("best")
    for name, row in _rows(whole, "headroom").items():
        if not low.value and high.value:
            yield f"  The headroom of {name} is unknown, as the range starts at zero."
            continue
        most = _percent(max(0, row.value))
        if math.isfinite(row.se):
            most += f" ± {_percent(row.se) if row.se >= 1e-3 else f'{row.se:.2%}'}"
        meaning = f"no {'unbiased filter' if on_trip else 'filter'} can take more off its RMSE"
        least = 1 - (1 - row.value) * max(1, high.value / low.value) if low.value else 0
        least -= SURE * row.se if math.isfinite(row.se) else 0
        if least > 0.01:
            meaning = f"the best filter takes at least {_percent(least)} off its RMSE"
        yield f"  {name} has a headroom of {most}: {meaning}."
    for name, row in floors.items():
        if row.value < 0.995 * low.value:
            yield f"  {name} is too low by at least {_percent(1 - row.value / low.value)}."
        elif row.value > 1.005 * high.value + 3 * math.hypot(row.se, high.se):
            yield f"  {name} is above a real filter's error, so it is no bound here."
        else:
            yield f"  {name} is as high as the range's lower end."
    for name, row in ceilings.items():
        if row.value > 1.005 * high.value > 0:
            yield f"  {name} is at least {row.value / high.value:.3g} times too high."
        elif row.value < 0.995 * low.value - 3 * math.hypot(row.se, low.se):
            yield f"  {name} is below the range, so it is no upper bound here."


def advice_to_add_best(whole: pd.DataFrame, filters: list[str]) -> Iterator[str]:
    """For a run without `best`, in which a filter is well above the posterior bound."""
    errors = _rows(whole, "rmse")
    pcrb = _rows(whole, "lower_bound").get("pcrb")
    above = [
        n for n in filters if pcrb and n in errors and errors[n].value > WELL_ABOVE * pcrb.value
    ]
    if above:
        yield (
            f"  {above[0]} is well above pcrb, which may be far too low. bound=[pcrb,best] tells "
            "whose fault the gap is."
        )
