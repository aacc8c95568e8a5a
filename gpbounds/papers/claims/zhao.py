"""Zhao et al. 2019, section VII. Their levels are for their office, so ours may well differ."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from gpbounds.papers.claims.claim import Claim, about, judged_under, less, mean_of_few, weakest
from gpbounds.papers.paper import Measured, over_steps, whole
from gpbounds.papers.zhao import by_training_set, lasting

CASES = ["zhao_fig7", "zhao_fig8", "zhao_fig9"]
error = partial(whole, source="pf", metric="rmse", component="position")
bound = partial(whole, source="pcrb", metric="lower_bound", component="position")


def gap(table: pd.DataFrame) -> Measured:
    return less(error(table), bound(table))


def early_error(table: pd.DataFrame) -> Measured:
    """Later, the RMSE is that of a few lost tracks. The steps count as wholly correlated."""
    rows = over_steps(table, "pf", "rmse", "position")
    rows = rows[(rows.k > 0) & (rows.k <= rows.k.max() * 2 / 3)]
    value = (rows.value**2).mean() ** 0.5
    return Measured(value, (rows.value * rows.se).mean() / value)


def change_past_200(table: pd.DataFrame) -> Measured:
    bounds = by_training_set(table)
    return mean_of_few(bounds.loc[:, 200:].div(bounds[200], axis=0).sub(1).abs().max(axis=1))


def rise_with_size(table: pd.DataFrame) -> Measured:
    bounds = by_training_set(table)
    return mean_of_few(bounds.iloc[:, -1] / bounds.iloc[:, 0])


def parametric_gap(table: pd.DataFrame) -> Measured:
    error = whole(table, "pf", "rcmse", "position")
    return less(error, whole(table, "parametric", "lower_bound", "position"))


def growth(table: pd.DataFrame) -> Measured:
    rows = over_steps(table, "pf", "rmse", "position")[["value", "se"]].to_numpy()
    return less(Measured(*rows[-1]), Measured(*rows[len(rows) // 3]))


def _errors(needs: list[str], quantity: str, measure: Callable[..., Measured]) -> list[Claim]:
    return [
        Claim("Case 1: the error is above 1 m.", quantity, needs[:1], measure, 1),
        Claim("Case 2: the error is about 0.75 m.", quantity, needs[1:2], measure, *about(0.75)),
        Claim("Case 3: the error is about 0.6 m.", quantity, needs[2:], measure, *about(0.6)),
    ]


OTHER_DATA = "Other data: the paper's office is private."
CLAIMS = [
    *judged_under(
        "our f and g; the mean over training tracks of their own, as in zhao_fig3",
        Claim(
            "The bound barely changes past 200 training points.",
            "the largest relative change from the bound at 200",
            ["zhao_fig3_seeds"],
            change_past_200,
            high=0.05,
        ),
        Claim(
            "More training points make the bound tighter.",
            "the bound with the most points over that with the fewest",
            ["zhao_fig3_seeds"],
            rise_with_size,
            1,
        ),
    ),
    *judged_under(
        "{survey}; white GP error, as in the paper",
        Claim(
            "Along a fixed walk the filter is 0.5 to 1 m above the parametric bound.",
            "gap (m)",
            ["zhao_fig5"],
            parametric_gap,
            0.5,
            1,
        ),
        *_errors(CASES, "RMSE (m)", error),
        Claim("Case 1: the bound is about 0.5 m.", "bound (m)", CASES[:1], bound, *about(0.5)),
        Claim("Case 3: the bound is about 0.4 m.", "bound (m)", CASES[2:], bound, *about(0.4)),
        Claim("Case 1: the gap is about 1 m.", "gap (m)", CASES[:1], gap, *about(1)),
        Claim("Case 3: the gap is about 0.2 m.", "gap (m)", CASES[2:], gap, *about(0.2)),
        Claim(
            "Case 1: the error grows with time.",
            "RMSE at the end less that after a third (m)",
            CASES[:1],
            growth,
            0,
        ),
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
        cause=OTHER_DATA,
    ),
    *judged_under(
        "{survey}",
        *_errors(list(map(lasting, CASES)), "RMSE in the first two thirds (m)", early_error),
        variant="one function for each run",
        cause=OTHER_DATA,
    ),
]
