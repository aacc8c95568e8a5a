"""Liu et al. 2023, section VII."""

from functools import partial

import numpy as np
import pandas as pd

from gpbounds.papers.claims.claim import Claim, about, less, over, weakest
from gpbounds.papers.liu import TABLES
from gpbounds.papers.liu_tables import KEYS, cells
from gpbounds.papers.paper import Arrays, Measured, overall, whole


def paired_ratio(key: str, top: object, bottom: object, *tables: pd.DataFrame) -> Measured:
    """Over cells that differ in `key` alone, which share their runs. The standard error is from
    the spread between the four scenarios, widened by Student's factor for so few."""
    rows = cells(*tables)
    rows = rows if key == "tracker" else rows[rows.tracker == "rbcm"]
    wide = rows.pivot(index=[other for other in KEYS if other != key], columns=key, values="ours")
    if top not in wide or bottom not in wide:
        return Measured(np.nan, np.nan)
    ratios = (wide[top] / wide[bottom]).groupby("scenario").mean()
    return Measured(ratios.mean(), 1.6 * ratios.sem())


def speed_up(times: Arrays) -> Measured:
    seconds = times["seconds"][np.isfinite(times["seconds"][:, 0, 0])][-1]
    ratios = seconds[0] / seconds[2]
    return Measured(ratios.mean(), ratios.std(ddof=1) / np.sqrt(len(ratios)))


def coverage(source: str, table: pd.DataFrame) -> Measured:
    return whole(table, source, "coverage", "position")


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


GPS = ["central_gp", "dgp"]
CLAIMS = [
    Claim(
        "Local GPs train faster than one GP.",
        "the time of one over that of 16",
        ["timing:"],
        speed_up,
        1,
    ),
    Claim(
        "RBCM is ahead of GPoE.",
        "NRMSE of GPoE over RBCM, by more than a rounding",
        TABLES,
        partial(paired_ratio, "tracker", "gpoe", "rbcm"),
        1.02,
    ),
    Claim(
        "The distributed tracker is about as good as the central one.",
        "NRMSE of RBCM over the central GP",
        TABLES,
        partial(paired_ratio, "tracker", "rbcm", "central_gp"),
        high=1.25,
    ),
    Claim(
        "Clutter matters much.",
        "NRMSE at rate 5 over rate 1",
        TABLES,
        partial(paired_ratio, "clutter", 5, 1),
        1.25,
    ),
    Claim(
        "Noise matters little.",
        "NRMSE at 4 m over 1 m",
        TABLES,
        partial(paired_ratio, "noise", 4, 1),
        high=1.25,
    ),
    Claim(
        "The confidence bound holds the target in most steps.",
        "coverage of both axes",
        ["liu_fig4"],
        partial(coverage, "ucb"),
        0.5,
    ),
    Claim(
        "The plain interval misses it in most steps.",
        "coverage of both axes",
        ["liu_fig4"],
        partial(coverage, "dgp"),
        high=0.5,
    ),
    *(
        Claim(
            f"In {axis} the bound covers {share:.0%} more of the steps than the interval.",
            "the difference in coverage",
            ["liu_fig4"],
            partial(lead_in_coverage, f"p{axis}"),
            *about(share),
        )
        for axis, share in [("x", 0.88), ("y", 0.42)]
    ),
    Claim(
        "The hybrid beats both GP trackers.",
        "the next NRMSE over its own",
        ["liu_fig8"],
        partial(ahead, "nrmse", "hybrid", GPS),
        1,
    ),
    Claim(
        "The CPF has the lowest error of all.",
        "the best other NRMSE over its own",
        ["liu_fig8"],
        partial(ahead, "nrmse", "cpf", [*GPS, "hybrid"]),
        1,
    ),
    Claim(
        "Of the GP trackers, the hybrid varies least between runs.",
        "the next deviation over its own",
        ["liu_fig8"],
        partial(ahead, "rmse_std", "hybrid", GPS),
        1,
    ),
]
