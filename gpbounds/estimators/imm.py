"""The interacting multiple model filter of Blom and Bar-Shalom, with an extended filter a mode."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from gpbounds.arrays import Array
from gpbounds.compiled.roots import add_noise
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import HasMoments, HasSlope, can
from gpbounds.distributions.switching import Switching
from gpbounds.estimators.ekf import tangent
from gpbounds.estimators.kalman import Stepper, prior_root
from gpbounds.estimators.protocol import BATCH, Estimates, Filter
from gpbounds.models.model import Model
from gpbounds.models.needs import Need, Needs
from gpbounds.models.simulation import Observations


def _is_smooth(model: Model) -> bool:
    assert isinstance(model.transition, Switching)
    parts = *model.transition.parts, model.measurement
    return all(can(part, HasMoments) and can(part, HasSlope) for part in parts)


def _merged(weights: Array, means: Array, roots: Array) -> tuple[Array, Array]:
    """The mean and the root of a mixture. All have the modes first and the runs last."""
    mean = np.einsum("mr,mar->ar", weights, means)
    columns = (
        np.concatenate([roots, (means - mean)[:, :, None]], 2) * np.sqrt(weights)[:, None, None]
    )
    spread = np.ascontiguousarray(np.concatenate(list(columns), axis=1))
    return mean, add_noise(spread, np.zeros_like(mean), np.zeros((len(mean), 0, 1)))


@dataclass(frozen=True)
class InteractingModels:
    needs: ClassVar[Needs] = (
        Need("a Switching transition", lambda model: isinstance(model.transition, Switching)),
        Need("modes and a measurement that have means, covariances and slopes", _is_smooth),
    )

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model)

    def _filter(self, model: Model, data: Observations, rng: Stream) -> Estimates:
        motion, estimates = model.transition, Estimates.from_prior(model, data)
        assert isinstance(motion, Switching)
        filters = [Stepper(part, model.measurement, tangent, True) for part in motion.parts]
        weights = np.tile(motion.initial[:, None], data.start.shape[1])
        means = np.array([data.start] * len(weights))
        roots = np.array([prior_root(model, data.start)] * len(weights))
        with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
            for k, y in enumerate(data.y, 1):
                # By mode now and mode before. The floor keeps a mode that nothing leads to defined.
                joint = motion.chain.T[:, :, None] * weights + 1e-300
                steps = [
                    step(*_merged(w / w.sum(0), means, roots), y, k)
                    for step, w in zip(filters, joint, strict=True)
                ]
                means, roots, logs = map(np.array, zip(*steps, strict=True))
                weights = softmax(np.log(joint.sum(1)) + logs, axis=0)
                estimates.mean[k], root = _merged(weights, means, roots)
                estimates.cov[k] = np.einsum("acr,bcr->abr", root, root)
        return estimates
