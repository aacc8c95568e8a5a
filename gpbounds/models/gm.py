"""Motion along a line under mixture noise (Pishdad and Labeau, section IV)."""

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.mixture import GaussianMixture, checked_weights, one_for_each
from gpbounds.errors import InputError, check_choice, check_number
from gpbounds.models.model import Model

PERIOD = 0.108
# How the noise enters position and velocity: as (87) has it, or as an acceleration.
GAINS = {"printed": (PERIOD, 1), "acceleration": (PERIOD**2, PERIOD)}
TABLE_I = {
    1: ([0.2, 0.2, 0.2, 0.2, 0.2], [-50, -30, 0, 30, 50]),
    2: ([0.1, 0.1, 0.6, 0.1, 0.1], [-50, -30, 0, 30, 50]),
    3: ([0.5, 0.1, 0.1, 0.1, 0.2], [-50, 10, 30, 50, 80]),
}


def gm(
    mixture: int,
    separation: float,
    weights: ArrayLike | None,
    means: ArrayLike | None,
    variances: ArrayLike | None,
    gain: str = "printed",
) -> Model:
    """Both noises have the same mixture. `separation` multiplies the measurement noise's means."""
    check_choice("model.mixture", str(mixture), map(str, TABLE_I))
    check_number("model.separation", separation, least=0, most=1e6)
    check_choice("model.gain", gain, GAINS)
    usual_weights, usual_means = TABLE_I[int(mixture)]
    shares = checked_weights("model.weights", usual_weights if weights is None else weights)
    count = len(shares)
    centres = one_for_each("model.means", usual_means if means is None else means, count)
    spreads = one_for_each(
        "model.variances", [1] * count if variances is None else variances, count
    )
    if centres.ndim > 1 or spreads.ndim > 1 or spreads.min() <= 0:
        raise InputError("model.means must list numbers, and model.variances positive numbers.")
    push = np.array(GAINS[gain])
    process = GaussianMixture(
        shares, np.outer(centres, push), np.multiply.outer(spreads, np.outer(push, push))
    )
    sensor = GaussianMixture(shares, separation * centres, spreads)
    return Model(
        states=("position", "velocity"),
        units={"position": "m", "velocity": "m/s"},
        prior=Gaussian(cov=np.eye(2)),
        transition=Additive(np.array([[1, PERIOD], [0, 1]]), process),
        measurement=Additive(np.array([[1.0, 0]]), sensor),
    )
