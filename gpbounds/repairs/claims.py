"""The real and the claimed errors of a trial, on the blocks that its fits have not seen."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.repairs.trials import HeldOut


class Claim(NamedTuple):
    real: float  # the RMS error
    claimed: float
    se: float  # of the logarithm of their ratio

    @property
    def ratio(self) -> float:
        return self.real / self.claimed

    def is_untrue(self, factor: float) -> bool:
        """Whether it is off by the factor, either way, and by more than chance."""
        return abs(np.log(self.ratio)) > max(np.log(factor), 2 * self.se)


def claims_of(
    held_out: HeldOut, part: int, components: Mapping[str, Sequence[int]]
) -> dict[str, Claim]:
    """Return those of the components that were scored, each with its rows in that `part`."""
    claims = {}
    for name, rows in components.items():
        counts = held_out.counts[part][:, rows]
        # The states of a component go together, and the readings of a group each by itself.
        if not (counts.sum(0).all() if part else counts.any()):
            continue
        weights = 1 / counts.sum(0) if part else np.full(len(rows), 1 / counts.sum())
        real, claimed = (held_out.squares[part][:, :, rows] @ weights)[:, counts.any(1)]
        if 0 < real.sum() < np.inf and 0 < claimed.sum() < np.inf:
            spread = np.linalg.norm(real / real.sum() - claimed / claimed.sum()) / 2
            se = float(spread) if len(real) > 2 else np.inf
            claims[name] = Claim(float(real.sum()) ** 0.5, float(claimed.sum()) ** 0.5, se)
    return claims
