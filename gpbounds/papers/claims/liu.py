"""Liu et al. 2023, section VII."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.papers.claims.claim import (
    UNKNOWN,
    Claim,
    about,
    judged_under,
    less,
    mean_of_few,
    over,
    weakest,
)
from gpbounds.papers.liu import METHODS, ON_A_GRID, OURS, tables, under
from gpbounds.papers.liu_tables import KEYS, cells
from gpbounds.papers.paper import Arrays, Measured, overall, whole


def paired_ratio(key: str, top: object, bottom: object, *tables: pd.DataFrame) -> Measured:
    """Over cells that differ in `key` alone."""
    rows = cells(*tables)
    rows = rows if key == "tracker" else rows[rows.tracker == "rbcm"]
    wide = rows.pivot(index=[other for other in KEYS if other != key], columns=key)
    if top not in wide.ours or bottom not in wide.ours:
        return Measured(np.nan, np.nan)
    ratios = wide.ours[top] / wide.ours[bottom]
    shares = wide.se / wide.ours
    if key in ("tracker", "inputs"):  # On the same returns, most of the cells' errors cancel.
        return mean_of_few(ratios.groupby("scenario").mean())
    # A scenario's cells share their tracks, so they count as wholly correlated.
    errors = (ratios * np.hypot(shares[top], shares[bottom])).groupby("scenario").mean()
    return Measured(ratios.mean(), np.linalg.norm(errors) / len(errors))


def speed_up(times: Arrays) -> Measured:
    seconds = times["seconds"][np.isfinite(times["seconds"][:, 0, 0])][-1]
    ratios = np.nanmin(seconds[0]) / seconds[2]
    return Measured(ratios.mean(), ratios.std(ddof=1) / np.sqrt(len(ratios)))


def lead_in_coverage(axis: str, table: pd.DataFrame) -> Measured:
    return less(whole(table, "ucb", "coverage", axis), whole(table, "dgp", "coverage", axis))


def _mean(table: pd.DataFrame, source: str, metric: str) -> Measured:
    rows = overall(table, source, metric, "position")
    return Measured(rows.value.mean(), np.linalg.norm(rows.se) / len(rows))


def ahead(metric: str, best: str, others: list[str], table: pd.DataFrame) -> Measured:
    own = _mean(table, best, metric)
    ratios = (over(_mean(table, other, metric), own) for other in others)
    margin = weakest(Measured(ratio.value - 1, ratio.se) for ratio in ratios)
    return Measured(margin.value + 1, margin.se)


def _of_the_tables(method: str) -> Iterator[Claim]:
    def claim(statement: str, ratio: str, *pair: Any, **limits: Any) -> Claim:
        return Claim(
            statement, f"NRMSE: {ratio}", tables(method), partial(paired_ratio, *pair), **limits
        )

    # In the paper's tables the mean ratio is over 1.2.
    yield claim(
        "RBCM is ahead of GPoE.",
        "GPoE over RBCM",
        *("tracker", "gpoe", "rbcm"),
        low=1.05,
        cause="The paper's own formulas rule it out: the means (13) and (19) have the same "
        "weights, and differ only by the prior's tiny term in (20).",
    )
    yield claim(
        "The distributed tracker is about as good as the central one.",
        "RBCM over the central GP",
        *("tracker", "rbcm", "central_gp"),
        high=1.25,
    )
    yield claim("Clutter matters much.", "rate 5 over rate 1", "clutter", 5, 1, low=1.25)
    yield claim(
        "Noise matters little.",
        "4 m over 1 m",
        *("noise", 4, 1),
        high=1.25,
        cause="Without gaps and with little clutter, the noise is a large part of our error. The "
        "paper's error at 1 m of noise is nearly twice ours, so other errors hide it there."
        if method == ON_A_GRID
        else UNKNOWN,
    )
    yield claim(
        "Spatio-temporal inputs are more accurate than temporal ones.",
        "temporal over spatio-temporal",
        *("inputs", "temporal", "spatiotemporal"),
        low=1.02,
    )


def _of_the_intervals(method: str) -> Iterator[Claim]:
    needs = [under(method, "liu_fig4")]
    for axis, share in ("x", 0.88), ("y", 0.42):
        yield Claim(
            f"In {axis} the confidence bound holds the target in most steps.",
            "its coverage",
            needs,
            partial(whole, source="ucb", metric="coverage", component=f"p{axis}"),
            0.5,
        )
        yield Claim(
            f"In {axis} the plain interval misses it in most steps.",
            "its coverage",
            needs,
            partial(whole, source="dgp", metric="coverage", component=f"p{axis}"),
            high=0.5,
            cause="Our prior keeps the kernel from overfitting." if method == OURS else UNKNOWN,
        )
        yield Claim(
            f"In {axis} the bound covers {share:.0%} more of the steps than the interval.",
            "the difference in coverage",
            needs,
            partial(lead_in_coverage, f"p{axis}"),
            *about(share),
            cause="The paper probably means a ratio. No layout, clutter rate or window that we "
            "tried gives 88 points more, while the ratio runs from about 30% to 220% more.",
        )


def _of_the_hybrid(method: str, hybrid: str) -> Iterator[Claim]:
    needs = [under(method, "liu_fig8")]
    others = ["central_gp", "dgp"]
    printed = hybrid == "hybrid_printed"
    cause = "The printed update (50) averages the clutter in." if printed else UNKNOWN
    for statement, quantity, metric in [
        ("The hybrid beats both GP trackers.", "the next NRMSE over its own", "nrmse"),
        (
            "Of the GP trackers, the hybrid varies least between runs.",
            "the next deviation over its own",
            "rmse_std",
        ),
    ]:
        yield Claim(
            statement, quantity, needs, partial(ahead, metric, hybrid, others), 1, cause=cause
        )
    yield Claim(
        "The CPF has the lowest error of all.",
        "the best other NRMSE over its own",
        needs,
        partial(ahead, "nrmse", "cpf", [*others, hybrid]),
        1,
        cause=UNKNOWN if printed else "Our exact update is better than the paper's.",
    )


UPDATES = {"hybrid_printed": "the printed update", "hybrid": "our exact update"}
CLAIMS = [
    Claim(
        "Local GPs train faster than one GP.",
        "the time of one over that of 16",
        ["timing:"],
        speed_up,
        1,
        settings="one thread, the most points of liu_fig2",
    )
]
for _method in METHODS:
    CLAIMS += judged_under("our S1 to S4, windows of 3", *_of_the_tables(_method), variant=_method)
    CLAIMS += judged_under("our S1, clutter 5, RBCM", *_of_the_intervals(_method), variant=_method)
    for _hybrid, _update in UPDATES.items():
        CLAIMS += judged_under(
            "our S1 to S4, clutter 5, windows of 3",
            *_of_the_hybrid(_method, _hybrid),
            variant=f"{_method} and {_update}",
        )
