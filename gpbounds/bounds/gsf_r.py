"""The error of GSF-R as an upper bound (Pishdad and Labeau, eq. 71), and the one-step MMSE (25).

Both are exact for one step from a Gaussian prior, so at step 1. Each later step takes the error
of the step before for a Gaussian with the same covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.bounds.analytic import Analytic
from gpbounds.bounds.one_step import ModeUpdates, heaviest_error, minimum_error
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.errors import InputError
from gpbounds.estimators.bank import BANK, Bank
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.models.needs import Need, Needs

MOST_MODES = 144
FEW_MODES = Need(
    f"at most {MOST_MODES} pairs of clusters",
    lambda model: Bank.of(model).modes.shape[1] <= MOST_MODES,
)


def carried_squares(model: Model, steps: int, error: Callable[[ModeUpdates], Matrix]) -> Array:
    bank = Bank.of(model)
    cov = model.prior.cov
    variances = np.tile(np.diag(cov), (steps + 1, 1))
    for k in range(1, steps + 1):
        before = cov
        cov = error(ModeUpdates.after(bank, cov))
        if not np.abs(cov).max() < 1e150:
            raise InputError(f"The bound overflows at step {k}. Use fewer steps.")
        variances[k] = np.diag(cov)
        if np.allclose(cov, before, rtol=1e-13, atol=0):
            variances[k:] = variances[k]
            break
    return membership(model) @ variances[:, :, None]


@dataclass(frozen=True)
class HeaviestError(Analytic):
    needs: ClassVar[Needs] = (
        *Analytic.needs,
        *BANK,
        Need("a scalar measurement", lambda model: model.measurement.size == 1),
        FEW_MODES,
    )

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        return [
            Curve("upper_bound", carried_squares(model, steps, heaviest_error)),
            Curve("one_step_mmse", carried_squares(model, steps, minimum_error)),
        ]
