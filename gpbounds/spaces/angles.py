"""Components that are angles, in radians."""

import itertools
import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError

WIDE = 5  # standard deviations, past which a noise has no weight to speak of
MOST_TURNS = 20


def checked_angles(angles: Sequence[int], size: int) -> tuple[int, ...]:
    def is_place(i: object) -> bool:
        return isinstance(i, numbers.Integral) and not isinstance(i, bool) and 0 <= int(i) < size

    if np.ndim(angles) != 1 or not all(map(is_place, angles)):
        raise InputError(
            f"angles must be a list of the components' places, from 0 to {size - 1}, not "
            f"{angles!r}."
        )
    return tuple(sorted(set(map(int, angles))))


def turns(angle: Array) -> Array:
    """The whole turns in an angle, in radians: what is left lies within half a turn of zero."""
    return math.tau * np.rint(angle * (1 / math.tau))


def wrap(differences: Array, angles: Sequence[int]) -> Array:
    """Take the whole turns off the rows `angles`, in place."""
    for i in angles:
        with np.errstate(invalid="ignore"):  # A filter that has diverged is counted later.
            differences[i] -= turns(differences[i])
    return differences


def gathered(cloud: Array, weights: Array, angles: Sequence[int]) -> Array:
    """Points (states, runs, points) with each angle within half a turn of its circular mean."""
    if not angles:
        return cloud
    cloud = cloud.copy()
    for i in angles:
        sine, cosine = ((weights * f(cloud[i])).sum(1, keepdims=True) for f in (np.sin, np.cos))
        cloud[i] -= turns(cloud[i] - np.arctan2(sine, cosine))
    return cloud


def circular_moments(angles: Array, weights: Array) -> tuple[Array, Array]:
    """For (runs, points): the angle with the least weighted squared error round the circle, and
    that error. It is the ordinary mean for one of the places at which the circle can be cut."""
    origin = np.take_along_axis(angles, weights.argmax(1)[:, None], 1).astype(float)
    weights = weights / weights.sum(1, keepdims=True, dtype=float)
    offsets = angles - origin
    offsets -= turns(offsets)
    mean = (weights * offsets).sum(1)
    variance = (weights * (offsets - mean[:, None]) ** 2).sum(1)
    # Within half a turn, no other cut can do better.
    wide = np.flatnonzero(np.ptp(offsets * (weights > 0), axis=1) > math.pi)
    if wide.size:
        order = offsets[wide].argsort(1)
        x, w = (np.take_along_axis(values[wide], order, 1) for values in (offsets, weights))
        # A cut after each point raises it, and all before it, by a turn.
        raised, moment = w.cumsum(1), (w * (x - mean[wide, None])).cumsum(1)
        change = 2 * math.tau * moment + math.tau**2 * raised * (1 - raised)
        change[:, -1] = raised[:, -1] = 0
        cut = np.arange(len(wide)), change.argmin(1)
        mean[wide] += math.tau * raised[cut]
        variance[wide] += change[cut]
    return origin[:, 0] + mean, variance


def wrapped_log_density(
    log_density: Callable[[Array], Array], residual: Array, deviations: dict[int, float]
) -> Array:
    """The density of a residual whose angles are known up to whole turns: a sum over those.

    `deviations` has the largest standard deviation of each angle. Where that is small, only the
    nearest turn counts.
    """
    reaches = [min(MOST_TURNS, int(WIDE * d / math.tau + 0.5)) for d in deviations.values()]
    total = log_density(residual)
    for counts in itertools.product(*(range(-reach, reach + 1) for reach in reaches)):
        if any(counts):
            turned = residual.copy()
            for i, count in zip(deviations, counts, strict=True):
                turned[i] += math.tau * count
            total = np.logaddexp(total, log_density(turned))
    return total
