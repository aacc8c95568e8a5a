"""Where a search has ended, and the likelihood's shape there."""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array

WEAK = 1.0  # a standard error in e-folds, past which a parameter may be on its way to a limit
FLAT = 1e-3  # the least curvature that a step relies on, beside 1 for each parameter alone
ENTANGLED = 0.01  # likewise, a curvature below which the parameters in it are hard to tell apart


class Peak(NamedTuple):
    at: Array
    value: float
    information: Array  # minus the Hessian
    converged: bool
    steps: Array  # of each coordinate, that suit differences there
    noise: float = 0.0  # the standard deviation of one value of the likelihood
    error: Array | float = 0.0  # what that noise adds to the standard errors
    resolved: bool = False  # whether its flat directions were measured with steps of their own

    @property
    def tolerance(self) -> float:
        """The largest change of the log likelihood that counts as none."""
        return 1e-3 + 3 * self.noise

    @property
    def weak(self) -> list[int]:
        """The parameters that may have no effect, or no peak."""
        least = max(WEAK**-2, 10 * self.noise)
        return np.flatnonzero(np.diag(self.information) < least).tolist()


def scaled_spectrum(information: Array) -> tuple[Array, Array, Array]:
    """Return the roots of the diagonal, and the eigenvalues and vectors once they are taken out."""
    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-150
    return sizes, *np.linalg.eigh((information / sizes / sizes[:, None]).clip(-1e6, 1e6))


def whitener(information: Array, least: Array | float, flat: float = FLAT) -> Array:
    """Return W with W W' about its inverse, however singular it is. `least` is for its diagonal."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(information)), least))
    scaled = information / sizes / sizes[:, None]
    np.fill_diagonal(scaled, 1)
    values, vectors = np.linalg.eigh(scaled)
    return vectors / np.sqrt(np.abs(values).clip(flat)) / sizes[:, None]
