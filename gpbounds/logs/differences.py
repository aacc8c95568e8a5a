"""Central differences of a log likelihood, with steps that suit its curvature in any units.

The points of one round are evaluated together, since a Kalman filter runs them side by side.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.likelihood import Likelihood, totals

FIRST_STEP = 1e-3
LONGEST_STEP = 1e40  # of a parameter without limits, before it counts as having no effect
MOST_ROUNDS, MOST_CHANGE = 30, 1e6  # of a step: the rounds, and the factor in one
LEAST_FALL = 1e-10  # as a share of the log likelihood, which is far above its own rounding


class Neighbourhood(NamedTuple):
    """The log likelihood about a point, as a function of some offsets from it."""

    terms: Callable[[Array], Array]  # from offsets (points, size) to (steps, points)
    resolution: Array  # the least change of each offset that rounding lets through
    widest: Array  # the longest step along each

    @classmethod
    def of(cls, likelihood: Likelihood, at: Array, widest: float) -> "Neighbourhood":
        """Along the parameters' coordinates. `widest` is for those with limits, in e-folds."""
        parameters = likelihood.parameters
        return cls(
            lambda offsets: likelihood.terms(at + offsets),
            parameters.resolution(at),
            np.where(parameters.limited, widest, LONGEST_STEP),
        )

    def along(self, i: int) -> "Neighbourhood":
        axis = np.eye(len(self.widest))[i]
        return Neighbourhood(
            lambda offsets: self.terms(offsets * axis), self.resolution[[i]], self.widest[[i]]
        )

    def exact(self, steps: Array) -> Array:
        """Return the nearest steps that rounding does not change."""
        steps = np.minimum(steps, self.widest)
        whole = np.rint(steps / self.resolution).clip(1) * self.resolution
        return np.where(steps < 1e6 * self.resolution, whole, steps)


class Differences(NamedTuple):
    near: Neighbourhood
    steps: Array
    value: float
    rises: Array  # (2, size): a step ahead and a step behind, less the value
    scores: Array  # (steps of the logs, size): the slope of each step's term

    @classmethod
    def measure(
        cls, near: Neighbourhood, steps: Array, width: float, slack: float = 8
    ) -> "Differences":
        """Change each of the `steps` until it is `width` standard errors, within a factor."""
        size = len(steps)
        centre = near.terms(np.zeros((1, size)))
        value = float(totals(centre)[0])
        wanted_fall = max(width**2, LEAST_FALL * abs(value))
        measured = cls(
            near, steps.copy(), value, np.zeros((2, size)), np.zeros((len(centre), size))
        )
        too_short, too_long = np.zeros(size), np.full(size, np.inf)
        steps, unsettled = near.exact(steps), np.arange(size)
        for attempt in range(MOST_ROUNDS if np.isfinite(value) else 0):
            moves = np.diag(steps)[unsettled]
            changes = near.terms(np.vstack([moves, -moves])) - centre
            ahead, behind = np.split(changes, 2, axis=1)
            wishes = steps.copy()
            for column, i in enumerate(unsettled):
                rises = totals(np.column_stack([ahead[:, column], behind[:, column]]))
                fall = abs(rises.sum())
                # Without any effect, a parameter that has no limits keeps the step that it had.
                if np.isfinite(fall) and (rises.any() or near.widest[i] < LONGEST_STEP):
                    measured.steps[i], measured.rises[:, i] = steps[i], rises
                    measured.scores[:, i] = (ahead - behind)[:, column] / (2 * steps[i])
                if fall > wanted_fall:
                    too_long[i] = steps[i]
                else:
                    too_short[i] = steps[i]
                factor = (
                    np.sqrt(wanted_fall / fall) if np.isfinite(fall) else 30.0 ** -(1 + attempt)
                )
                if not 1 / slack < factor < slack and too_long[i] > slack * too_short[i]:
                    wishes[i] *= np.clip(factor, 1 / MOST_CHANGE, MOST_CHANGE)
                    if not too_short[i] < wishes[i] < too_long[i]:
                        wishes[i] = np.sqrt(too_short[i] * too_long[i])
            wishes = near.exact(wishes)
            unsettled = np.flatnonzero(np.abs(np.log(wishes / steps)) > 0.1)
            steps = wishes
            if not len(unsettled):
                break
        return measured

    @property
    def gradient(self) -> Array:
        return (self.rises[0] - self.rises[1]) / (2 * self.steps)

    @property
    def curvatures(self) -> Array:
        return -self.rises.sum(0) / self.steps**2

    def guess_information(self) -> Array:
        """Return each direction's own curvature, with the correlations of the scores."""
        outer = self.scores.T @ self.scores
        sizes = np.sqrt(np.diag(outer)) + 1e-150
        own = np.sqrt(np.abs(self.curvatures))
        return outer / sizes / sizes[:, None] * own * own[:, None]

    def measure_information(self) -> Array:
        """Return minus the Hessian, from two more points for each pair of directions."""
        information, moves = np.diag(self.curvatures), np.diag(self.steps)
        pairs = list(combinations(range(len(moves)), 2))
        if not pairs:
            return information
        offsets = np.array([sign * (moves[i] + moves[j]) for i, j in pairs for sign in (1, -1)])
        rises = (totals(self.near.terms(offsets)) - self.value).reshape(-1, 2).sum(1)
        for (i, j), rise in zip(pairs, rises, strict=True):
            cross = (self.rises[:, [i, j]].sum() - rise) / (2 * self.steps[i] * self.steps[j])
            information[i, j] = information[j, i] = cross if np.isfinite(cross) else 0
        return information

    def measure_rounding(self) -> float:
        """Return the standard deviation of one value's rounding, by a third difference."""
        # Unevenly, since noises that all change by one factor leave a filter's means as they are.
        direction = self.steps * np.cos(2.4 * np.arange(len(self.steps)))
        terms = self.near.terms(np.outer([0, -1, 1, 2], direction))
        rounding = float(np.linalg.norm(terms @ [3, -1, -3, 1])) / 20**0.5
        smooth = 50 * np.abs(self.rises.sum(0)).max() ** 1.5 / len(terms)  # what skew may add
        return rounding if smooth < rounding < np.inf else 0
