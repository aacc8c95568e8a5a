"""Numerical Jacobians."""

from collections.abc import Callable

import numpy as np

from gpbounds.arrays import Array

EPSILON = np.finfo(float).eps


def numerical_slope(
    function: Callable[[Array], Array], x: Array, scale: Array
) -> tuple[Array, Array]:
    """The (size, states, ...) Jacobian by differences of fourth order, and a limit on its rounding.

    `scale` (states,) is a distance over which the function is smooth.
    """
    slopes, errors = [], []
    for a, values in enumerate(x):
        # A power of two, so that the moved states are exact.
        step = 2 ** np.ceil(np.log2(np.maximum(scale[a] / 256, 2**12 * EPSILON * np.abs(values))))
        images = []
        for multiple in -2, -1, 1, 2:
            moved = x.astype(float)
            moved[a] += multiple * step
            images.append(function(moved))
        slopes.append((8 * (images[2] - images[1]) - (images[3] - images[0])) / (12 * step))
        errors.append(4 * EPSILON / step)
    slope = np.stack(slopes, axis=1)
    # What was added up inside the function may be far larger than its value.
    sizes = np.abs(images[0]) + np.einsum(
        "ia...,a...->i...", np.abs(slope), np.abs(x) + scale[:, None, None]
    )
    return slope, sizes[:, None] * np.stack(errors)
