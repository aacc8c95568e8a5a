"""From a sensor's returns (2, returns) to one training point (Liu et al. 2023, section IV-C)."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel


@kernel
def cluster(points: Array, radius: float) -> tuple[Array, Array]:
    """Centres and sizes: each return joins the first cluster whose centre is within `radius`."""
    centres = np.empty(points.shape)
    sizes = np.zeros(points.shape[1])
    count = 0
    for j in range(points.shape[1]):
        c = 0
        while (
            c < count
            and np.hypot(points[0, j] - centres[0, c], points[1, j] - centres[1, c]) >= radius
        ):
            c += 1
        count = max(count, c + 1)
        sizes[c] += 1
        for d in range(2):
            centres[d, c] = (
                points[d, j]
                if sizes[c] == 1
                else centres[d, c] + (points[d, j] - centres[d, c]) / sizes[c]
            )
    return centres, sizes[:count]


@kernel
def associate(points: Array, judges: Array, radius: float) -> tuple[float, float]:
    """Equations (27) and (28), with the weights averaged over `judges`.

    A judge predicts a return: `judges` is (judges, mean or variance, axis).
    """
    centres, sizes = cluster(points, radius)
    x = y = 0.0
    logs = np.empty(len(sizes))
    for judge in judges:
        for j in range(len(sizes)):
            dx, dy = centres[0, j] - judge[0, 0], centres[1, j] - judge[0, 1]
            gaps = dx**2 / judge[1, 0] + dy**2 / judge[1, 1]
            logs[j] = np.log(sizes[j]) - gaps / 2
        weights = np.exp(logs - logs.max())
        weights /= weights.sum() * len(judges)
        for j in range(len(sizes)):
            x, y = x + weights[j] * centres[0, j], y + weights[j] * centres[1, j]
    return x, y
