"""The interacting multiple model filter of Blom and Bar-Shalom, with an extended filter a mode."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.steered import steered
from gpbounds.distributions.switching import Switching
from gpbounds.estimators.pda import Associating, is_smooth
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.estimates import Estimates, Innovations
from gpbounds.filtering.kalman import KalmanBelief, KalmanStep, collect, prior_root, tangent
from gpbounds.filtering.roots import triangular
from gpbounds.models.model import Model
from gpbounds.models.needs import Need, Needs
from gpbounds.models.simulation import Observations
from gpbounds.spaces.space import Space


def _is_smooth(model: Model) -> bool:
    assert isinstance(model.transition, Switching)
    return is_smooth(*model.transition.parts, model.measurement)


def _merge(space: Space, weights: Array, means: Array, roots: Array) -> tuple[Array, Array]:
    """The mean and the root of a mixture. All have the modes first and the runs last."""
    origin, points = space.chart(np.ascontiguousarray(means.transpose(1, 2, 0)), weights.T.copy())
    mean = space.add(origin, np.einsum("mr,mar->ar", weights, points.transpose(2, 0, 1)))
    offsets = space.subtract(means, mean[None], axis=1)
    roots = np.array([space.carried(root, -own) for root, own in zip(roots, offsets, strict=True)])
    columns = np.concatenate([roots, offsets[:, :, None]], 2) * np.sqrt(weights)[:, None, None]
    return mean, triangular(*columns)


def _innovations(chances: Array, modes: list[Innovations]) -> Innovations:
    """Each reading's rank in the mixture of the modes' predictions, as a Gaussian's quantile."""
    misses, deviations, _ = map(np.array, zip(*modes, strict=True))
    logs = np.log(chances)[:, None]
    below, above = (logsumexp(logs + log_ndtr(s * misses / deviations), 0) for s in (1, -1))
    white = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
    spread = np.sqrt(np.einsum("mr,mir->ir", chances, deviations**2))
    return Innovations(white * spread, spread, np.nansum(white**2, 0))


def _beliefs(
    model: Model, data: Observations, options: Associating, *, with_innovations: bool
) -> Iterator[KalmanBelief]:
    motion = model.transition
    assert isinstance(motion, Switching)
    sensors = model.measurement
    filters = [
        options.step(part, sensors)
        if isinstance(sensors, Scans)
        else KalmanStep(part, sensors, tangent)
        for part in (steered(mode, data.shifts) for mode in motion.parts)
    ]
    runs, space = data.start.shape[1], model.space.unwrapped
    weights = np.tile(motion.initial[:, None], runs)
    means, roots = (np.array([a] * len(weights)) for a in (data.start, prior_root(model, runs)))
    for k, y in enumerate(data.y, 1):
        # By mode now and mode before. The floor keeps a mode that nothing leads to defined.
        joint = motion.chain.T[:, :, None] * weights + 1e-300
        steps = [
            step(*_merge(space, w / w.sum(0), means, roots), y, k)
            for step, w in zip(filters, joint, strict=True)
        ]
        means = np.array([step.mean for step in steps])
        roots = np.array([step.root for step in steps])
        chances = joint.sum(1)  # of each mode, before the readings
        logs = np.array([step.log_likelihood for step in steps]) + np.log(chances)
        total = np.logaddexp.reduce(logs)
        weights = np.exp(logs - total)
        modes = [step.innovations for step in steps if step.innovations]
        innovations = _innovations(chances, modes) if with_innovations and modes else None
        mean, root = _merge(space, weights, means, roots)
        yield KalmanBelief(mean, root, total, innovations)


@dataclass(frozen=True)
class InteractingModels(Associating):
    needs: ClassVar[Needs] = (
        Need("a Switching transition", lambda model: isinstance(model.transition, Switching)),
        Need("modes and a measurement that have means, covariances and Jacobians", _is_smooth),
    )

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model)

    def _filter(self, model: Model, data: Observations, rng: Stream) -> Estimates:
        is_one_log = data.start.shape[1] == 1  # Only a check asks for the innovations.
        steps = _beliefs(model, data, self, with_innovations=is_one_log)
        with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
            return collect(model, data, steps, with_innovations=is_one_log)
