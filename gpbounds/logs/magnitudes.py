"""Finding the right power of ten for each parameter, where a gradient would mislead.

Far from the peak a filter loses the track, and its likelihood is erratic. Near a limit the
likelihood is flat in the coordinate, and a search stalls.
"""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.likelihood import Likelihood

DECADE, MOST_MOVES = math.log(10), 60


def roughly(likelihood: Likelihood, at: Array) -> tuple[Array, float]:
    """A point that no factor of ten in a parameter with a limit makes much more likely."""
    moves = DECADE * np.eye(len(at))[likelihood.parameters.limited]
    for _ in range(MOST_MOVES):
        points = np.vstack([at, at + moves, at - moves])
        value, *others = values = likelihood(points)
        if not values.max() > value + 1:
            break
        at, sides = points[values.argmax()], np.reshape(others, (2, -1))
        # All the moves that gain, at once. Noises that grow together are the safest for a filter.
        gains = np.where(sides.max(0) > value + 1, 1 - 2 * sides.argmax(0), 0)
        more = points[0] + np.array([gains, gains.clip(0), 2 * gains.clip(0)]) @ moves
        if (found := likelihood(more)).max() > values.max():
            at = more[found.argmax()]
    return at, float(value)


def along(likelihood: Likelihood, at: Array, i: int, places: Array) -> tuple[Array, Array]:
    """The points with coordinate i at these places, and their values."""
    points = np.tile(at, (len(places), 1))
    points[:, i] = places
    return points, likelihood(points)


def better_start(likelihood: Likelihood, at: Array, weak: list[int], margin: float) -> Array | None:
    """Over twenty powers of ten, for each parameter that is `weak` or has gone very far."""
    for i in np.flatnonzero(likelihood.parameters.limited).tolist():
        if i in weak or abs(at[i]) > 3 * DECADE:
            points, values = along(likelihood, at, i, np.append(at[i], np.arange(-22.5, 23, 1.5)))
            if values.max() > values[0] + margin:
                return points[values.argmax()]
    return None
