"""Proposals for a start whose rotation is hardly known.

Its prior is then no Gaussian in any one set of axes. So a proposal is a Gaussian about a rotation
that fits the readings, and the weights use the prior's own density.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations, recentred
from gpbounds.spaces import quaternions
from gpbounds.spaces.angles import WIDE
from gpbounds.spaces.rotations import evaluate

TRIED = 256  # rotations, of which one is mostly within 0.4 rad of any other


def are_small_turns(model: Model, root: Array) -> bool:
    """Whether a Gaussian noise stays within half a turn, so that its draw can be told later."""
    widths = (np.linalg.norm(root[rows], 2) for _, rows in model.space.turns)
    return not root.size or all(WIDE * width < np.pi for width in widths)


def is_wide(model: Model) -> bool:
    prior = model.prior
    if not isinstance(prior, TurnedPrior):
        return False
    return len(prior.errors) > 1 or not are_small_turns(model, prior.root)


def can_be_guided(model: Model) -> bool:
    """Whether a wide prior has one mode and a density. Else the start is drawn from the prior."""
    prior = model.prior
    return isinstance(prior, TurnedPrior) and len(prior.errors) == 1 and prior.frame.full


def likely_start(model: Model, data: Observations) -> Array:
    """Return each run's prior mean, with the rotations of the draw that best fits its first y."""
    runs = data.start.shape[1]
    drawn = model.prior.sample(1, TRIED, Stream.of(0, "starts"), float)
    drawn = recentred(model, drawn, data.start[:, :, None])
    x = np.repeat(data.start[:, :, None], TRIED, axis=2)
    for places, _ in model.space.turns:
        x[places] = drawn[places]
    logs = model.measurement.log_density(data.y[0], model.transition.moments(x, 1).mean, 1)
    return x[:, np.arange(runs), np.nan_to_num(logs, nan=-np.inf).argmax(1)]


def start_from(model: Model, start: Array, origin: Array) -> Array:
    """Return the prior's mean less the origin. A rotation that may be any has it at the origin."""
    offset = model.space.unwrapped.subtract(start, origin)
    if isinstance(model.prior, TurnedPrior):
        offset[model.prior.free_rows] = 0
    return offset


def log_prior(model: Model, start: Array, origin: Array, offsets: Array) -> Array:
    """Return the log density (runs, points) of offsets from the origin, up to half a turn."""
    assert isinstance(model.prior, TurnedPrior)
    space = model.space.unwrapped
    logs = model.prior.log_density_about(start[:, :, None], space.add(origin[:, :, None], offsets))
    for _, rows in space.turns:
        crowding = evaluate(quaternions.log_crowding, offsets[rows])[0]
        logs = np.where(np.linalg.norm(offsets[rows], axis=0) <= np.pi, logs - crowding, -np.inf)
    return logs
