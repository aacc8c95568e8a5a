"""Confidence bounds on the distributed GP tracker's error (Liu et al. 2023, Theorems 1 to 3)."""

from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.tracker import DEVIATION, EXPERTS, MEAN, PULL, VARIANCE
from gpbounds.gp.committee import check_confidence, deviations
from gpbounds.network.model import NETWORK


def _covers(errors: Array, limits: Array) -> Array:
    """Whether the errors are within their limits: px, py, and both, for `position` and `all`."""
    inside = errors <= limits
    both = inside.all(1, keepdims=True)
    return np.concatenate([inside, both, both], axis=1)


def _lengths(values: Array) -> Array:
    both = np.linalg.norm(values, axis=1, keepdims=True)
    return np.concatenate([values, both, both], axis=1)


@dataclass(frozen=True)
class Confidence:
    confidence: float = 0.997
    needs = (NETWORK,)

    def __post_init__(self) -> None:
        check_confidence("bound.ucb.confidence", self.confidence)

    def terms(self, reports: Array, truth: Array) -> dict[str, Array]:
        """The terms (steps + 1, components, runs) by "source metric", from the reports of `dgp`."""
        errors = np.abs(reports[MEAN] - truth)
        plain = 3 * np.sqrt(reports[VARIANCE])
        k = np.arange(len(truth))[:, None, None]

        def limit(events: Array) -> Array:
            return deviations(events, self.confidence) * reports[DEVIATION] + reports[PULL]

        # Theorem 3 shares the risk out over all steps from the first, as 6 / (pi k)^2.
        step = limit(reports[EXPERTS])
        lasting = limit(reports[EXPERTS] * (np.pi * k.clip(1)) ** 2 / 6)
        error_sum, limit_sum = (np.cumsum(values * (k > 0), axis=0) for values in (errors, lasting))
        return {
            "ucb coverage": _covers(errors, step),
            "ucb width": _lengths(2 * step),
            "ucb cumulative_bound": _lengths(limit_sum),
            "ucb cumulative_coverage": _covers(error_sum, limit_sum),
            "dgp coverage": _covers(errors, plain),
            "dgp width": _lengths(2 * plain),
            "dgp cumulative_error": _lengths(error_sum),
        }
