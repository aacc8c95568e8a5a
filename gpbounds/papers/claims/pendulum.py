"""The pendulum note, the caption of its Figure 2."""

from functools import partial

import pandas as pd

from gpbounds.papers.claims.claim import Claim, over
from gpbounds.papers.paper import Measured, whole


def ratio(state: str, table: pd.DataFrame) -> Measured:
    return over(whole(table, "ekf", "rmse", state), whole(table, "pcrb", "lower_bound", state))


CLAIMS = [
    Claim(
        f"The EKF's {state} error is {words} the bound.",
        "RMSE over the bound",
        ["pendulum_fig2"],
        partial(ratio, state),
        *limits,
        settings="the author's parameters",
    )
    for state in ("angle", "rate")
    for words, limits in [("close to", (0.9, 1.1)), ("just above", (1, 1.1))]
]
