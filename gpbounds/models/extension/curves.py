"""A reading's error as the mean of a GP, over a reading or over some states."""

from collections.abc import Callable
from functools import reduce
from operator import add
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
from gpbounds.tracing.tunable import Tunable, current, fixed

KERNEL = SquaredExponential(variance=1, length=1)  # in units of a curve's own lengths
SMOOTHING = 1e-3  # the variance of the values at the points, as a share of the kernel's
FEW, REACH = 12, 6  # points, and the distance in widths at which the kernel is as good as zero
Mean = Callable[[Point, int], Any]  # of the GP's inputs, for the component with this number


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


def _own(weights: Tunable, j: int) -> Any:
    """Return those of component j, which all may share."""
    own = current(weights)
    return own if own.ndim == 1 else own[j]


def _on_any_points(points: Array, width: Array, weights: Array, shop: Workshop) -> Mean:
    centres, scales, tunable = fixed(points / width), fixed(1 / width), shop.number(weights)

    def mean(inputs: Point, j: int) -> Any:
        each = zip(current(centres).T, inputs, current(scales), strict=True)
        squares = [np.subtract.outer(own, value * scale) ** 2 for own, value, scale in each]
        return _own(tunable, j) @ np.exp(-reduce(add, squares))

    return mean


def _on_even_points(
    first: float, width: float, spacing: float, weights: Array, shop: Workshop
) -> Mean:
    """The same with two exponentials, which compiles far sooner. For the distance d from the first
    point, exp(-(d - i s)^2) = exp(-d^2) exp(-(i s)^2) q^i, where q = exp(2 s d)."""
    places = spacing * np.arange(weights.shape[-1])
    coefficients = shop.number(weights * np.exp(-(places**2)))
    numbers = fixed(np.array([first, 1 / width, 2 * spacing, -REACH, places[-1] + REACH]))

    def mean(inputs: Point, j: int) -> Any:
        start, scale, rate, low, high = current(numbers)
        distance = np.clip((inputs[0] - start) * scale, low, high)
        ratio, (*lower, total) = np.exp(rate * distance), _own(coefficients, j)
        for coefficient in lower[::-1]:
            total = total * ratio + coefficient
        return total * np.exp(-(distance**2))

    return mean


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
    width = np.sqrt(2) * length
    weights = weights_of(points, values, length)
    spacing = np.diff(points[:, 0] / width[0])
    is_even = count == 1 and 1 < len(points) <= FEW and np.ptp(spacing) < 1e-9
    if is_even and 0 < spacing[0] <= 1:
        mean = _on_even_points(points[0, 0], width[0], spacing[0], weights, shop)
    else:
        mean = _on_any_points(points, width, weights, shop)
    return Effect(SHIFT, term.group.rows, lambda step, j: mean(inputs_at(step, j), j), reads=reads)
