"""The formulas of `quaternions.py` on arrays, whose first axis has a quaternion or a turn."""

import numbers
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points, scan
from gpbounds.codegen.terms import Operand, Program, Vector, inputs
from gpbounds.errors import InputError
from gpbounds.spaces import quaternions

Formula: TypeAlias = Callable[..., Sequence[Operand]]  # of vectors of terms
Places: TypeAlias = tuple[int, ...]  # of a quaternion's w, x, y and z

# How far from one a length may be by the rounding of what people type, such as 0.71.
LENGTH_TOLERANCE = 0.02
# How a model declares one, and how a sensor does.
DECLARED = 'rotations={"attitude": ["qw", "qx", "qy", "qz"]}'
MEASURED = "rotations=[[0, 1, 2, 3]]"
THREE_ROWS = (
    "A rotation has three rows there, for a small turn about the body's axes, and not one for each "
    "number of its quaternion."
)


def are_adjacent(places: Sequence[int]) -> bool:
    return sorted(places) == list(range(min(places), min(places) + 4))


def checked_rotations(rotations: Any, size: int, angles: Sequence[int]) -> tuple[Places, ...]:
    """Those among the `size` components of a reading."""

    def is_rotation(places: Any) -> bool:
        is_list = np.ndim(places) == 1 and len(places) == 4
        if not (is_list and all(isinstance(i, numbers.Integral) for i in places)):
            return False
        return are_adjacent(places) and min(places) >= 0 and max(places) < size

    if not (isinstance(rotations, Sequence | np.ndarray) and all(map(is_rotation, rotations))):
        raise InputError(
            "rotations must have a list for each quaternion, with its four adjacent places among "
            f"the components and the scalar part first, as in {MEASURED}. It is {rotations!r}."
        )
    taken = [*angles, *(i for places in rotations for i in places)]
    if len(set(taken)) < len(taken):
        raise InputError("A component is in two rotations, or is an angle too. It can be in one.")
    return tuple(sorted((tuple(map(int, places)) for places in rotations), key=min))


def is_off_unit(q: Array) -> Array:
    """Whether a quaternion is clearly not of unit length. One with NaN is not."""
    return np.abs(np.linalg.norm(q, axis=0) - 1) > LENGTH_TOLERANCE


@cache
def program_of(formula: Formula, sizes: tuple[int, ...]) -> Program:
    given = [inputs(size) for size in sizes]
    return Program.of([term for vector in given for term in vector], formula(*given))


def evaluate(formula: Formula, *arrays: Array) -> Array:
    """Return its outputs along the first axis. The other axes are broadcast."""
    shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
    given = np.concatenate([np.broadcast_to(array, (len(array), *shape)) for array in arrays])
    program = program_of(formula, tuple(map(len, arrays)))
    outputs = at_points(program, given.reshape(len(given), -1), 1)[0]
    return outputs.reshape(len(outputs), *shape)


@cache
def _weighted(formula: Formula) -> Formula:
    def weighted(own: Vector, q: Vector, weight: Vector) -> list[Operand]:
        return [weight[0], *(weight[0] * output for output in formula(own, q))]

    return weighted


def weighted_mean(formula: Formula, own: Array, cloud: Array, weights: Array) -> Array:
    """Return the mean (outputs, runs) of formula(own, q) over a cloud (4, runs, points), under the
    weights (runs, points). `own` is a quaternion for each run."""
    program = program_of(_weighted(formula), (4, 4, 1))
    sums = scan(program, [cloud.swapaxes(0, 1), weights[:, None]], shared=own.T)[0].sum(2).T
    return sums[1:] / sums[0].clip(1e-300)


def _outer_product(_: Vector, q: Vector) -> list[Operand]:
    return [q[min(i, j)] * q[max(i, j)] for i, j in product(range(4), repeat=2)]


def chordal_mean(cloud: Array, weights: Array) -> Array:
    """Return the main axis of a cloud's q q', on the side of its heaviest point."""
    heaviest = cloud[:, np.arange(len(weights)), weights.argmax(1)]
    squares = weighted_mean(_outer_product, heaviest, cloud, weights).T.reshape(-1, 4, 4)
    axis = np.linalg.eigh(np.nan_to_num(squares))[1][..., -1].T
    return np.where((axis * heaviest).sum(0) < 0, -axis, axis)


def _turn_to(centre: Vector, q: Vector) -> list[Operand]:
    return quaternions.subtract(q, centre)


def average(cloud: Array, weights: Array) -> Array:
    """Return the chordal mean after one step towards the least mean squared angle."""
    centre = chordal_mean(cloud, weights)
    return evaluate(quaternions.add, centre, weighted_mean(_turn_to, centre, cloud, weights))
