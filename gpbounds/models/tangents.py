"""A model linearised along its track, for all steps at once where its functions are compiled."""

from collections.abc import Callable
from copy import copy
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.codegen.terms import Program, affordable, formula_for, inputs, is_zero
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Capable, terms_of
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.models.model import Model, possible_readings
from gpbounds.spaces.space import space_of

NUMBERS_AT_ONCE = 2**20


class Tangents(NamedTuple):
    """A transition or a measurement at some steps, which are the first axis."""

    mean: Array
    jacobian: Array
    # From the components of its `noise` to the rows of its errors. Where it has none, from
    # standard normals.
    mixing: Array


def has_own_noise(part: Capable) -> bool:
    return isinstance(part, Additive | Driven)


def _with_unit_noise(part: Any) -> Capable:
    """Return a part whose root is its `Tangents.mixing`."""
    if not has_own_noise(part):
        return part
    unit, size = copy(part), part.noise.size
    unit.noise = Gaussian(getattr(part.noise, "mean", None), cov=np.ones(size))
    unit.noise.root = np.eye(size)
    return unit


def _compiled(part: Capable, x: Array, steps: Array) -> Tangents | None:
    given = inputs(x.shape[1])
    if not (tangent := formula_for(terms_of, part, "tangent_terms", given)):
        return None
    entries = [*tangent.mean, *chain(*tangent.jacobian), *chain(*tangent.root)]
    used = [i for i, entry in enumerate(entries) if not is_zero(entry)]
    program = Program.of(given, [entries[i] for i in used])
    if not affordable(int(steps.max()), program):
        return None
    values = np.zeros((len(steps), len(entries)))
    values[:, used] = at_steps(program, x[:, :, None], steps)[..., 0]
    rows = len(tangent.jacobian)
    ends = np.cumsum([len(tangent.mean), rows * len(tangent.jacobian[0])])
    mean, jacobian, mixing = np.split(values, ends, axis=1)
    return Tangents(mean, *(own.reshape(len(steps), rows, -1) for own in (jacobian, mixing)))


def _at_one_step(part: Capable, x: Array, k: int) -> Tangents:
    with np.errstate(all="ignore"), faults.handled_by(None):
        mean, root = part.moments(x[:, None, None], k)
        jacobian = part.sensitivity(x[:, None, None], k).jacobian
    return Tangents(mean[:, 0, 0], jacobian[..., 0, 0], root[..., 0, 0])


def _tangents(model: Model, part: Capable, x: Array, steps: Array, used: Array) -> Tangents:
    """At the states x (steps, size). Only the rows that are `used` (steps, rows) need be finite."""
    part = _with_unit_noise(part)
    tangents = _compiled(part, x, steps) if model.compiled else None
    if not tangents:
        each = (_at_one_step(part, own, k) for own, k in zip(x, steps.tolist(), strict=True))
        tangents = Tangents(*map(np.array, zip(*each, strict=True)))
    # Differences may stand in for a derivative that does not exist.
    for i in np.flatnonzero((~np.isfinite(tangents.jacobian).all(2) & used).any(1)):
        for whole, own in zip(tangents, _at_one_step(part, x[i], int(steps[i])), strict=True):
            whole[i] = own
        if not np.isfinite(tangents.jacobian[i, used[i]]).all():
            raise InputError(
                f"The model has no finite Jacobian on the trip at step {steps[i]:,}. Does the "
                "track leave the domain of a function?"
            )
    return tangents


def carried_by_shifts(model: Model, means: Array, *matrices: Array) -> list[Array]:
    """Return a transition's matrices (steps, dim, columns) as they are once its `means` have been
    shifted onto the track."""
    assert model.track is not None
    if not model.rotations:
        return list(matrices)
    shifts = model.space.subtract(model.track[1 : len(means) + 1].T, means.T)
    carried = (model.space.carried(np.moveaxis(own, 0, 2), shifts) for own in matrices)
    return [np.moveaxis(own, 2, 0) for own in carried]


def motion_along(model: Model, steps: int) -> Tangents:
    assert model.track is not None
    every = np.ones((steps, model.space.dim), bool)
    mean, *matrices = _tangents(
        model, model.transition, model.track[:steps], np.arange(1, steps + 1), every
    )
    return Tangents(mean, *carried_by_shifts(model, mean, *matrices))


def mixings_at(model: Model, x: Array, steps: Array) -> Array:
    """Return the transition's `Tangents.mixing` at any states x (steps, size)."""
    unchecked = np.zeros((len(steps), model.space.dim), bool)
    return _tangents(model, model.transition, x, steps, unchecked).mixing


def sensor_parts(model: Model) -> list[tuple[Capable, slice, Any]]:
    """Return each sensor's measurement, its rows in an innovation, and its chance of detection."""
    whole, chance = model.measurement, model.detection_probability
    if not isinstance(whole, Sensors):
        return [(whole, slice(0, space_of(whole).dim), chance)]
    each = zip(whole.parts, whole.rows, whole.sensors, strict=True)
    return [
        (part, whole.error_rows(rows), chance * s.detection_probability) for part, rows, s in each
    ]


def _whitened(jacobian: Array, root: Array, heard: Array) -> Array:
    """Return the rows of the readings that are heard, in units of their noise, and else zeros."""
    jacobian, root = (np.where(heard[:, :, None], own, 0) for own in (jacobian, root))
    if (np.count_nonzero(root.any(0), axis=0) <= 1).all():  # The components are independent.
        return jacobian / np.where(heard, np.linalg.norm(root, axis=2), 1)[:, :, None]
    cov = root @ root.swapaxes(1, 2) + np.eye(heard.shape[1]) * ~heard[:, :, None]
    return np.linalg.solve(np.linalg.cholesky(cov), jacobian)


def readings_along(model: Model, steps: int, root_of: Callable[[Any], Array]) -> Array:
    """Return the whitened Jacobians of the readings on the track, (steps, readings, dim).

    `root_of` gives the root that stands for a noise. A row's square is its mean information.
    """
    assert model.track is not None
    possible = model.reading_space.by_row(possible_readings(model, steps), axis=1)
    white = np.zeros((*possible.shape, model.space.dim))
    for part, rows, chance in sensor_parts(model):
        due = np.flatnonzero(possible[:, rows].any(1))
        length = 1 + NUMBERS_AT_ONCE // (rows.stop - rows.start) ** 2
        for some in (due[first : first + length] for first in range(0, len(due), length)):
            heard = possible[some, rows]
            _, jacobian, root = _tangents(model, part, model.track[some + 1], some + 1, heard)
            if has_own_noise(part):
                root = root @ root_of(part.noise)  # type: ignore[attr-defined]
            white[some, rows] = np.sqrt(chance) * _whitened(jacobian, root, heard)
    return white
