"""The one recursion behind every bound that has the form of a Kalman covariance."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.channel import Channel
from gpbounds.errors import InputError
from gpbounds.filtering.roots import add_noise, measured, multiply
from gpbounds.models.components import membership
from gpbounds.models.model import Model
from gpbounds.spaces.variances import summed_parts, verticals, with_parts


def add_residual_information(root: Array, channel: Channel, k: int) -> Array:
    for rows, deviation in (channel.extra[k], 1), (channel.exact[k], 0):
        if rows.any():
            root = measured(root, rows, deviation * np.eye(len(rows))[:, :, None])
    return root


def predict(root: Array, motion: Channel, k: int) -> Array:
    return add_noise(
        *multiply(motion.jacobian[k], add_residual_information(root, motion, k)), motion.noise[k]
    )


def filter_roots(model: Model, motion: Channel, sensor: Channel) -> Iterator[Array]:
    """The (states, states, versions) root of the bound at each step from 0."""
    versions = max(motion.jacobian.shape[-1], sensor.jacobian.shape[-1])
    states = model.space.dim
    root = np.zeros((states, states, versions))
    root[:, : model.prior.frame.rank] = model.prior.frame.root[:, :, None]
    yield root
    for k in range(len(motion.jacobian)):
        root = predict(root, motion, k)
        if sensor.jacobian[k].any():
            root = measured(root, sensor.jacobian[k], sensor.noise[k])
        root = add_residual_information(root, sensor, k)
        yield root


def verticals_along(model: Model, x: Array) -> Array | None:
    """Return `verticals` for tracks (steps + 1, states, runs), with the steps first."""
    return np.moveaxis(verticals(model.space, x.swapaxes(0, 1)), 3, 0) if model.rotations else None


def filter_squares(model: Model, motion: Channel, sensor: Channel, vertical: Array | None) -> Array:
    return squares(model, filter_roots(model, motion, sensor), vertical)


def squares(model: Model, roots: Iterable[Array], vertical: Array | None) -> Array:
    """The bound on each component's squared error, (steps + 1, components, versions).

    `vertical` is the mean of `verticals_along`, which splits a rotation into tilt and heading.
    """
    if vertical is None:
        return component_squares(model, np.array([np.einsum("abr,abr->ar", r, r) for r in roots]))
    split = (with_parts(model.space, *both) for both in zip(roots, vertical, strict=True))
    variances = [summed_parts(model.space, np.einsum("abr,abr->ar", r, r)) for r in split]
    return component_squares(model, np.array(variances))


def component_squares(model: Model, variances: Array) -> Array:
    finite = np.isfinite(variances).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"The bound overflows or is NaN at step {finite.argmin()}: a state that is not "
            "measured grows without limit, or a derivative is not finite. Use fewer steps."
        )
    return membership(model) @ variances
