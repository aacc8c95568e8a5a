"""The bound along a walk, quickly enough to try thousands of sets of nodes."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel


@kernel
def _inform(P: Array, a: int, b: int, xx: float, xy: float, yy: float, rows: Array) -> None:
    """P <- inv(inv(P) + J), for information J on the states a and b, without inverting either."""
    m00, m01 = 1 + xx * P[a, a] + xy * P[a, b], xx * P[a, b] + xy * P[b, b]
    m10, m11 = xy * P[a, a] + yy * P[a, b], 1 + xy * P[a, b] + yy * P[b, b]
    scale = 1 / (m00 * m11 - m01 * m10)
    g00, g01 = (m11 * xx - m01 * xy) * scale, (m11 * xy - m01 * yy) * scale
    g11 = (m00 * yy - m10 * xy) * scale
    for i in range(len(P)):
        rows[0, i], rows[1, i] = P[a, i], P[b, i]
    for i in range(len(P)):
        u, v = g00 * rows[0, i] + g01 * rows[1, i], g01 * rows[0, i] + g11 * rows[1, i]
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] - u * rows[0, j] - v * rows[1, j]


@kernel
def walk_variances(F: Array, Q: Array, before: Array, sensor: Array, a: int, b: int) -> Array:
    """The bound on the squared error of position (states a and b) at each step.

    F and Q are (steps, states, states). `before` is the information that a step gives about the
    position before it, and `sensor` that of its readings, each as (steps, 3): xx, xy and yy.
    A walk starts with F = 0 and its prior as Q.
    """
    steps, n, _ = F.shape
    P = np.zeros((n, n))
    moved = np.empty((n, n))
    out = np.empty(steps)
    for k in range(steps):
        if before[k, 0] + before[k, 2] > 0:
            _inform(P, a, b, before[k, 0], before[k, 1], before[k, 2], moved)
        for i in range(n):
            for j in range(n):
                total = 0.0
                for c in range(n):
                    total += F[k, i, c] * P[c, j]
                moved[i, j] = total
        for i in range(n):
            for j in range(i + 1):
                total = Q[k, i, j]
                for c in range(n):
                    total += moved[i, c] * F[k, j, c]
                P[i, j] = P[j, i] = total
        _inform(P, a, b, sensor[k, 0], sensor[k, 1], sensor[k, 2], moved)
        out[k] = max(0.0, P[a, a] + P[b, b])
    return out
