"""The error of the matched filter: a lower bound on the best (Pishdad and Labeau, eq. 45).

Where the clusters' covariances differ, the filter's own depends on all past clusters, so it is
averaged over the runs. Carrying the average through the recursion would give too much.
"""

from dataclasses import dataclass

import numpy as np

from gpbounds.bounds.analytic import Analytic, kalman_squares
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.bank import Bank
from gpbounds.estimators.matched import Matched
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.models.needs import is_linear
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class MatchedError(Analytic):
    def is_exact(self, model: Model) -> bool:
        if not is_linear(model):  # Its functions have not been traced yet.
            return False
        bank = Bank.of(model)
        return all((part.roots == part.roots[..., :1]).all() for part in (bank.motion, bank.sensor))

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        estimates = Matched().prepare(model, len(tracks.x) - 1)(tracks.observations, Stream.of(0))
        return {"variances": np.einsum("kaar->kar", estimates.cov)}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        if self.is_exact(model):
            squares = kalman_squares(model, steps, lambda noise: noise.clusters[0][1])
        else:
            squares = membership(model) @ means["variances"]
        return [Curve("lower_bound", squares)]
