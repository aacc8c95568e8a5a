"""A reading's error as the mean of a GP, over a reading or over some states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_count
from gpbounds.gp.kernels import SquaredExponential
from gpbounds.gp.regression import Posterior, distances
from gpbounds.models.components import states_of
from gpbounds.models.extension.calls import Point, wrapped
from gpbounds.models.extension.effects import SHIFT, Effect, Step, Workshop, paired_readings
from gpbounds.models.extension.terms import MOST_POINTS, ErrorTerm
from gpbounds.tracing.tunable import current

KERNEL = SquaredExponential(variance=1, length=1)  # in units of a curve's own lengths
SMOOTHING = 1e-3  # the variance of the values at the points, as a share of the kernel's


def correlations(points: Array, others: Array, length: Array) -> Array:
    """Return the kernel between (points, inputs) and (others, inputs)."""
    return KERNEL(distances((points / length).T, (others / length).T))


def weights_of(points: Array, values: Array, length: Array) -> Array:
    """Return the weight of each point in the GP's mean, in the shape of the `values`."""
    return Posterior(correlations(points, points, length), SMOOTHING).weights(values.T).T


def _inputs_of(
    term: ErrorTerm, shop: Workshop
) -> tuple[Callable[[Step, int], Point], int, tuple[int, ...]]:
    """Return what gives the GP's inputs, how many they are, and the readings that it reads."""
    model, over = shop.model, term.given.get("over", term.group.name)
    rows = paired_readings(term, over, shop) if isinstance(over, str) else None
    if rows:
        return lambda step, j: [step.values[rows[j]]], 1, rows
    listed = over if isinstance(over, list | tuple) else [over]
    states = [state for name in listed for state in states_of(model, str(name))]
    turned = {state for own in model.rotations.values() for state in own}
    if not states or not set(states) <= set(model.states) - turned:
        raise InputError(
            f'"over" in {term.title} must name a group of readings, or states that are no '
            f"rotation, and it is {over!r}."
        )
    places = [(i, i in model.space.angles) for i in map(list(model.states).index, states)]

    def of_state(step: Step, j: int) -> Point:
        return [wrapped(step.x[i]) if is_angle else step.x[i] for i, is_angle in places]

    return of_state, len(places), ()


def curve(term: ErrorTerm, shop: Workshop) -> Effect:
    inputs_at, count, reads = _inputs_of(term, shop)
    points, values, length = (term.numbers(key) for key in ("points", "values", "length"))
    points = points.reshape(-1, 1) if points.ndim < 2 else points
    check_count(f"The number of points in {term.title}", len(points), MOST_POINTS)
    shapes = (len(points),), (len(term.group.rows), len(points))
    if points.shape[1:] != (count,) or values.shape not in shapes:
        raise InputError(
            f'{term.heading} needs "points" with {count} number(s) each, and "values" with one for '
            "each point, or such a list for each component."
        )
    if length.shape not in [(), (count,)] or length.min() <= 0:
        raise InputError(f'"length" in {term.title} must be positive: one, or one for each input.')
    length = np.full(count, length)
    is_shared, weights = values.ndim == 1, shop.number(weights_of(points, values, length))
    centres, scales = (points / length).tolist(), (1 / length).tolist()

    def error(step: Step, j: int) -> Any:
        at = [value * scale for value, scale in zip(inputs_at(step, j), scales, strict=True)]
        own, total = current(weights) if is_shared else current(weights)[j], 0.0
        for weight, centre in zip(own, centres, strict=True):
            square = sum((a - b) ** 2 for a, b in zip(at, centre, strict=True))
            total = total + weight * np.exp(square * -0.5)
        return total

    return Effect(SHIFT, term.group.rows, error, reads=reads)
