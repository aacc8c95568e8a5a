"""Where the Cramér-Rao bounds on a rotation hold. They are those of a small turn.

The mean slope of the error in the true rotation falls below one by about the squared angle over 18,
and a bound on the RMSE is too high by that share.
"""

from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import HasMoments, can, with_parts
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.models.model import Model

SMALL_TURN = 0.3  # radians, at which that share is 0.5%
WIDE_TURN = 0.6  # and 2%


def _turn_covariances(model: Model) -> Iterator[tuple[str, Array]]:
    prior = model.prior
    assert isinstance(prior, TurnedPrior)
    x = prior.mean[:, None, None]
    for name, turn in zip(model.rotations, model.space.turns, strict=True):
        if turn not in prior.free:
            yield name, prior.cov[turn.rows, turn.rows]
        for part in with_parts(model.transition):
            if can(part, HasMoments):
                root = part.moments(x, 1).root[turn.rows, :, 0, 0]
                yield name, root @ root.T


def bent_by_noise(model: Model, limit: float) -> list[str]:
    """The rotations whose prior or process noise is wider than the limit, and is not round.

    Such a turn bends its own narrow axes, and so holds more information than its covariance says.
    """
    if not model.rotations:
        return []
    variances = [(name, np.linalg.eigvalsh(cov)) for name, cov in _turn_covariances(model)]
    return [name for name, own in variances if own.sum() > limit**2 and own[-1] > 2 * own[0]]
