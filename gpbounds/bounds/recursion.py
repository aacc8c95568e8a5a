"""The one recursion behind every bound that has the form of a Kalman covariance."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.channel import Channel
from gpbounds.compiled.roots import add_noise, condition, multiply
from gpbounds.errors import InputError
from gpbounds.models.model import Model, membership


def _measure(root: Array, slope: Array, noise: Array) -> Array:
    spread, sizes = multiply(slope, root)
    return condition(root, spread, sizes, noise, np.zeros_like(sizes))[1]


def _learn_the_rest(root: Array, channel: Channel, k: int) -> Array:
    for rows, deviation in (channel.extra[k], 1), (channel.exact[k], 0):
        if len(rows):
            root = _measure(root, rows, deviation * np.eye(len(rows))[:, :, None])
    return root


def filter_squares(model: Model, motion: Channel, sensor: Channel) -> Array:
    """The bound on each component's squared error, (steps + 1, components, versions)."""
    steps, versions = len(motion.slope), max(motion.slope.shape[-1], sensor.slope.shape[-1])
    variances = np.empty((steps + 1, len(model.states), versions))
    variances[0] = np.diag(model.prior.cov)[:, None]
    root = np.repeat(model.prior._root[:, :, None], versions, axis=2)
    for k in range(steps):
        root = _learn_the_rest(root, motion, k)
        root = add_noise(*multiply(motion.slope[k], root), motion.noise[k])
        root = _learn_the_rest(_measure(root, sensor.slope[k], sensor.noise[k]), sensor, k)
        variances[k + 1] = np.einsum("abr,abr->ar", root, root)
    finite = np.isfinite(variances).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"The bound overflows or is NaN at step {finite.argmin()}: a state that is not "
            "measured grows without limit, or a derivative is not finite. Use fewer steps."
        )
    return membership(model) @ variances
