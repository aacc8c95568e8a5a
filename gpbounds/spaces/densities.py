"""The density of a point, from that of the noise which was added to reach it."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Vector, is_nan, where
from gpbounds.spaces import quaternions
from gpbounds.spaces.angles import MOST_TURNS, WIDE, wrapped_log_density
from gpbounds.spaces.rotations import evaluate
from gpbounds.spaces.space import Space

LogDensity = Callable[[Array], Array]


def _of_rotation(log_density: LogDensity, rows: slice, deviation: float, residual: Array) -> Array:
    """Sum over the turns about the residual's axis that end at the same rotation."""

    def of(turned: Array) -> Array:
        crowding = evaluate(quaternions.log_crowding, turned[rows])[0]
        return log_density(turned) + np.nan_to_num(crowding, posinf=0)

    total = of(residual)
    angle = np.linalg.norm(residual[rows], axis=0)
    is_read = ~np.isnan(angle)
    # The n-th next such turn is at least n half turns long, and they point back and on by turns.
    for n in range(1, min(MOST_TURNS, int(WIDE * deviation / math.pi)) + 1):
        more = math.tau * (n // 2 if n % 2 == 0 else -(n + 1) // 2)
        turned = residual.copy()
        turned[rows] *= 1 + more / angle.clip(1e-30)
        total = np.where(is_read & (angle > 0), np.logaddexp(total, of(turned)), total)
    return total


def log_density_in(
    space: Space, log_density: LogDensity, residual: Array, deviations: Mapping[int, float]
) -> Array:
    """`deviations` has the largest standard deviation of the rows whose noise may reach round.

    A rotation's density is per cubic radian of small turns about it.
    """
    for _, rows in space.turns:
        widest = max(deviations.get(i, 0) for i in range(rows.start, rows.stop))
        log_density = partial(_of_rotation, log_density, rows, widest)
    of_angles = {i: deviations[i] for i in space.angle_rows if i in deviations}
    return wrapped_log_density(log_density, residual, of_angles)


def crowding_terms(space: Space, residual: Vector) -> Operand:
    """What the rotations add to the log density of a noise that does not reach round."""
    total: Operand = 0.0
    for _, rows in space.turns:
        (crowding,) = quaternions.log_crowding(residual[rows])
        total = total + where(is_nan(residual[rows.start]), 0.0, crowding)
    return total
