"""Pishdad and Labeau, section IV."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.papers.claims.claim import MARGIN, UNKNOWN, Claim, about, judged_under
from gpbounds.papers.paper import Measured, overall, select
from gpbounds.papers.pishdad import GAINS, best_of, curves_of, decibels, divergences

PRINTED = {1: (2.0352, 1.2), 2: (1.9980, 1.5), 3: (2.6255, 1.6)}  # divergence, crossover


def process_divergence(table: pd.DataFrame) -> Measured:
    return Measured(
        *overall(table, "model", "divergence", "process_noise")[["value", "se"]].iloc[0]
    )


def _last_crossing(x: Array, excess: Array) -> float:
    above = np.flatnonzero(excess > 0)
    if not len(above) or above[-1] == len(x) - 1:
        return float(x[-1 if len(above) else 0])
    i = above[-1]
    return float(x[i] + (x[i + 1] - x[i]) * excess[i] / (excess[i] - excess[i + 1]))


def crossover(table: pd.DataFrame) -> Measured:
    simulated, se = decibels(table, "gsf_r", "rmse")
    x = divergences(table)
    excess = simulated - decibels(table, "lmmse", "upper_bound")[0]
    low, middle, high = (_last_crossing(x, excess + z * se) for z in (-MARGIN, 0, MARGIN))
    return Measured(middle, max(high - middle, middle - low) / MARGIN)


def peak(table: pd.DataFrame) -> Measured:
    """Its margin reaches the neighbours of all the points that could be the highest."""
    values, se = decibels(table, "gsf", "rmse")
    x = divergences(table)
    tied = np.flatnonzero(values + 2 * se >= (values - 2 * se).max())
    top = x[values.argmax()]
    low, high = x[max(tied[0] - 1, 0)], x[min(tied[-1] + 1, len(x) - 1)]
    return Measured(top, max(top - low, high - top) / MARGIN)


def posterior_below_matched(*tables: pd.DataFrame) -> Measured:
    ratios: list[float] = []
    for table in tables:
        last = table[table.k == table.k.max()]
        posterior, matched = (
            select(last, s, "lower_bound").value.to_numpy() for s in ("pcrb", "matched")
        )
        ratios += list((posterior / matched)[divergences(table) > 1])
    return Measured(min(ratios), 0)


def _widest(gaps: Iterator[tuple[Array, Array]]) -> Measured:
    return max(Measured(gap.max(), se[gap.argmax()]) for gap, se in gaps)


def above_the_lower(*tables: pd.DataFrame) -> Measured:
    pairs = ((decibels(t, "gsf", "rmse"), decibels(t, "matched", "lower_bound")[0]) for t in tables)
    return _widest((value - bound, se) for (value, se), bound in pairs)


def below_the_upper(*tables: pd.DataFrame) -> Measured:
    def gap(table: pd.DataFrame) -> tuple[Array, Array]:
        (best, se), (heaviest, its_se) = (decibels(table, s, "rmse") for s in ("gsf", "gsf_r"))
        upper = np.minimum(heaviest, decibels(table, "lmmse", "upper_bound")[0])
        return upper - best, np.hypot(se, np.where(upper == heaviest, its_se, 0))

    return _widest(map(gap, tables))


def headroom(table: pd.DataFrame) -> Measured:
    """What the filter at the range's upper end is known to gain on the paper's, at the most."""
    rooms, low, high = (
        overall(table, source, metric)
        for source, metric in [
            ("gsf", "headroom"),
            ("best", "lower_bound"),
            ("best", "upper_bound"),
        ]
    )
    widths = np.maximum(1, high.value.to_numpy() / low.value.to_numpy())
    gains = 1 - (1 - rooms.value.to_numpy()) * widths
    return Measured(gains.max(), (rooms.se.to_numpy() * widths)[gains.argmax()])


def _under(gain: str) -> Iterator[Claim]:
    needs = [curves_of(number, gain) for number in PRINTED]
    cause = "The paper's results follow from the gain [dt², dt]." if gain == "printed" else UNKNOWN
    for (number, (_, crossing)), need in zip(PRINTED.items(), needs, strict=True):
        yield Claim(
            f"Model {number}: past a divergence of {crossing}, GSF-R is the tighter bound.",
            "where the simulated GSF-R falls below the Kalman filter",
            [need],
            crossover,
            *about(crossing),
            cause=cause,
        )
        yield Claim(
            f"Model {number}: the error peaks at a divergence of 0.5 to 1.",
            "where the Gaussian sum filter peaks",
            [need],
            peak,
            0.5,
            1,
            cause=cause,
        )
    yield Claim(
        "Past a divergence of 1 the posterior bound is below the matched one.",
        "their least ratio at the last step",
        needs,
        posterior_below_matched,
        high=0.999,
        cause="It cannot be: a mixture has no more information than its equal clusters.",
    )
    yield Claim(
        "The error is at most 20 dB above the lower bound.",
        "the widest gap (dB)",
        needs,
        above_the_lower,
        high=20,
        cause=("In part the gain. " if gain == "printed" else "")
        + "The gap depends on the horizon and the prior, which the paper does not give. With the "
        "gain [dt², dt] it is below 20 dB for 20 steps or fewer, for a wide prior, or for the "
        "position alone.",
    )
    yield Claim(
        "The error is at most 10 dB below the upper bound.",
        "the widest gap (dB)",
        needs,
        below_the_upper,
        high=10,
    )
    yield Claim(
        "Model 1: the Gaussian sum filter is the MMSE filter.",
        "the largest share of its RMSE that a better filter takes off",
        [best_of(1, gain)],
        headroom,
        high=0.05,
        cause="It merges its hypotheses at each step, and so forgets them.",
    )


SETTINGS = "prior N(0, I), our separations"
CLAIMS = [
    *(
        Claim(
            f"Model {number}: the process noise has divergence {divergence:.4f}.",
            "by quadrature",
            [f"pishdad_fig{number}"],
            process_divergence,
            divergence - 0.01,
            divergence + 0.01,
            settings="either gain",
            cause="The paper's footnote swaps models 1 and 2.",
        )
        for number, (divergence, _) in PRINTED.items()
    ),
    *(
        claim
        for gain, words in GAINS.items()
        for claim in judged_under(SETTINGS, *_under(gain), variant=words)
    ),
]
