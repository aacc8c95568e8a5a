"""The real and the claimed errors of a trial, on the blocks that its fits have not seen."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.grades import at_usual_claim
from gpbounds.repairs.scores import READINGS, TRUTH
from gpbounds.repairs.trials import HeldOut

CHANCE = 3  # standard errors. Errors last from one block to the next, so two are too few.
FAR = 5  # times the median


class Claim(NamedTuple):
    real: float  # the RMS error
    claimed: float
    se: float  # of the logarithm of their ratio

    @property
    def ratio(self) -> float:
        return self.real / self.claimed

    def is_untrue(self, factor: float) -> bool:
        """Whether it is off by the factor, either way, and by more than chance."""
        return abs(np.log(self.ratio)) > max(np.log(factor), CHANCE * self.se)


def _claim(real: Array, claimed: Array) -> Claim | None:
    """From each block's part of the two mean squares."""
    if not (0 < real.sum() < np.inf and 0 < claimed.sum() < np.inf):
        return None
    spread = np.linalg.norm(real / real.sum() - claimed / claimed.sum()) / 2
    se = float(spread) if len(real) > 2 else np.inf
    return Claim(float(real.sum()) ** 0.5, float(claimed.sum()) ** 0.5, se)


def claims_on_truth(held_out: HeldOut, components: Mapping[str, Sequence[int]]) -> dict[str, Claim]:
    """Return those of the components that have a truth, each with its rows in a covariance."""
    claims = {}
    for name, rows in components.items():
        counts = held_out.counts[TRUTH][:, rows]
        if counts.sum(0).all():
            parts = held_out.squares[TRUTH][:, :, rows] @ (1 / counts.sum(0))
            claims[name] = _claim(*parts[:, counts.any(1)])
    return {name: claim for name, claim in claims.items() if claim}


def claims_after_gaps(
    held_out: HeldOut, groups: Mapping[str, Sequence[int]], with_outliers: Collection[str]
) -> dict[str, Claim]:
    """Return those for one reading of each group. An outlier is no error of the prediction."""
    claims = {}
    for name, rows in groups.items():
        counts = held_out.counts[READINGS][:, rows].sum(1)
        squares = held_out.squares[READINGS][:, :, rows].sum(2)[:, counts > 0] / counts[counts > 0]
        if counts.any() and np.isfinite(squares).all():
            real, claimed = np.sqrt(squares)
            is_kept = real / claimed <= FAR * np.median(real / claimed)
            kept = is_kept if name in with_outliers else slice(None)
            claims[name] = Claim(*at_usual_claim(real[kept], claimed[kept]))
    return claims
