"""The Gaussian sum filter (Pishdad and Labeau, section II-A).

The paper's filter merges its hypotheses into one after each step, and so forgets them. With more
`components` it keeps those that matter most, and approaches the true minimum.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.merging import group, merge
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import square_roots
from gpbounds.errors import check_count
from gpbounds.estimators.bank import BANK, Bank, Hypotheses
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.model import Model
from gpbounds.models.needs import Need, Needs
from gpbounds.models.simulation import Observations

BLOCK_HYPOTHESES, MOST_HYPOTHESES = 16_000, 1_000_000


def _features(bank: Hypotheses, covs: Array) -> Array:
    """Coordinates in which the squared distance is about twice the divergence of two hypotheses."""
    within = np.einsum("abrh,rh->rab", covs, bank.weights)
    scale = np.sqrt(np.einsum("raa->ar", within))[:, :, None] + 1e-150
    correlation = within / scale.swapaxes(0, 1) / scale.transpose(1, 2, 0)
    whitener = np.linalg.inv(np.linalg.cholesky(correlation + 1e-9 * np.eye(len(scale))))
    widths = np.log(np.einsum("aarh->arh", covs) / scale**2 + 1e-30) / np.sqrt(2)
    return np.concatenate([np.einsum("rab,brh->arh", whitener, bank.means / scale), widths])


@dataclass(frozen=True)
class GaussianSum:
    components: int = 1
    advice: ClassVar[str] = "It merges hypotheses that matter: raise estimator.gsf.components."

    def __post_init__(self) -> None:
        check_count("estimator.gsf.components", self.components, 10_000)

    def _hypotheses(self, model: Model) -> int:
        parts: list[Any] = [model.transition, model.measurement]
        return self.components * math.prod(len(part.noise.clusters) for part in parts)

    @property
    def needs(self) -> Needs:
        text = f"components times pairs of clusters to be at most {MOST_HYPOTHESES:,}"
        return *BANK, Need(text, lambda model: self._hypotheses(model) <= MOST_HYPOTHESES)

    def block_runs(self, model: Model) -> int:
        return min(BATCH, BLOCK_HYPOTHESES // self._hypotheses(model))

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model, Bank.of(model))

    def _filter(self, model: Model, bank: Bank, data: Observations, rng: Stream) -> Estimates:
        estimates = Estimates.from_prior(model, data)
        kept = Hypotheses.from_prior(model, data.start)
        logs = np.empty(data.y.shape[::2])
        for k, y in enumerate(data.y, 1):
            updated, logs[k - 1] = bank.step(kept, y, bank.modes[:, None], data.shifts_at(k))
            covs = updated.covs
            together = np.zeros(updated.weights.shape, np.int64)
            weights, means, merged = merge(updated.weights, updated.means, covs, together, 1)
            estimates.mean[k], estimates.cov[k] = means[..., 0], merged[..., 0]
            count = min(self.components, updated.weights.shape[1])
            if count > 1:
                groups = group(updated.weights, _features(updated, covs), count)
                weights, means, merged = merge(updated.weights, updated.means, covs, groups, count)
            kept = Hypotheses(weights, means, square_roots(merged))
        return replace(estimates, log_likelihood=logs)
