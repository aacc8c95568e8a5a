"""Differences of fourth order, with limits on their errors."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import exact_kernel, kernel

EPSILON = np.finfo(float).eps
MULTIPLES = (-2.0, -1.0, 1.0, 2.0)


@kernel
def moved_states(x: Array, steps: Array) -> Array:
    """(states, states, 4, points): x with each state in turn moved by MULTIPLES of its step."""
    states, points = x.shape
    moved = np.empty((states, states, 4, points))
    for a in range(states):
        for b in range(states):
            for m in range(4):
                for i in range(points):
                    moved[a, b, m, i] = x[a, i] + MULTIPLES[m] * steps[a, i] if a == b else x[a, i]
    return moved


@exact_kernel
def slopes(images: Array, x: Array, steps: Array, is_angle: Array) -> tuple[Array, Array, Array]:
    """From the (size, states, 4, points) images of the moved states, each (size, states, points):
    the slope, a limit on its rounding, and the gap between its two parts of second order."""
    size, states, _, points = images.shape
    shape, sizes = (size, states, points), np.empty(points)
    value, rounding, gap = np.empty(shape), np.empty(shape), np.empty(shape)
    for j in range(size):
        for i in range(points):
            sizes[i] = abs(images[j, 0, 1, i])
        for a in range(states):
            at, step = images[j, a], steps[a]
            for i in range(points):
                near, far = at[2, i] - at[1, i], at[3, i] - at[0, i]
                if is_angle[j]:
                    near -= 2 * np.pi * np.rint(near / (2 * np.pi))
                    far -= 2 * np.pi * np.rint(far / (2 * np.pi))
                value[j, a, i] = (8 * near - far) / (12 * step[i])
                gap[j, a, i] = abs(near - far / 2) / (2 * step[i])
            # What was added up inside the function may be far larger than its value.
            for i in range(points):
                sizes[i] += abs(value[j, a, i]) * (abs(x[a, i]) + 256 * step[i])
        for a in range(states):
            for i in range(points):
                rounding[j, a, i] = sizes[i] * 4 * EPSILON / steps[a, i]
    return value, rounding, gap
