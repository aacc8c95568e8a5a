"""The Kalman gain as a matrix, for analyses that follow a filter's errors and not its estimates."""

import numpy as np

from gpbounds.arrays import Matrix
from gpbounds.filtering.roots import condition, multiply


def gain_and_root(root: Matrix, jacobian: Matrix, noise: Matrix) -> tuple[Matrix, Matrix]:
    """Return the gain (states, measurements), and the root after the measurement.

    Column i of the gain is the filter's own shift for an innovation of one in measurement i.
    """
    size = len(jacobian)
    spread, sizes = multiply(jacobian[..., None], root[..., None])
    update = condition(
        root[..., None], spread.repeat(size, axis=2), sizes, noise[..., None], np.eye(size)
    )
    return update.shift, update.root[..., 0]
