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


def kalman_filter(model: Model, linearise: Linearisation, data: Observations) -> Estimates:
    estimates, mean = Estimates.from_prior(model, data), data.start
    spread = np.repeat(model.prior.root[:, :, None], mean.shape[1], axis=2)
    root = add_noise(spread, np.zeros_like(mean), np.zeros((len(mean), 0, 1)))
    with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
        for k, y in enumerate(data.y, 1):
            moved = linearise(model.transition, mean, root, k)
            root = add_noise(moved.spread, moved.sizes, moved.noise)
            seen = linearise(model.measurement, moved.mean, root, k)
            shift, root, _ = condition(
                seen.root,
                seen.spread,
                seen.sizes,
                seen.noise,
                wrap(y - seen.mean, model.measurement.angles),
                False,
            )
            mean = estimates.mean[k] = moved.mean + shift
            estimates.cov[k] = np.einsum("acr,bcr->abr", root, root)
    return estimates
