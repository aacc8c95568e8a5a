"""What the summary says of the best possible error, and of whose fault a gap is."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

WELL_ABOVE = 1.1


def _percent(share: float) -> str:
    return f"{share:.1%}" if abs(share) < 0.0995 else f"{share:.0%}"


def _rows(whole: pd.DataFrame, metric: str) -> dict[str, Any]:
    return {row.source: row for row in whole[whole.metric == metric].itertuples()}


def _origins(best: Mapping[str, Any]) -> str:
    names = dict.fromkeys(name for chosen in best["lower"].values() for name in chosen)
    if list(names) == ["kalman"]:
        return "The model is linear and Gaussian, so the Kalman filter is the best."
    particles = f" ({best['particles']:,} particles, {best['proposal']})" * bool(best["particles"])
    return f"Lower end: {', '.join(names)}. Upper end: the error of {best['upper']}.{particles}"


def headline(whole: pd.DataFrame, best: Mapping[str, Any], component: str, unit: str) -> list[str]:
    """`whole` has the whole-run rows of one component."""
    low, high = (_rows(whole, end)["best"].value for end in ("lower_bound", "upper_bound"))
    span = " to ".join(dict.fromkeys(f"{value:#.4g}".rstrip(".") for value in (low, high)))
    width = best["width"][component]
    wide = f", {_percent(width)} wide" if width and width >= 0.0005 else ""
    if width and width <= -0.0005:
        wide = "; the ends cross" if best["crossed"] else "; the ends agree within their noise"
    return [
        f"Best possible error: {span} {unit}".rstrip() + f" (RMSE of {component}, whole run{wide})",
        f"  {_origins(best)}",
        "",
    ]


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
