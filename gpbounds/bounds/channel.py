"""A transition or a measurement, averaged over the tracks into a linear Gaussian channel.

With slope F and precision W, the information E[F' W F] + E[trace term] splits into
Fbar' Wbar Fbar, that of a linear channel, and a rest D >= 0, which acts as one more measurement
of the state that is conditioned on. Recursion (60) of Zhao et al. 2019 is then a Kalman filter:

    P_pred = inv(Wbar) + Fbar inv(inv(P) + D) Fbar'

This form inverts no covariance. Where the noise is singular and F varies in a direction that it
does not drive, D is infinite, and that extra measurement is exact.
"""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.models.conditional import Conditional, stretches
from gpbounds.models.covariance import square_roots


class Channel(NamedTuple):
    """Each part is (steps, rows, columns, versions)."""

    slope: Array
    noise: Array  # a root of the covariance
    extra: Array  # rows that measure the given state with unit noise: extra' extra = D
    exact: Array  # rows that measure it without noise


def _reference(conditional: Conditional, centre: Array) -> Array:
    """A slope to take the sums about, so that constant entries cancel exactly."""
    with np.errstate(all="ignore"):  # The function need not be defined at the prior's mean.
        slope = conditional._sensitivity(centre[:, None, None], 1).slope
    return np.nan_to_num(slope[..., 0], posinf=0, neginf=0)


def channel_terms(conditional: Conditional, centre: Array, x: Array) -> dict[str, Array]:
    """The terms at states x (steps, states, runs), of which the first is given at step 1."""
    frame, reference = conditional._frame, _reference(conditional, centre)
    steps, states, runs = x.shape
    slopes = np.empty((steps, conditional.size, states, runs))
    precision, spread = (
        np.ones((steps, conditional.size, runs)),
        np.zeros((steps, states, states, runs)),
    )
    rounding = np.zeros(x.shape)
    for part, given, k in stretches(conditional, x):
        local = conditional._sensitivity(given, k)
        slopes[part] = np.moveaxis(local.slope, -1, 0) - reference
        if local.rounding is not None:
            undriven = np.tensordot(np.abs(frame.inverse[frame.rank :]), local.rounding, 1)
            rounding[part] = np.moveaxis((undriven**2).sum(0), -1, 0)
        if local.precision is not None:
            precision[part] = np.moveaxis(local.precision, -1, 0)
        if local.spread is not None:
            spread[part] = np.moveaxis(local.spread, -1, 0)
    white = (frame.inverse @ slopes.reshape(steps, conditional.size, -1)).reshape(slopes.shape)
    weighted, rank = white * precision[:, :, None], frame.rank
    return {
        "precision": precision,
        "slope": weighted,
        "square": np.einsum("kiar,kibr->kabr", weighted[:, :rank], white[:, :rank]) + spread,
        "rounding": rounding,
        "undriven": np.einsum("kiar,kibr->kabr", white[:, rank:], white[:, rank:]),
    }


def _rows(square: Array, explained: Array, rounding: Array | float = 0) -> Array:
    """Rows whose square is the difference, or zero in states where that is only rounding."""
    rest = square - explained
    real = np.einsum("kaar->kar", rest) > rounding + 1e-12 * np.einsum("kaar->kar", square)
    if not real.any():
        return rest[:, :0]
    rest *= real[:, :, None] & real[:, None]
    return np.ascontiguousarray(square_roots(rest.transpose(1, 2, 0, 3)).transpose(2, 1, 0, 3))


def average_channel(conditional: Conditional, centre: Array, means: Terms) -> Channel:
    frame, precision, rank = conditional._frame, means["precision"], conditional._frame.rank
    white = means["slope"] / precision[:, :, None]
    slope = _reference(conditional, centre) + np.einsum("ij,kjar->kiar", frame.basis, white)
    noise = frame.root[:, :, None] / np.sqrt(precision[:, None, :rank])
    explained = np.einsum("kiar,kibr->kabr", means["slope"][:, :rank], white[:, :rank])
    steady = np.einsum("kiar,kibr->kabr", white[:, rank:], white[:, rank:])
    slope, noise = np.ascontiguousarray(slope), np.ascontiguousarray(noise)
    return Channel(
        slope,
        noise,
        _rows(means["square"], explained),
        _rows(means["undriven"], steady, means["rounding"]),
    )


def channel_along(conditional: Conditional, centre: Array, x: Array) -> Channel:
    """The channel at one track (steps, states), with nothing to average."""
    return average_channel(conditional, centre, channel_terms(conditional, centre, x[:, :, None]))
