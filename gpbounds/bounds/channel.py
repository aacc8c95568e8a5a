"""A transition or a measurement, averaged over the tracks into a linear Gaussian channel.

With slope F and precision W, the information E[F' W F] + E[trace term] splits into
Fbar' Wbar Fbar, that of a linear channel, and a rest D >= 0, which acts as one more measurement
of the state that is conditioned on. Recursion (60) of Zhao et al. 2019 is then a Kalman filter:

    P_pred = inv(Wbar) + Fbar inv(inv(P) + D) Fbar'

This form inverts no covariance. Where the noise is singular and F varies in a direction that it
does not drive, D is infinite, and that extra measurement is exact.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeGuard, cast, runtime_checkable

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.covariance import Frame, inverses, square_roots
from gpbounds.distributions.information import stretches, weighted
from gpbounds.distributions.protocols import Capable, Sensitivity
from gpbounds.distributions.scans import Scans
from gpbounds.functions import faults
from gpbounds.models.model import Model, sensor_information
from gpbounds.spaces.space import space_of

FEW = 8  # states, past which BLAS pays for turning the arrays round


class Channel(NamedTuple):
    """Each part is (steps, rows, columns, versions)."""

    jacobian: Array
    noise: Array  # a root of the covariance
    extra: Array  # rows that measure the given state with unit noise: extra' extra = D
    exact: Array  # rows that measure it without noise

    def detected(self, probability: float) -> "Channel":
        """Return the channel with its information scaled by the share of steps that have it."""
        share = np.sqrt(probability)
        return self._replace(noise=self.noise / share, extra=self.extra * share)


@runtime_checkable
class _StatesInformation(Protocol):
    """A part that gives its Fisher information itself, and not through a Jacobian."""

    def information(self, x: Array, k: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Heard:
    """A measurement with a log's silences or with clutter, of which only the information counts."""

    model: Model
    size: ClassVar[int] = 1
    frame: ClassVar[Frame] = Frame.unit(1)

    def information(self, x: Array, k: int) -> Array:
        return sensor_information(self.model, x, k)


def sensor_of(model: Model) -> Capable:
    plain = model.heard is None and not isinstance(model.measurement, Scans)
    return model.measurement if plain else cast(Capable, _Heard(model))


def _gram(left: Array, right: Array) -> Array:
    """left' right, for (rows, states, ...) matrices."""
    if left.shape[1] <= FEW:
        return np.einsum("ia...,ib...->ab...", left, right)
    a, b = (np.ascontiguousarray(np.moveaxis(m, (0, 1), (-2, -1))) for m in (left, right))
    return np.moveaxis(a.swapaxes(-1, -2) @ b, (-2, -1), (0, 1))


def _gram_by_step(left: Array, right: Array) -> Array:
    return np.moveaxis(_gram(np.moveaxis(left, 0, 2), np.moveaxis(right, 0, 2)), 2, 0)


def _has_frames(conditional: object) -> TypeGuard[ConditionalGaussian]:
    """Whether its noise is singular at some steps, each of which has a frame of its own."""
    return isinstance(conditional, ConditionalGaussian) and conditional.singular


def _local(conditional: Capable, x: Array, k: int) -> Sensitivity:
    """An information that does not come from one slope is all in the rest D."""
    if _has_frames(conditional):
        return conditional.sensitivity_in_frame(x, k)
    if not isinstance(conditional, _StatesInformation):
        return conditional.sensitivity(x, k)
    information = conditional.information(x, k)
    jacobian = np.zeros((len(conditional.frame.basis), len(information), 1, 1))
    return Sensitivity(jacobian, None, information)


def reference_jacobian(conditional: Capable, centre: Array) -> Array:
    """A slope to take the sums about, so that constant entries cancel exactly."""
    if isinstance(conditional, _StatesInformation):
        return np.zeros((1, 1, 1))
    # The function need not be defined at the prior's mean.
    with np.errstate(all="ignore"), faults.handled_by(None):
        jacobian = conditional.sensitivity(centre[:, None, None], 1).jacobian
    return np.nan_to_num(jacobian[..., 0], posinf=0, neginf=0)


def channel_terms(conditional: Capable, centre: Array, x: Array) -> dict[str, Array]:
    """The terms at states x (steps, states, runs), of which the first is given at step 1."""
    reference = reference_jacobian(conditional, centre)[..., None]
    terms = dict[str, Array]()
    for part, given, k in stretches(conditional, x):
        with faults.handled_by(faults.refuse):
            local = _local(conditional, given, k)
        frame = conditional.frame_at(k) if _has_frames(conditional) else conditional.frame
        for name, term in _local_terms(frame, local, reference).items():
            if name not in terms:
                terms[name] = np.zeros((len(x), *term.shape[:-2], x.shape[2]))
            terms[name][part] = term.transpose(-1, *range(term.ndim - 1))
    return terms


def _local_terms(frame: Frame, local: Sensitivity, reference: Array) -> dict[str, Array]:
    def product(matrix: Array, jacobian: Array) -> Array:
        return (matrix @ jacobian.reshape(len(jacobian), -1)).reshape(
            len(matrix), *jacobian.shape[1:]
        )

    white = product(frame.inverse, local.jacobian - reference)
    rank = frame.rank
    pulled = weighted(local.precision, white)
    square = _gram(pulled[:rank], white[:rank])
    terms = {
        "precision": np.ones((len(white), 1, 1)) if local.precision is None else local.precision,
        "slope": pulled,
        "square": square if local.spread is None else square + local.spread,
    }
    if not frame.full:
        rounding = np.zeros_like(white) if local.rounding is None else local.rounding
        terms["rounding"] = (product(np.abs(frame.inverse[rank:]), rounding) ** 2).sum(0)
        terms["undriven"] = _gram(white[rank:], white[rank:])
    return terms


def _rows(square: Array, explained: Array, rounding: Array | float = 0) -> Array:
    """Rows whose square is the difference, or zero in states where that is only rounding."""
    rest = square - explained
    real = np.einsum("kaar->kar", rest) > rounding + 1e-12 * np.einsum("kaar->kar", square)
    if not real.any():
        return rest[:, :0]
    rest *= real[:, :, None] & real[:, None]
    steps = real.any((1, 2))
    rest[steps] = square_roots(rest[steps].transpose(1, 2, 0, 3)).transpose(2, 1, 0, 3)
    return rest


def average_channel(conditional: Capable, centre: Array, means: Terms) -> Channel:
    reference = reference_jacobian(conditional, centre)
    if not _has_frames(conditional):
        return _average_in_frame(conditional.frame, reference, means)
    steps, states, _, versions = means["square"].shape
    size = space_of(conditional).dim
    shapes = (size, states), (size, size), (states, states), (states, states)
    whole = Channel(*(np.zeros((steps, *shape, versions)) for shape in shapes))
    for k in range(1, steps + 1):
        own = {name: means[name][k - 1 : k] for name in means}
        step = _average_in_frame(conditional.frame_at(k), reference, own)
        for target, part in zip(whole, step, strict=True):
            target[k - 1, : part.shape[1], : part.shape[2]] = part[0]
    return whole if whole.exact.any() else whole._replace(exact=whole.exact[:, :0])


def _average_in_frame(frame: Frame, reference: Array, means: Terms) -> Channel:
    precision, rank = means["precision"], frame.rank
    if precision.ndim == 3:
        white = means["slope"] / precision[:, :, None]
        noise = frame.root[:, :, None] / np.sqrt(precision[:, None, :rank])
    else:
        cov = inverses(np.moveaxis(precision, 0, 2))
        white = np.einsum("ijkr,kjar->kiar", cov, means["slope"])
        noise = np.einsum("ij,jckr->kicr", frame.root, square_roots(cov)[:rank])
    jacobian = reference + np.einsum(
        "ij,kjar->kiar", frame.basis, white, optimize=len(frame.basis) > FEW
    )
    explained = _gram_by_step(means["slope"][:, :rank], white[:, :rank])
    exact = explained[:, :0]
    if not frame.full:
        steady = _gram_by_step(white[:, rank:], white[:, rank:])
        exact = _rows(means["undriven"], steady, means["rounding"])
    jacobian, noise = np.ascontiguousarray(jacobian), np.ascontiguousarray(noise)
    return Channel(jacobian, noise, _rows(means["square"], explained), exact)


def channel_along(conditional: Capable, centre: Array, x: Array) -> Channel:
    """The channel at one track (steps, states), with nothing to average."""
    return average_channel(conditional, centre, channel_terms(conditional, centre, x[:, :, None]))


def channels_along(model: Model, track: Array) -> tuple[Channel, Channel]:
    """The transition and the measurement at one track (steps + 1, states)."""
    motion = channel_along(model.transition, model.prior.mean, track[:-1])
    sensor = channel_along(sensor_of(model), model.prior.mean, track[1:])
    return motion, sensor.detected(model.detection_probability)
