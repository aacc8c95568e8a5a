"""The posterior bound with fewer measurements than a filter has, and with more."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.channel import Channel
from gpbounds.bounds.recursion import add_residual_information, filter_roots, predict, squares
from gpbounds.filtering.roots import condition, multiply, triangular
from gpbounds.models.model import Model


def _side_by_side(matrices: Array, versions: int) -> Array:
    """From (steps, rows, columns, versions or 1) to (rows, columns, steps * versions)."""
    steps, rows, columns, _ = matrices.shape
    full = np.broadcast_to(matrices, (steps, rows, columns, versions))
    return np.ascontiguousarray(np.moveaxis(full, 0, 2)).reshape(rows, columns, steps * versions)


def prediction_squares(
    model: Model, motion: Channel, sensor: Channel, ahead: int, vertical: Array | None
) -> Array:
    """The bound at each step k, given the measurements up to step k - ahead, if there are any."""
    roots = np.array(list(filter_roots(model, motion, sensor)))
    steps, states, _, versions = roots[1:].shape
    together = Channel(*(_side_by_side(part, versions)[None] for part in motion))
    for _ in range(min(ahead, steps)):
        moved = predict(_side_by_side(roots[:-1], versions), together, 0)
        roots[1:] = np.moveaxis(moved.reshape(states, states, steps, versions), 2, 0)
    return squares(model, roots, vertical)


def smoothing_squares(
    model: Model, motion: Channel, sensor: Channel, vertical: Array | None
) -> Array:
    """The bound at each step, given all measurements: the Rauch-Tung-Striebel recursion, in roots.

    The covariance is that given the next state, plus the gain's image of the next covariance.
    Neither needs the inverse of a predicted covariance, which may be singular.
    """
    roots = list(filter_roots(model, motion, sensor))
    for k in reversed(range(len(roots) - 1)):
        root = add_residual_information(roots[k], motion, k)
        spread, sizes = multiply(motion.jacobian[k], root)
        updates = [
            condition(root, spread, sizes, motion.noise[k], column)
            for column in roots[k + 1].swapaxes(0, 1)
        ]
        carried = np.stack([update.shift for update in updates], axis=1)
        roots[k] = triangular(carried, updates[0].root)
    return squares(model, roots, vertical)
