"""What the summary says of the best possible error, and of whose fault a gap is."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gpbounds.experiment.ranges import how_wide

WELL_ABOVE = 1.1


def _percent(share: float) -> str:
    return f"{share:.1%}" if abs(share) < 0.0995 else f"{share:.0%}"


def _rows(whole: pd.DataFrame, metric: str) -> dict[str, Any]:
    return {row.source: row for row in whole[whole.metric == metric].itertuples()}


def _origins(best: Mapping[str, Any], states: list[str]) -> str:
    names = dict.fromkeys(name for state in states for name in best["lower"][state])
    if list(names) == ["kalman"]:
        return "The model is linear and Gaussian, so the Kalman filter is the best."
    if best["crossed"]:
        names = {"hidden_truth" if best["particles"] else "zero": None}
    others = dict.fromkeys(n for state in states for n in (best["better"] or {}).get(state, ()))
    upper = best["upper"] + f", or {' or '.join(others)} where that is better" * bool(others)
    particles = f" ({best['particles']:,} particles, {best['proposal']})" * bool(best["particles"])
    return f"Lower end: {', '.join(names)}. Upper end: the error of {upper}.{particles}"


def headline(
    whole: pd.DataFrame, best: Mapping[str, Any], component: str, unit: str, states: list[str]
) -> Iterator[str]:
    """`whole` has the whole-run rows of one component, which is made of these states."""
    low, high = (_rows(whole, end)["best"] for end in ("lower_bound", "upper_bound"))
    span = " to ".join(dict.fromkeys(f"{end.value:#.4g}".rstrip(".") for end in (low, high)))
    width, error = best["width"][component], max(low.se, high.se)
    wide = f", {_percent(width)} wide" if width and width >= 0.0005 else ""
    span = f"{span} {unit}".rstrip() + f" ± {error:.2g}" * (error > 0)
    yield f"Best possible error: {span} (RMSE of {component}, whole run{wide})"
    yield f"  {_origins(best, states)}"
    if step := best["widest_step"].get(component):
        yield (
            f"  The range is much wider at {step['steps']:,} step(s). At step {step['k']:,} it "
            f"{how_wide(step['width'])}."
        )
    if best["doubts"]:
        yield "  The best possible error may lie outside this range: see the warnings on best."
    yield ""


def gaps(whole: pd.DataFrame) -> Iterator[str]:
    floors, ceilings = _rows(whole, "lower_bound"), _rows(whole, "upper_bound")
    low, high = floors.pop("best"), ceilings.pop("best")
    for name, row in _rows(whole, "headroom").items():
        most, meaning = _percent(max(0, row.value)), "no filter can take more off its RMSE"
        least = 1 - (1 - row.value) * max(1, high.value / low.value) if low.value else 0
        if least > 0.01:
            meaning = f"a better filter takes at least {_percent(least)} off its RMSE"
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


def pointer(whole: pd.DataFrame, filters: list[str]) -> Iterator[str]:
    """For a run without `best`."""
    errors, pcrb = _rows(whole, "rmse"), _rows(whole, "lower_bound").get("pcrb")
    above = [
        n for n in filters if pcrb and n in errors and errors[n].value > WELL_ABOVE * pcrb.value
    ]
    if above:
        yield (
            f"  {above[0]} is well above pcrb, which may be far too low. bound=[pcrb,best] tells "
            "whose fault the gap is."
        )
