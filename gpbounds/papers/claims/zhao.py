"""Zhao et al. 2019, section VII. Their levels are for their office, so ours may well differ."""

from functools import partial

import pandas as pd

from gpbounds.papers.claims.claim import Claim, about, less, over, weakest
from gpbounds.papers.paper import Measured, over_steps, whole

CASES = ["zhao_fig7", "zhao_fig8", "zhao_fig9"]
error = partial(whole, source="pf", metric="rmse", component="position")
bound = partial(whole, source="pcrb", metric="lower_bound", component="position")


def gap(table: pd.DataFrame) -> Measured:
    return less(error(table), bound(table))


def _by_size(table: pd.DataFrame) -> dict[int, Measured]:
    return {
        n: whole(rows, "pcrb", "lower_bound") for n, rows in table.groupby("model.training_size")
    }


def change_past_200(table: pd.DataFrame) -> Measured:
    bounds = _by_size(table)
    ratios = [over(found, bounds[200]) for size, found in bounds.items() if size > 200]
    return max(ratios, key=lambda ratio: abs(ratio.value - 1))


def rise_with_size(table: pd.DataFrame) -> Measured:
    bounds = _by_size(table)
    return over(bounds[max(bounds)], bounds[min(bounds)])


def parametric_gap(table: pd.DataFrame) -> Measured:
    found = whole(table, "pf", "rcmse", "position")
    return less(found, whole(table, "parametric", "lower_bound", "position"))


def growth(table: pd.DataFrame) -> Measured:
    rows = over_steps(table, "pf", "rmse", "position")[["value", "se"]].to_numpy()
    return less(Measured(*rows[-1]), Measured(*rows[len(rows) // 3]))


CLAIMS = [
    Claim(
        "The bound barely changes past 200 training points.",
        "the furthest ratio to the bound at 200",
        ["zhao_fig3"],
        change_past_200,
        0.95,
        1.05,
    ),
    Claim(
        "More training points make the bound tighter.",
        "the bound with the most points over that with the fewest",
        ["zhao_fig3"],
        rise_with_size,
        1,
    ),
    Claim(
        "Along a fixed walk the filter is 0.5 to 1 m above the parametric bound.",
        "gap (m)",
        ["zhao_fig5"],
        parametric_gap,
        0.5,
        1,
    ),
    Claim("Case 1: the error is above 1 m.", "RMSE (m)", CASES[:1], error, 1),
    Claim("Case 1: the bound is about 0.5 m.", "bound (m)", CASES[:1], bound, *about(0.5)),
    Claim("Case 1: the gap is about 1 m.", "gap (m)", CASES[:1], gap, *about(1)),
    Claim(
        "Case 1: the error grows with time.",
        "RMSE at the end less that after a third (m)",
        CASES[:1],
        growth,
        0,
    ),
    Claim("Case 2: the error is about 0.75 m.", "RMSE (m)", CASES[1:2], error, *about(0.75)),
    Claim("Case 3: the error is about 0.6 m.", "RMSE (m)", CASES[2:], error, *about(0.6)),
    Claim("Case 3: the bound is about 0.4 m.", "bound (m)", CASES[2:], bound, *about(0.4)),
    Claim("Case 3: the gap is about 0.2 m.", "gap (m)", CASES[2:], gap, *about(0.2)),
    Claim(
        "The filter is above the bound in all three cases.",
        "the least gap (m)",
        CASES,
        lambda *cases: weakest(map(gap, cases)),
        0,
    ),
    Claim(
        "The bound is tightest in case 3.",
        "the next smallest gap less that of case 3 (m)",
        CASES,
        lambda *cases: weakest(less(gap(case), gap(cases[2])) for case in cases[:2]),
        0,
    ),
]
