"""The extended Kalman filter. Noise of any kind enters by its mean and covariance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import scan
from gpbounds.codegen.terms import Program, formula_for
from gpbounds.compiled.roots import multiply
from gpbounds.distributions.protocols import Capable
from gpbounds.estimators.ekf_formula import ekf_step
from gpbounds.estimators.kalman import Image, kalman_filter
from gpbounds.estimators.protocol import BATCH, Estimates, Filter
from gpbounds.models.model import Model
from gpbounds.models.needs import MOMENTS, SLOPES, Needs
from gpbounds.models.simulation import Observations


def tangent(conditional: Capable, mean: Array, root: Array, k: int) -> Image:
    x = mean[:, :, None]
    centre, noise = conditional.moments(x, k)
    spread, sizes = multiply(
        np.ascontiguousarray(conditional.sensitivity(x, k).slope[..., 0]), root
    )
    return Image(root, centre[..., 0], spread, sizes, np.ascontiguousarray(noise[..., 0]))


def _compiled_filter(model: Model, program: Program, data: Observations) -> Estimates:
    """A run that meets NaN is done again step by step, where the functions say what is wrong."""
    found, (states, runs) = Estimates.from_prior(model, data), data.start.shape
    root = np.linalg.qr(np.pad(model.prior.root.T, [(0, states), (0, 0)]))[1].T
    carry = np.vstack([data.start, np.tile(root[np.tril_indices(states)][:, None], runs)])
    stored = found.mean[1:], found.cov[1:].reshape(len(data.y), -1, runs)
    if not scan(program, [data.y], stored, carry)[1]:
        odd = ~np.isfinite(np.hstack(stored)).all((0, 1))
        again = Observations(*(np.ascontiguousarray(a[..., odd]) for a in (data.start, data.y)))
        stepwise = kalman_filter(model, tangent, again)
        found.mean[..., odd], found.cov[..., odd] = stepwise.mean, stepwise.cov
    return found


@dataclass(frozen=True)
class ExtendedKalman:
    needs: ClassVar[Needs] = MOMENTS, SLOPES

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> Filter:
        program = formula_for(ekf_step, model) if model.compiled else None
        if program is None:
            return lambda data, rng: kalman_filter(model, tangent, data)
        return lambda data, rng: _compiled_filter(model, program, data)
