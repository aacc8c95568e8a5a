"""How far a forecast misses on another day, route or device.

A survey cannot tell that of itself, so it was measured on public ones, by
`python -m scripts.bench.transfer`, and is kept in `misses.csv`. The log of the outcome over the
forecast is taken to scatter about zero, with the forecast's own standard error and one more
deviation that all sites share.
"""

import csv
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.9
METRICS = "rmse", "median_error", "p90_error"
# Of Student's t. The median is mostly close and now and then far off, and its misses are likeliest
# with 4. For the others heavy tails fit no better, and hold fewer outcomes of a site left out.
DEGREES_OF_FREEDOM = 1e6, 4, 1e6
# For each pair of training and test data at a site: that log for each metric, and then each
# forecast's relative standard error.
Misses = Mapping[str, Sequence[Sequence[float]]]
MISSES_FILE = Path(__file__).with_name("misses.csv")
COLUMNS = *METRICS, *(f"{metric}_se" for metric in METRICS)


def read_misses(path: Path = MISSES_FILE) -> Misses:
    misses: dict[str, list[list[float]]] = {}
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            misses.setdefault(row["site"], []).append([float(row[name]) for name in COLUMNS])
    return misses


def write_misses(misses: Misses, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["site", *COLUMNS])
        writer.writerows([site, *row] for site, rows in misses.items() for row in rows)


def margins_of(misses: Misses) -> dict[str, float]:
    """For each metric, the shared part of a miss that is passed only 1 - CONFIDENCE of the time.

    Its scale is that of the greatest likelihood, in which each site counts the same.
    """
    rows = np.array([row for pairs in misses.values() for row in pairs])
    weights = np.array([1 / len(pairs) for pairs in misses.values() for _ in pairs])
    tried = np.linspace(0.01, 2, 400)
    dofs = np.array(DEGREES_OF_FREEDOM)
    variances = tried[:, None, None] ** 2 + rows[:, len(METRICS) :] ** 2
    squares = rows[:, : len(METRICS)] ** 2 / variances
    costs = weights @ (np.log(variances) + (dofs + 1) * np.log1p(squares / dofs))
    widths = tried[costs.argmin(0)] * stdtrit(dofs, (1 + CONFIDENCE) / 2)
    return dict(zip(METRICS, widths.tolist(), strict=True))


@cache
def margins() -> dict[str, float]:
    return margins_of(read_misses())
