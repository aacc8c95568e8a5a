"""Fritsche et al. 2014, section VII."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from gpbounds.papers.claims.claim import MARGIN, Claim, judged_under, less, over, weakest
from gpbounds.papers.paper import Measured, over_steps, whole

B1, B2, B3, B4 = "pcrb", "marginal", "joint_conditional", "marginal_conditional"
EXAMPLES = {"I": ["fritsche_fig1"], "II": ["fritsche_fig3"]}


def ordering(names: Sequence[str], table: pd.DataFrame) -> Measured:
    bounds = [whole(table, name, "lower_bound") for name in names]
    return weakest(less(higher, lower) for lower, higher in pairwise(bounds))


def crossing(table: pd.DataFrame) -> Measured:
    """Each bound's best lead over the other at any step, and of those the smaller."""
    two, three = (over_steps(table, name, "lower_bound")[1:] for name in (B2, B3))
    leads = three.value.to_numpy() - two.value.to_numpy()
    se = np.hypot(two.se, three.se.to_numpy())
    # The best of 30 steps needs about four standard errors where a single one needs three.
    se = 4 / 3 * se.to_numpy()
    best = [((sign * leads - MARGIN * se).argmax(), sign) for sign in (1, -1)]
    lead = weakest(Measured(sign * leads[k], se[k]) for k, sign in best)
    if lead.value + MARGIN * lead.se < 0:
        # It differs only if no step could hold the missing lead.
        return weakest(
            Measured(*max(zip(sign * leads, se, strict=True), key=lambda p: p[0] + MARGIN * p[1]))
            for sign in (1, -1)
        )
    return lead


def filter_over(bound: str, table: pd.DataFrame) -> Measured:
    return over(whole(table, "pf", "rmse"), whole(table, bound, "lower_bound"))


def growth(table: pd.DataFrame) -> Measured:
    rows = over_steps(table, "pf", "rmse")[["value", "se"]].to_numpy()
    return over(Measured(*rows[-1]), Measured(*rows[len(rows) // 2]))


CLAIMS = judged_under(
    "the paper's models, 1,000 particles; close is within a factor of two",
    *(
        Claim(
            f"Example {example}: {words}.",
            "the smaller step up, over the whole run",
            needs,
            partial(ordering, names),
            0,
        )
        for example, needs in EXAMPLES.items()
        for words, names in [("B1 ≤ B3 ≤ B4", (B1, B3, B4)), ("B1 ≤ B2 ≤ B4", (B1, B2, B4))]
    ),
    Claim(
        "Example I: B2 and B3 cross.",
        "the smaller of each one's best lead",
        EXAMPLES["I"],
        crossing,
        0,
    ),
    Claim(
        "Example I: all bounds are close to the filter.",
        "RMSE over B1",
        EXAMPLES["I"],
        partial(filter_over, B1),
        high=2,
    ),
    Claim(
        "Example II: no bound is close to the filter.",
        "RMSE over B4",
        EXAMPLES["II"],
        partial(filter_over, B4),
        2,
    ),
    Claim(
        "Example II: the filter's error grows.",
        "RMSE at the end over that halfway",
        EXAMPLES["II"],
        growth,
        1,
    ),
)
