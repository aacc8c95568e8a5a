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


class Between(NamedTuple):
    """A function from points (domain.size, points) to values (space.size, points)."""

    values: Callable[[Array], Array]
    domain: Space
    space: Space


class _Jacobian(NamedTuple):
    """Each part is (size, states, points)."""

    value: Array
    rounding: Array  # a limit on it
    gap: Array  # between the second-order slopes over one step and over two


def _differences(function: Between, x: Array, wanted: Array) -> _Jacobian:
    domain, space = function.domain, function.space
    states, points, magnitudes = domain.dim, x.shape[1], domain.magnitudes(x)
    # Powers of two, so that the moved states are exact.
    steps = np.ldexp(1.0, np.frexp(np.maximum(wanted[:, None], 2**12 * EPSILON * magnitudes))[1])
    offsets = np.full((states, states, 4, points), -0.0)  # which changes no zero's sign
    each = np.arange(states)
    offsets[each, each] = MULTIPLES * steps[:, None]
    moved = domain.add(x[:, None, None], offsets)
    images = function.values(moved.reshape(len(x), -1)).reshape(-1, states, 4, points)
    near, far = (space.subtract(images[:, :, 3 - i], images[:, :, i]) for i in (1, 0))
    value = (8 * near - far) / (12 * steps)
    # What was added up inside the function may be far larger than its value.
    sizes = space.magnitudes(images[:, 0, 1]) + np.einsum(
        "iap,ap->ip", np.abs(value), magnitudes + 256 * steps
    )
    return _Jacobian(
        value, sizes[:, None] * (4 * EPSILON / steps), np.abs(near - far / 2) / (2 * steps)
    )


def _adapted(function: Between, x: Array, scale: Array) -> _Jacobian:
    best = _differences(function, x, scale / 256)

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
        longer = _differences(function, x[:, points], scale / 2)
        distance = np.abs(longer.value - best.value[..., points])
        take(points, longer, drowned[..., points] & (distance <= best.rounding[..., points]))
    # At a sharp bend, a kink or the edge of the domain, shorter ones are needed.
    for shrink in 2**13, 2**18, 2**23:
        rough = ~(best.gap <= ROUGH * usual + best.rounding)
        points = np.flatnonzero(rough.any((0, 1)))
        if not points.size:
            break
        shorter = _differences(function, x[:, points], scale / shrink)
        take(points, shorter, rough[..., points] & ~(shorter.gap >= best.gap[..., points]))
        usual = change()
    return best


def numerical_jacobian(function: Between, x: Array, scale: Array) -> tuple[Array, Array]:
    """The Jacobian (space.dim, domain.dim, ...) at the points x, and a limit on its rounding.

    `scale` (domain.dim,) is a distance over which the function is likely to be smooth. Each point's
    slope depends on that point alone.
    """
    flat = x.reshape(len(x), -1).astype(float)
    width = max(1, CHUNK // (4 * len(x) ** 2))
    with np.errstate(all="ignore"):
        parts = [
            _adapted(function, flat[:, first : first + width], scale)
            for first in range(0, flat.shape[1], width)
        ]
    jacobian = np.concatenate([part.value for part in parts], axis=2)
    rounding = np.concatenate([part.rounding for part in parts], axis=2)
    shape = *jacobian.shape[:2], *x.shape[1:]
    return jacobian.reshape(shape), rounding.reshape(shape)
