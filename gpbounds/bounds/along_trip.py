"""The Cramér-Rao bound for one recorded trip: the information recursion with its Jacobians there.

It is Zhao et al.'s bound along a given track, with the prior's mean and the shifts of
`models/trip.py` as further measurements. It is exact for added noise, and holds to first order in a
`Driven` one, for filters that learn nothing from that noise's size or direction. The track is not
random, so it binds only unbiased filters.
"""

from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.channel import Channel, channel_along
from gpbounds.bounds.recursion import filter_squares, verticals_along
from gpbounds.distributions.covariance import square_roots
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import (
    HasInformation,
    NoiseInformation,
    can,
    has_density,
    is_singular_at_times,
)
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.sensors import Sensors
from gpbounds.functions import faults
from gpbounds.models.model import Model, possible_readings, sensor_information, silence_informs
from gpbounds.models.needs import Need
from gpbounds.models.tangents import (
    carried_by_shifts,
    has_own_noise,
    mixings_at,
    motion_along,
    readings_along,
    sensor_parts,
)

LOOKS = 64  # steps at which the size of a noise is examined


def _is_informed(model: Model) -> bool:
    motion, sensor = model.transition, model.measurement
    if isinstance(sensor, Sensors) and is_singular_at_times(sensor):
        return False
    if isinstance(motion, Driven):
        return isinstance(motion.noise, NoiseInformation) and can(sensor, HasInformation)
    return can(motion, HasInformation) and can(sensor, HasInformation)


INFORMED_TRIP = Need("a process noise and a measurement with a Fisher information", _is_informed)


def _fisher_root(noise: Any) -> Array:
    return noise.frame.root


def _channel(jacobian: Array, noise: Array, extra: Array) -> Channel:
    parts = jacobian, noise, extra, extra[:, :0]
    return Channel(*(np.ascontiguousarray(part)[..., None] for part in parts))


def _motion(model: Model, steps: int) -> Channel:
    motion: Any = model.transition
    if has_own_noise(motion):
        _, jacobian, mixing = motion_along(model, steps)
        return _channel(jacobian, mixing @ _fisher_root(motion.noise), jacobian[:, :0])
    assert model.track is not None
    channel = channel_along(motion, model.prior.mean, model.track[:steps])
    if not model.rotations:
        return channel
    matrices = channel.jacobian[..., 0], channel.noise[..., 0]
    jacobian, noise = carried_by_shifts(model, motion_along(model, steps).mean, *matrices)
    return channel._replace(jacobian=jacobian[..., None], noise=noise[..., None])


def _information_rows(model: Model, steps: int) -> Array:
    """Return rows (steps, rows, dim) whose square is the readings' information at each step."""
    assert model.track is not None
    is_plain = not (silence_informs(model) or isinstance(model.measurement, Scans))
    if is_plain and all(has_own_noise(part) for part, _, _ in sensor_parts(model)):
        rows = readings_along(model, steps, _fisher_root)
        return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[1] > rows.shape[2] else rows
    rows = np.zeros((steps, model.space.dim, model.space.dim))
    with faults.handled_by(faults.refuse):
        for k in np.flatnonzero(possible_readings(model, steps).any(1)).tolist():
            information = sensor_information(model, model.track[k + 1, :, None, None], k + 1)
            rows[k] = square_roots(information[..., 0, 0]).T
    return rows


def _sensor(model: Model, steps: int) -> Channel:
    assert model.track is not None
    if not has_density(model.measurement):
        channel = channel_along(model.measurement, model.prior.mean, model.track[1 : steps + 1])
        return channel.detected(model.detection_probability)
    rows = _information_rows(model, steps)
    return _channel(rows[:, :0], rows[:, :0, :0], rows)


def trip_channels(model: Model, steps: int) -> tuple[Channel, Channel]:
    """Return the transition and the measurement on the trip."""
    return _motion(model, steps), _sensor(model, steps)


def _size_information(model: Model, steps: Array) -> Array:
    """Return tr(W S_a W S_b) / 2 for the covariance S of a `Driven` step, (steps, dim, dim).

    W is its inverse in the directions that the noise drives.
    """
    assert model.track is not None
    motion: Any = model.transition
    space, x = model.space, model.track[steps - 1]
    widths = 1e-3 * motion.context.scale[space.places]
    nudges = np.vstack([np.zeros(space.dim), np.diag(widths)])
    points = space.add(x[None], nudges[:, None], axis=2).reshape(-1, space.size)
    roots = mixings_at(model, points, np.tile(steps, len(nudges))) @ motion.noise.root
    here, *nudged = np.nan_to_num(roots).reshape(len(nudges), len(steps), space.dim, -1)
    sizes = np.linalg.norm(here, axis=2, keepdims=True)
    sizes[sizes == 0] = np.inf
    inverse = np.linalg.pinv(here / sizes, 1e-6)
    changes = inverse @ ((np.array(nudged) - here) / sizes) / widths[:, None, None, None]
    driving = inverse @ (here / sizes)  # It projects onto the noises that move the state.
    slopes = driving @ (changes + changes.swapaxes(2, 3)) @ driving
    return np.einsum("akij,bkij->kab", slopes, slopes) / 2


def squares_with_the_noises_size(model: Model, steps: int) -> Array | None:
    """Return about what the bound would be if the size of a `Driven` noise counted, if it may."""
    motion = model.transition
    if not (isinstance(motion, Driven) and hasattr(motion.noise, "root")) or motion.linear:
        return None
    assert model.track is not None
    spacing = 1 + steps // LOOKS
    information = _size_information(model, np.arange(1, steps + 1, spacing))
    if steps * np.einsum("kab,ba->k", information, model.prior.cov).mean() < 1e-3:
        return None
    rows = square_roots(np.moveaxis(information, 0, 2)).T.repeat(spacing, axis=0)[:steps]
    moving, sensing = trip_channels(model, steps)
    vertical = verticals_along(model, model.track[: steps + 1, :, None])
    return filter_squares(model, moving._replace(extra=rows[..., None]), sensing, vertical)
