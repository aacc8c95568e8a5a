"""Checking that a Custom measurement's sampler and log density are of one distribution.

A reading is drawn from one of two states, picked by a coin. If the density is right, the posterior
probability that it gives each state is calibrated, whatever term in y alone it leaves out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from gpbounds.arrays import Array
from gpbounds.distributions.custom import CustomMeasurement
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.functions.user_code import name_of

PAIRS = 60_000
SIGNIFICANT, GROSS = 6, 0.1  # standard errors, and an error in the log odds


def _trial(part: CustomMeasurement, x: Array, k: int, pairs: int) -> tuple[Array, Array, Array]:
    """The coin less its probability, the variance of that, and features that it must not follow."""
    rng = np.random.default_rng(k)
    first, other = x[:, rng.integers(x.shape[1], size=(2, pairs))].swapaxes(0, 1)
    # At all distances, since only pairs that the sensor confuses tell anything.
    apart = part.domain.subtract(other, first) * 10 ** rng.uniform(-3, 0, pairs)
    second = part.domain.add(first, apart)
    coin = rng.random(pairs) < 0.5
    source = np.where(coin, first, second)
    y = part.draws(source, k, (k, 1))
    for_first, for_second = part.logs(y, first, k), part.logs(y, second, k)
    impossible = ~np.isfinite(np.where(coin, for_first, for_second)) & np.isfinite(y).all(0)
    if impossible.mean() > 1e-3:
        at = impossible.argmax()
        raise InputError(
            f"The log density {name_of(part.density)} is not finite for y = {y[:, at].tolist()}, "
            f"which its sampler drew {faults.place(source[:, at], k)}."
        )
    with np.errstate(invalid="ignore"):
        odds = np.nan_to_num(for_first - for_second).clip(-30, 30)
    strength = np.tanh(np.abs(odds))
    features = [
        *(np.tanh(odds * s) for s in (0.2, 1, 4)),
        *(np.sign(part.domain.subtract(first, second)) * strength),
    ]
    return coin - expit(odds), expit(odds) * expit(-odds), np.array(features)


def check_agreement(part: CustomMeasurement, states: Sequence[tuple[int, Array]]) -> None:
    pairs = PAIRS // len(states)
    if part.loops:
        pairs //= 10
    trials = [_trial(part, x[..., 0], k, pairs) for k, x in states]
    misses, variances, features = (np.concatenate(v, axis=-1) for v in zip(*trials, strict=True))
    totals, spreads = np.abs(features @ misses), features**2 @ variances + 1
    significant = totals > SIGNIFICANT * np.sqrt(spreads)
    if significant.any():
        message = (
            f"{part.sampler.name} and the log density {name_of(part.density)} are not of the same "
            "distribution, so filters and bounds would be wrong. Check the factors and the signs, "
            "and that the density has every term that depends on x."
        )
        if (totals / spreads)[significant].max() > GROSS:
            raise InputError(message)
        warn(message)
