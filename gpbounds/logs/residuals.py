"""How far each reading is from what the model predicts, given the readings before it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.guided_pf import GuidedParticleFilter
from gpbounds.estimators.imm import InteractingModels
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.experiment.recorded import particles_of
from gpbounds.filtering.estimates import Innovations
from gpbounds.filtering.guided import Proposal
from gpbounds.filtering.robust import Robust
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations, first_cloud


class Residuals(NamedTuple):
    """(steps, size), with NaN where there is no reading."""

    values: Array  # the innovations
    deviations: Array  # what the model expects of them
    normalised: Array  # Under a true model they are standard normal, and independent in time.
    squares: Array | None  # (steps,): e' inv(S) e, if the readings of a step are jointly Gaussian
    are_ranked: bool = False  # among draws, as the filter has no innovations of its own

    @property
    def in_deviations(self) -> Array:
        """Unlike `normalised`, these show how far off an outlier or a ranked reading is."""
        return self.values / np.where(self.deviations > 0, self.deviations, np.nan)


def _rank(draws: Array, weights: Array, y: Array, uniforms: Array) -> tuple[Array, Array, Array]:
    """Return the first three fields of `Residuals` for y (size,), from its rank among the draws
    (size, particles). Those are NaN where a sensor detects nothing.

    The reading counts as one more draw, and takes a random place among those that equal it. So its
    rank is uniform for any number of draws, and for counts as for real numbers.
    """
    weights = weights * np.isfinite(draws)
    weights /= weights.sum(1, keepdims=True).clip(1e-300)
    draws = np.nan_to_num(draws, posinf=0, neginf=0)
    mean = (weights * draws).sum(1)
    spread = np.sqrt((weights * (draws - mean[:, None]) ** 2).sum(1))
    equal = np.abs(draws - y[:, None]) <= 1e-9 * spread[:, None]
    below = (weights * ((draws < y[:, None]) & ~equal)).sum(1)
    tied = (weights * equal).sum(1)
    own = (weights**2).sum(1)  # the weight of the reading itself
    rank = np.where(own > 0, (below + uniforms * (tied + own)) / (1 + own), uniforms)
    normalised = ndtri(rank.clip(1e-15, 1 - 1e-15))
    missing = np.isnan(y)
    return y - mean, np.where(missing, np.nan, spread), np.where(missing, np.nan, normalised)


def _by_particles(model: Model, data: Observations, estimator: Any, rng: Stream) -> Residuals:
    proposal = estimator.proposal if isinstance(estimator, GuidedParticleFilter) else "bootstrap"
    count = particles_of(estimator) or ParticleFilter.particles
    space = model.reading_space
    fields = np.full((3, len(data.y), space.dim), np.nan)
    own_rng = rng.branch("predictions")
    cloud, weights = first_cloud(model, 1, count, own_rng, float), np.full((1, count), 1 / count)
    steps = Proposal.of(proposal, model, len(data.y)).run_filters(model, data, count, (rng, None))
    for k, (y, (step,)) in enumerate(zip(data.y[..., 0], steps, strict=True), 1):
        if not np.isnan(y).all():
            x = model.transition.sample(cloud, k, own_rng)[: len(model.states)]
            drawn = model.measurement.sample(x, k, own_rng)
            origin, points = space.chart(drawn, weights)
            draws = points[:, 0]
            centre = np.nan_to_num((np.nan_to_num(draws) * weights).sum(1))
            near = centre + space.subtract(y, space.add(origin[:, 0], centre))
            fields[:, k - 1] = _rank(draws, weights, near, own_rng.uniform(1, space.dim)[0])
        cloud, weights = step.moved.astype(float), step.weights.astype(float)
    values, deviations, normalised = fields
    return Residuals(values, deviations, normalised, squares=None, are_ranked=True)


def residuals_of(
    model: Model, data: Observations, estimator: Any, innovations: Innovations | None, rng: Stream
) -> Residuals:
    """Return a Kalman filter's own. For any other, rank each reading among draws from particles."""
    with np.errstate(all="ignore"), faults.handled_by(None):
        if innovations is None:
            return _by_particles(model, data, estimator, rng)
        values, deviations, squares = (part[..., 0] for part in innovations)
        # A reading that is predicted exactly says nothing, and one that should be is far off.
        rounding = (deviations == 0) & (
            np.abs(values) <= 1e-9 * model.reading_space.magnitudes(data.y[..., 0], axis=1)
        )
        normalised = np.where(rounding, np.nan, values / deviations).clip(-1e12, 1e12)
    is_gaussian = not (isinstance(estimator, InteractingModels) or Robust.of(model))
    return Residuals(values, deviations, normalised, squares if is_gaussian else None)
