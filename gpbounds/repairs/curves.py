"""Proposing curves, and offsets for each of many components, from the errors at the true state."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.experiment.runs import origin_of
from gpbounds.logs.log import Log
from gpbounds.models.components import states_of
from gpbounds.models.extension.curves import SMOOTHING, correlations, weights_of
from gpbounds.models.extension.groups import Group
from gpbounds.models.model import Model
from gpbounds.repairs.candidates import Candidate, Free
from gpbounds.repairs.clues import MOST_ALONE, Clues
from gpbounds.repairs.evidence import BLOCKS, FOLDS
from gpbounds.spaces.angles import wrap

MOST_STEPS, FEWEST_ERRORS, MOST_NUMBERS = 600, 60, 50
POINTS = {1: 8, 2: 5}  # along each input of a curve, by their number
FOR_EACH_NUMBER = 0.5  # what a curve must gain at the truth before it is tried
PRIOR = 2  # the standard deviation of a curve, in those of the errors


class Sample(NamedTuple):
    """Some steps that have a truth. The estimate stands in for the states that it lacks."""

    steps: Array  # among those of all logs
    states: Array  # (steps, states)
    expected: Array  # (steps, rows): the readings there
    errors: Array
    stride: int  # of the steps that have a truth, each stands for so many


def sample_at_truth(clues: Clues, model_for: Callable[[Log], Model]) -> Sample:
    """The states that drifts add are zero, so that the errors include the drifts."""
    evidence, rows, first = clues.places.evidence, [], 0
    usable = [np.flatnonzero(own.true_rows.any(1) & own.counted.any(1)) for own in evidence]
    stride = 1 + sum(map(len, usable)) // MOST_STEPS
    for own, residuals, steps in zip(evidence, clues.residuals, usable, strict=True):
        if own.truth is not None:
            model = model_for(own.log)
            space, added = model.reading_space, len(model.states) - own.truth.shape[1]
            for i in steps[::stride].tolist():
                x = np.where(np.isnan(own.truth[i]), residuals.means[i], own.truth[i])
                with suppress(InputError):
                    at = np.pad(x, (0, added))[:, None, None]
                    mean = model.measurement.moments(at, i + 1).mean[:, 0]
                    errors = space.subtract(own.y[i], mean)[:, 0]
                    rows.append((first + i, x, space.by_row(space.wrapped(mean))[:, 0], errors))
        first += len(own.y)
    return Sample._make(
        [*(map(np.array, zip(*rows, strict=True)) if rows else np.zeros((4, 0))), stride]
    )


def _regression(basis: Array, errors: Array, folds: Array, precision: Array) -> tuple[Array, float]:
    """Return the coefficients, and what they gain on held-out errors beyond their mean."""

    def fitted(rows: Array) -> Array:
        return np.linalg.solve(
            basis[rows].T @ basis[rows] + precision, basis[rows].T @ errors[rows]
        )

    left = sum(
        ((errors - basis @ fitted(folds != fold))[folds == fold] ** 2).sum()
        for fold in range(FOLDS)
    )
    return fitted(folds >= 0), float(len(errors) / 2 * np.log(errors.var() * len(errors) / left))


class Errors(NamedTuple):
    """Those of one group, without the missing ones."""

    steps: Array  # in the sample
    components: Array
    values: Array  # in units of `spread`
    blocks: Array
    spread: float
    stride: int

    @classmethod
    def of(cls, clues: Clues, sample: Sample, group: Group) -> "Errors | None":
        errors = sample.errors[:, group.rows]
        steps, components = np.nonzero(np.isfinite(errors))
        values = errors[steps, components]
        if len(values) < FEWEST_ERRORS or not values.std() > 0:
            return None
        values = values.clip(*np.quantile(values, [0.01, 0.99]))
        spread = float(np.sqrt((values**2).mean()))
        blocks = clues.blocks[sample.steps[steps]]
        return cls(steps, components, values / spread, blocks, spread, sample.stride)


def _rounded(values: Array, unit: Array) -> Array:
    step = 10 ** np.floor(np.log10(unit / 100))
    return ((values / step).round() * step).round(12)


def _curve(
    clues: Clues, group: Group, errors: Errors, over: str, inputs: Array, is_shared: bool
) -> Iterator[Candidate]:
    """`inputs` (errors, 1 or 2) are what it is over."""
    low, high = np.nanquantile(inputs, [0.005, 0.995], axis=0)
    count, curves = POINTS[len(low)], 1 if is_shared else len(group.rows)
    if not ((high > low).all() and np.isfinite(inputs).all()):
        return
    if curves * count ** len(low) > MOST_NUMBERS:
        return
    length = _rounded((high - low) / (count - 1), (high - low) / count)
    axes = (_rounded(low, length) + np.outer(range(count), length)).round(12).T
    points = np.array(list(product(*axes)))
    basis = correlations(inputs, points, length) @ weights_of(points, np.eye(len(points)), length)
    kernel = correlations(points, points, length) + SMOOTHING * np.eye(len(points))
    precision = np.kron(np.eye(curves), np.linalg.inv(kernel)) / PRIOR**2
    if curves > 1:
        basis = (np.eye(curves)[errors.components, :, None] * basis[:, None]).reshape(
            len(basis), -1
        )
    # Along a track that never returns, a curve over the states is one over time. So it must
    # predict whole quarters of the log.
    folds = errors.blocks % FOLDS if is_shared else errors.blocks * FOLDS // BLOCKS
    values, gain = _regression(basis, errors.values, folds, precision)
    keys = {"points": points.squeeze().tolist(), "length": length.squeeze().tolist()}
    shape = (len(points),) if curves == 1 else (curves, len(points))
    yield Candidate(
        clues.places.term("curve", group, over=over, **keys),
        [Free("values", errors.spread, shape=shape)],
        gain * errors.stride - FOR_EACH_NUMBER * len(values),
        [values.tolist(), (0 * values).tolist()],
        precision=precision.tolist(),
    )


def _true_states(clues: Clues) -> Iterator[tuple[str, Sequence[int]]]:
    """Yield each state that has a truth, and each group of two such."""
    model = clues.places.model
    known = {state for own in clues.places.evidence for state in own.log.truth}
    known -= {state for own in model.rotations.values() for state in own}
    for name in *model.groups, *model.states:
        states = states_of(model, name)
        if len(states) <= 2 and set(states) <= known:
            yield name, [list(model.states).index(state) for state in states]


def curves(clues: Clues, sample: Sample) -> Iterator[Candidate]:
    places = clues.places
    if not len(sample.steps):
        return
    states = wrap(sample.states.T.copy(), places.model.space.angles).T
    is_moved = np.any(origin_of(places.model))  # A curve over it would have other coordinates.
    for group in places.readings:
        errors = Errors.of(clues, sample, group)
        if not errors:
            continue
        for other in places.readings:
            is_pair = len(other.rows) == len(group.rows) and places.is_known_as(other)
            if (other == group or is_pair) and clues.is_plain(other):
                inputs = sample.expected[errors.steps, np.take(other.rows, errors.components)]
                yield from _curve(clues, group, errors, other.name, inputs[:, None], is_shared=True)
        readings = {own.name for own in places.readings}
        for name, columns in _true_states(clues):
            if name not in readings and not is_moved:
                inputs = states[errors.steps][:, columns]
                yield from _curve(clues, group, errors, name, inputs, is_shared=False)
        if MOST_ALONE < len(group.rows) <= MOST_NUMBERS:
            each = np.eye(len(group.rows))
            folds = errors.blocks % FOLDS
            values, gain = _regression(each[errors.components], errors.values, folds, each)
            number = Free("value", errors.spread, shape=(len(each),))
            term = places.term("offset", group)
            yield Candidate(
                term, [number], gain * errors.stride, [values.tolist()], precision=each.tolist()
            )
