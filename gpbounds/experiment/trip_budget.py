"""The error budget of a Kalman filter on a recorded trip, from one linearised pass."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import has_density
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.filtering.gains import gain_and_root
from gpbounds.filtering.roots import triangular
from gpbounds.models.model import Model, is_always_detected
from gpbounds.models.needs import unmet
from gpbounds.models.noises import NoiseSource
from gpbounds.models.tangents import has_own_noise, motion_along, readings_along, sensor_parts


def can_be_linearised(model: Model) -> bool:
    if not model.recorded or unmet(ExtendedKalman.needs, model):
        return False
    if isinstance(model.prior, TurnedPrior) and model.prior.free:  # That has no share to give.
        return False
    return is_always_detected(model) and has_density(model.measurement)


def _masks(noises: Sequence[NoiseSource], kind: str, size: int, starts: Sequence[int]) -> Array:
    """Return whether each noise has each row of a part, whose sensors have these `starts`."""
    masks = np.zeros((len(noises), size))
    for mask, noise in zip(masks, noises, strict=True):
        if noise.part == kind:
            for place, rows in noise.rows.items():
                mask[np.add(rows, starts[place or 0])] = 1
    return masks


def _motion_roots(motion: Any, mixing: Array, masks: Array) -> Array:
    """Return each noise's own part of one step's root, (noises, dim, columns)."""
    if has_own_noise(motion):
        return mixing @ (masks[:, :, None] * motion.noise.root)
    return mixing * masks[:, None]  # Where there are several noises, each has its own columns.


def covariances_by_noise(
    model: Model, noises: Sequence[NoiseSource], steps: int
) -> Iterator[Array]:
    """Yield what each noise adds to the filter's covariance, (noises, dim, dim), from step 0."""
    motion: Any = model.transition
    dim, root = model.space.dim, model.prior.root
    _, jacobians, mixings = motion_along(model, steps)
    readings = readings_along(model, steps, lambda noise: noise.root)
    moving = [i for i, noise in enumerate(noises) if noise.part == "transition"]
    size = motion.noise.size if has_own_noise(motion) else dim
    of_motion = _masks(noises, "transition", size, [0])[moving]
    starts = [rows.start for _, rows, _ in sensor_parts(model)]
    of_readings = _masks(noises, "measurement", readings.shape[1], starts)

    roots = _masks(noises, "prior", dim, [0])[:, :, None] * root
    cov = roots @ roots.swapaxes(1, 2)
    yield cov
    for jacobian, mixing, white in zip(jacobians, mixings, readings, strict=True):
        roots = _motion_roots(motion, mixing, of_motion)
        cov = jacobian @ cov @ jacobian.T
        cov[moving] += roots @ roots.swapaxes(1, 2)
        root = triangular((jacobian @ root)[..., None], roots.sum(0)[..., None])[..., 0]
        heard = white.any(1)
        if heard.any():
            gain, root = gain_and_root(root, white[heard], np.eye(heard.sum()))
            kept = np.eye(dim) - gain @ white[heard]
            cov = kept @ cov @ kept.T + (gain * of_readings[:, None, heard]) @ gain.T
        yield cov
