"""Numerical Jacobians, by differences of fourth order whose step adapts to each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.spaces.space import Space

EPSILON = np.finfo(float).eps
MULTIPLES = np.array([-2, -1, 1, 2])[:, None]
CHUNK = 2**17  # numbers in the moved states of one call
ROUGH = 3e-4  # the relative gap of two second-order slopes; the error is about its square
FAR = 1e5  # the size of a value, over its change along `scale`, past which rounding matters


class _Jacobian(NamedTuple):
    """Each part is (size, states, points)."""

    value: Array
    rounding: Array  # a limit on it
    gap: Array  # between the second-order slopes over one step and over two


def _differences(
    function: Callable[[Array], Array], x: Array, wanted: Array, space: Space
) -> _Jacobian:
    states, points = x.shape
    # Powers of two, so that the moved states are exact.
    steps = np.ldexp(1.0, np.frexp(np.maximum(wanted[:, None], 2**12 * EPSILON * np.abs(x)))[1])
    moved = np.tile(x[:, None, None], (states, 4, 1))
    each = np.arange(states)
    moved[each, each] += MULTIPLES * steps[:, None]
    images = function(moved.reshape(states, -1)).reshape(-1, states, 4, points)
    near, far = (space.subtract(images[:, :, 3 - i], images[:, :, i]) for i in (1, 0))
    value = (8 * near - far) / (12 * steps)
    # What was added up inside the function may be far larger than its value.
    sizes = np.abs(images[:, 0, 1]) + np.einsum(
        "iap,ap->ip", np.abs(value), np.abs(x) + 256 * steps
    )
    return _Jacobian(
        value, sizes[:, None] * (4 * EPSILON / steps), np.abs(near - far / 2) / (2 * steps)
    )


def _adapted(function: Callable[[Array], Array], x: Array, scale: Array, space: Space) -> _Jacobian:
    best = _differences(function, x, scale / 256, space)

    def change() -> Array:
        """Of each component over `scale`, as a slope in each state."""
        return np.einsum("iap,a->ip", np.abs(best.value), scale)[:, None] / scale[:, None]

    def take(points: Array, other: _Jacobian, better: Array) -> None:
        for old, new in zip(best, other, strict=True):
            old[..., points] = np.where(better, new, old[..., points])

    # Far from the origin, a longer step loses fewer digits. It counts where it agrees.
    usual = change()
    drowned = best.rounding > 1024 * EPSILON * FAR * usual
    points = np.flatnonzero((drowned & (usual > 0)).any((0, 1)))
    if points.size:
        longer = _differences(function, x[:, points], scale / 2, space)
        distance = np.abs(longer.value - best.value[..., points])
        take(points, longer, drowned[..., points] & (distance <= best.rounding[..., points]))
    # At a sharp bend, a kink or the edge of the domain, shorter ones are needed.
    for shrink in 2**13, 2**18, 2**23:
        rough = ~(best.gap <= ROUGH * usual + best.rounding)
        points = np.flatnonzero(rough.any((0, 1)))
        if not points.size:
            break
        shorter = _differences(function, x[:, points], scale / shrink, space)
        take(points, shorter, rough[..., points] & ~(shorter.gap >= best.gap[..., points]))
        usual = change()
    return best


def numerical_jacobian(
    function: Callable[[Array], Array], x: Array, scale: Array, space: Space
) -> tuple[Array, Array]:
    """The (size, states, ...) Jacobian at x (states, ...), and a limit on its rounding.

    `function` takes (states, points) into the `space`. `scale` (states,) is a distance over which
    it is likely to be smooth. Each point's slope depends on that point alone.
    """
    flat = x.reshape(len(x), -1).astype(float)
    width = max(1, CHUNK // (4 * len(x) ** 2))
    with np.errstate(all="ignore"):
        parts = [
            _adapted(function, flat[:, first : first + width], scale, space)
            for first in range(0, flat.shape[1], width)
        ]
    jacobian = np.concatenate([part.value for part in parts], axis=2)
    rounding = np.concatenate([part.rounding for part in parts], axis=2)
    return jacobian.reshape(-1, *x.shape), rounding.reshape(-1, *x.shape)
