"""Choosing the nodes to keep by their held-out error."""

import math
from itertools import combinations

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.site.forecasting.forecast import figures, with_error
from gpbounds.site.forecasting.validation import Validation

MOST_SETS = 80
RIDGE = 2.0


def _some_sets(nodes: int, count: int) -> list[list[int]]:
    """All sets of `count` nodes, or some at random if they are too many."""
    if math.comb(nodes, count) <= MOST_SETS:
        return list(map(list, combinations(range(nodes), count)))
    rng = np.random.default_rng(0)
    return [sorted(rng.permutation(nodes)[:count].tolist()) for _ in range(MOST_SETS)]


def _of_the_best_nodes(members: Array, losses: Array) -> Array:
    """The set of the nodes whose presence lowers the log loss most, by ridge regression."""
    x = members - members.mean(0)
    y = np.log(losses) - np.log(losses).mean()
    effects = np.linalg.solve(x.T @ x + RIDGE * np.eye(x.shape[1]), x.T @ y)
    return effects.argsort(kind="stable").argsort() < members[0].sum()


def best_held_out(
    validation: Validation, promising: list[list[int]]
) -> tuple[list[int], list[pd.DataFrame]]:
    """The set with the least held-out error, and rows of the errors before and after.

    Each fold is scored with the set that the other folds choose, so choosing flatters nothing.
    """
    owners = validation.held.site.survey.nodes.owners
    folds = len(validation.held.split.folds)
    nodes = np.arange(owners.max() + 1)
    known = dict[bytes, Array]()

    def losses_of(chosen: Array) -> Array:
        if chosen.tobytes() not in known:
            errors = validation.errors_with([chosen[owners]] * folds, scoring=False)
            known[chosen.tobytes()] = np.array([own.sum() for own in errors])
        return known[chosen.tobytes()]

    sets = promising + _some_sets(len(nodes), len(promising[0]))
    members = np.array([np.isin(nodes, chosen) for chosen in sets])

    def best_on(counted: Array) -> Array:
        losses = np.array([losses_of(chosen) @ counted for chosen in members])
        rivals = members[losses.argmin()], _of_the_best_nodes(members, losses)
        return min(rivals, key=lambda chosen: losses_of(chosen) @ counted)

    each = [best_on(others)[owners] for others in 1 - np.eye(folds)]
    trial = validation.trial
    stages = {
        "before": validation.rich_errors,
        "after": np.concatenate(validation.errors_with(each)),
    }
    rows = [
        whole_run_row(stage, metric, "position", *with_error(figure, errors, trial.folds))
        for stage, errors in stages.items()
        for metric, figure in figures(1).items()
        if metric != "share_within"
    ]
    return np.flatnonzero(best_on(np.ones(folds))).tolist(), rows
