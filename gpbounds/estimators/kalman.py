"""The Kalman recursion in square-root form, batched over runs, under any linearisation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.roots import add_noise, condition
from gpbounds.distributions.protocols import Capable
from gpbounds.estimators.protocol import Estimates
from gpbounds.functions.angles import wrap
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations


class Image(NamedTuple):
    """A Gaussian state and what a conditional makes of it, both in the same unit normals z.

    The state is its mean + root @ z, and the output is mean + spread @ z + noise @ e.
    """

    root: Array  # (states, columns, runs)
    mean: Array  # (size, runs)
    spread: Array  # (size, columns, runs)
    sizes: Array  # as from `compiled.roots.multiply`
    noise: Array  # (size, rank, runs or 1)


# From a conditional, the state's mean and triangular root, and the step.
Linearisation = Callable[[Capable, Array, Array, int], Image]


def prior_root(model: Model, start: Array) -> Array:
    spread = np.repeat(model.prior.root[:, :, None], start.shape[1], axis=2)
    return add_noise(spread, np.zeros_like(start), np.zeros((len(start), 0, 1)))


class Stepper(NamedTuple):
    transition: Capable
    measurement: Capable
    linearise: Linearisation
    weigh: bool = False  # whether the log likelihood is wanted

    def __call__(self, mean: Array, root: Array, y: Array, k: int) -> tuple[Array, Array, Array]:
        """The mean and the root at step k, and the log likelihood of y."""
        moved = self.linearise(self.transition, mean, root, k)
        root = add_noise(moved.spread, moved.sizes, moved.noise)
        seen = self.linearise(self.measurement, moved.mean, root, k)
        innovation = wrap(y - seen.mean, self.measurement.angles)
        shift, root, log_likelihood = condition(
            seen.root, seen.spread, seen.sizes, seen.noise, innovation, self.weigh
        )
        return moved.mean + shift, root, log_likelihood


def kalman_filter(model: Model, linearise: Linearisation, data: Observations) -> Estimates:
    estimates, mean = Estimates.from_prior(model, data), data.start
    root, step = prior_root(model, mean), Stepper(model.transition, model.measurement, linearise)
    with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
        for k, y in enumerate(data.y, 1):
            mean, root, _ = step(mean, root, y, k)
            estimates.mean[k], estimates.cov[k] = mean, np.einsum("acr,bcr->abr", root, root)
    return estimates
