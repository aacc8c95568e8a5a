"""GSF-R: only the Gaussian sum filter's heaviest hypothesis (Pishdad and Labeau, eq. 51)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.bank import BANK, Bank, Hypotheses
from gpbounds.estimators.gsf import GaussianSum
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations


@dataclass(frozen=True)
class Heaviest:
    needs: ClassVar[Needs] = BANK

    def block_runs(self, model: Model) -> int:
        return GaussianSum().block_runs(model)

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model, Bank.of(model))

    def _modes(self, bank: Bank, data: Observations, k: int) -> Array:
        return bank.modes[:, None]

    def _filter(self, model: Model, bank: Bank, data: Observations, rng: Stream) -> Estimates:
        estimates = Estimates.from_prior(model, data)
        kept = Hypotheses.from_prior(model, data.start)
        runs = np.arange(data.start.shape[1])[:, None]
        logs = np.empty(data.y.shape[::2])
        for k, y in enumerate(data.y, 1):
            modes = self._modes(bank, data, k)
            updated, logs[k - 1] = bank.step(kept, y, modes, data.shifts_at(k))
            best = updated.weights.argmax(1, keepdims=True)
            kept = Hypotheses(*(part[..., runs, best] for part in updated))
            estimates.mean[k], estimates.cov[k] = kept.means[..., 0], kept.covs[..., 0]
        return replace(estimates, log_likelihood=logs)
