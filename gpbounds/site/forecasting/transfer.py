"""How far a forecast misses on another day, route or device.

A survey cannot tell that of itself, so it was measured on public ones, by
`python -m scripts.bench.transfer`. The log of the outcome over the forecast is taken to scatter
about zero, with the forecast's own standard error and one more deviation that all sites share.
"""

from collections.abc import Mapping, Sequence
from functools import cache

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
MISSES: Misses = {
    "ble-office": [
        (-0.27, -0.3, -0.15, 0.19, 0.22, 0.25),
        (0.12, 0.14, 0.05, 0.1, 0.13, 0.21),
        (0.11, 0.01, -0.1, 0.06, 0.06, 0.13),
        (-0.12, -0.13, -0.12, 0.15, 0.06, 0.21),
    ],
    "rtt-library": [(0.02, -0.03, -0.02, 0.08, 0.14, 0.08), (-0.19, -0.1, -0.27, 0.14, 0.11, 0.16)],
    "ftm-office": [(-0.08, 0.0, 0.12, 0.29, 0.19, 0.24), (-0.93, -0.33, -0.84, 0.44, 0.1, 0.56)],
    "ble-mall": [(0.1, 0.37, 0.08, 0.07, 0.06, 0.11), (0.99, 0.32, 1.08, 0.24, 0.13, 0.48)],
    "uwb-outdoor": [(-1.11, -0.25, -1.35, 0.28, 0.15, 0.66), (-0.6, -0.07, -0.55, 0.38, 0.1, 0.47)],
    "ble-library": [
        (-0.12, 0.04, -0.18, 0.05, 0.16, 0.03),
        (0.29, 0.43, 0.1, 0.05, 0.03, 0.05),
        (-0.47, -0.28, -0.54, 0.05, 0.16, 0.03),
        (0.83, 1.13, 0.68, 0.05, 0.07, 0.09),
    ],
}


def margins_of(misses: Misses) -> dict[str, float]:
    """For each metric, the shared part of a miss that is passed only 1 - CONFIDENCE of the time.

    Its scale is that of the greatest likelihood, in which each site counts the same.
    """
    rows = np.array([row for pairs in misses.values() for row in pairs])
    weights = np.array([1 / len(pairs) for pairs in misses.values() for _ in pairs])
    tried, dofs = np.linspace(0.01, 2, 400), np.array(DEGREES_OF_FREEDOM)
    variances = tried[:, None, None] ** 2 + rows[:, len(METRICS) :] ** 2
    squares = rows[:, : len(METRICS)] ** 2 / variances
    costs = weights @ (np.log(variances) + (dofs + 1) * np.log1p(squares / dofs))
    found = tried[costs.argmin(0)] * stdtrit(dofs, (1 + CONFIDENCE) / 2)
    return dict(zip(METRICS, found.tolist(), strict=True))


@cache
def margins() -> dict[str, float]:
    return margins_of(MISSES)
