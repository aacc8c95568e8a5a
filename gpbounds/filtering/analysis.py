"""Covariance analysis: the exact error of a Kalman filter on a linear model, noise by noise.

The filter may believe another linear model, with other states. With S picking its states from the
true ones, its error d = estimate - S x and the true state x together obey a linear recursion. Each
noise then adds a covariance of its own, and inputs or offsets that the filter has wrong add a bias.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.driven import Driven
from gpbounds.filtering.gains import gain_and_root
from gpbounds.filtering.roots import triangular
from gpbounds.models.model import Model, is_always_detected, possible_readings
from gpbounds.models.needs import MOMENTS, is_linear, unmet
from gpbounds.models.noises import NoiseSource


class LinearStage(NamedTuple):
    """matrix @ x + offset + root @ standard noise."""

    matrix: Array
    offset: Array
    root: Array

    @classmethod
    def of(cls, part: Any, centre: Array, k: int) -> "LinearStage":
        x = centre[:, None, None]
        mean, root = part.moments(x, k)
        matrix = part.sensitivity(x, k).jacobian[..., 0, 0]
        return cls(matrix, mean[:, 0, 0] - matrix @ centre, root[..., 0, 0])

    def rows(self, heard: Array) -> "LinearStage":
        return LinearStage(*(part[heard] for part in self))


def is_analysable(model: Model, believed: Model) -> bool:
    linear = all(is_linear(m) and not unmet([MOMENTS], m) for m in (model, believed))
    return linear and is_always_detected(model)


def _roots(model: Model, noises: Sequence[NoiseSource], kind: str, root: Array, k: int) -> Array:
    """Each noise's own part of a transition's or a measurement's root, (noises, rows, columns)."""
    part = getattr(model, kind)
    mixing = None
    if isinstance(part, Driven):
        x = model.prior.mean[:, None, None]
        root = part.noise.root
        mixing = part.jacobians(x, part.usual_noise(x), k)[1][..., 0, 0]
    masks = np.zeros((len(noises), len(root), 1))
    for mask, noise in zip(masks, noises, strict=True):
        if noise.part == kind:
            for place, rows in noise.rows.items():
                mask[np.add(rows, 0 if place is None else part.rows[place].start)] = 1
    return masks * root if mixing is None else mixing @ (masks * root)


def analysed(
    model: Model, believed: Model, noises: Sequence[NoiseSource], steps: int
) -> Iterator[tuple[Array, Array]]:
    """Yield what each noise adds to the squared errors, (noises, states), and the squared bias.

    They come for each step from 0, in the order of the true states, and are zero for the states
    that the filter ignores.
    """
    n, m = len(model.states), len(believed.states)
    pick = np.array([[a == b for b in model.states] for a in believed.states], float)
    heard = possible_readings(model, steps) & possible_readings(believed, steps)
    claimed = believed.prior.root  # of the covariance that the filter believes it has
    entry = np.vstack([np.eye(n), -pick])  # how a change of the truth enters x and d
    roots = entry @ _roots(model, noises, "prior", model.prior.root, 0)
    cov = roots @ roots.swapaxes(1, 2)
    bias = entry @ model.prior.mean
    bias[n:] += believed.prior.mean
    for k in range(steps + 1):
        if k:
            true, own = (
                LinearStage.of(of.transition, of.prior.mean, k) for of in (model, believed)
            )
            wrong = own.matrix @ pick - pick @ true.matrix
            move = np.block([[true.matrix, np.zeros((n, m))], [wrong, own.matrix]])
            roots = entry @ _roots(model, noises, "transition", true.root, k)
            cov = move @ cov @ move.T + roots @ roots.swapaxes(1, 2)
            bias = move @ bias + np.append(true.offset, own.offset - pick @ true.offset)
            claimed = np.hstack([own.matrix @ claimed, own.root])
        if k and heard[k - 1].any():
            rows = heard[k - 1]
            true, own = (
                LinearStage.of(of.measurement, of.prior.mean, k) for of in (model, believed)
            )
            roots = _roots(model, noises, "measurement", true.root, k)[:, rows]
            true = true.rows(rows)
            own = own.rows(rows)
            update = np.eye(n + m)
            gain, claimed = gain_and_root(claimed, own.matrix, own.root)
            gain = np.vstack([np.zeros((n, rows.sum())), gain])
            update += gain @ np.hstack([true.matrix - own.matrix @ pick, -own.matrix])
            roots = gain @ roots
            cov = update @ cov @ update.T + roots @ roots.swapaxes(1, 2)
            bias = update @ bias + gain @ (true.offset - own.offset)
        else:
            claimed = triangular(claimed[..., None])[..., 0]
        yield np.einsum("jaa->ja", cov)[:, n:].clip(0) @ pick, bias[n:] ** 2 @ pick
