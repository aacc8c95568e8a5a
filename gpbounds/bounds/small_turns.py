"""Where the Cramér-Rao bounds on a rotation hold. They are those of a small turn.

The mean slope of the error in the true rotation falls below one by about the squared angle over 18,
and a bound on the RMSE is too high by that share.
"""

from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import HasMoments, can, with_parts
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.spaces.space import space_of

SMALL_TURN = 0.3  # radians, at which that share is 0.5%
WIDE_TURN = 0.6  # and 2%
WIDE_ANGLE = 1.0  # radians, at which wrapping takes a few thousandths off a Gaussian's RMSE


def _turn_roots(model: Model) -> Iterator[tuple[str, Array]]:
    """Yield the root of each noise that turns a rotation, after what that rotation is called."""
    prior, x = model.prior, model.prior.mean[:, None, None]
    if isinstance(prior, TurnedPrior):
        for name, turn in zip(model.rotations, model.space.turns, strict=True):
            if turn not in prior.free:
                yield f"The rotation {name}", prior.root[turn.rows]
    for part in (*with_parts(model.transition), *with_parts(model.measurement)):
        turns = space_of(part).turns
        if not (turns and can(part, HasMoments)) or isinstance(part, Sensors):
            continue
        with np.errstate(all="ignore"), faults.handled_by(None):
            root = np.nan_to_num(part.moments(x, 1).root[..., 0, 0])
        names = ["A measured rotation"] * len(turns)
        if part in with_parts(model.transition):
            names = [f"The rotation {name}" for name in model.rotations]
        yield from ((name, root[rows]) for name, (_, rows) in zip(names, turns, strict=True))


def has_wide_turns(model: Model) -> bool:
    """Whether a prior or a noise may turn a rotation so far that it wraps round."""
    prior = model.prior
    if isinstance(prior, TurnedPrior) and (prior.free or len(prior.errors) > 1):
        return True
    return any(np.linalg.norm(root, axis=1).max() > WIDE_TURN for _, root in _turn_roots(model))


def bent_by_noise(model: Model, limit: float) -> list[str]:
    """The rotations whose prior or noise is wider than the limit, and is not round.

    Such a turn bends its own narrow axes, and so holds more information than its covariance says.
    """
    variances = [(name, np.linalg.eigvalsh(root @ root.T)) for name, root in _turn_roots(model)]
    return [name for name, own in variances if own.sum() > limit**2 and own[-1] > 2 * own[0]]
