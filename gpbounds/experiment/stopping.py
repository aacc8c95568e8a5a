"""When a run to a precision may stop."""

import numpy as np
import pandas as pd

from gpbounds.experiment.sums import GROUPS

ERRORS_AND_BOUNDS = r"rc?mse|.*_bound|approximation|one_step_mmse|.*_error(_lower|_upper)?"
FEWEST_RUNS = 4 * GROUPS  # with fewer, a standard error is often small by chance
GROWTH = 1.1


def worst_precision(metrics: pd.DataFrame) -> float:
    """The largest relative standard error, over all steps and components."""
    rows = metrics[
        metrics.metric.str.fullmatch(ERRORS_AND_BOUNDS)
        & metrics.value.between(0, np.inf, "neither")
    ]
    return float(np.nan_to_num(rows.se / rows.value, nan=np.inf).max(initial=0))


def may_stop_at(runs: int, block: int) -> bool:
    """Whether the precision is checked after so many runs.

    These are the same few totals every time, so an interrupted job stops where a whole one does.
    """
    blocks = -(-FEWEST_RUNS // block)
    while blocks * block < runs:
        blocks = max(blocks + 1, int(blocks * GROWTH))
    return blocks * block == runs
