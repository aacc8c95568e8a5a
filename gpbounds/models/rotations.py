"""The rotations that a model declares among its states, and the names that they bring."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_name
from gpbounds.spaces.rotations import DECLARED, are_adjacent, is_off_unit
from gpbounds.spaces.space import Space

Rotations = Mapping[str, Sequence[str]]


def checked_rotations(rotations: Rotations, states: Sequence[str]) -> dict[str, list[str]]:
    """Return them in the order of the states."""
    if not isinstance(rotations, Mapping):
        raise InputError(f"rotations must name each rotation and its states, as in {DECLARED}.")
    states, taken = list(states), set[str]()
    for name, members in rotations.items():
        check_name("a rotation", name)
        is_list = np.ndim(members) == 1 and len(members) == 4 and set(members) <= set(states)
        if not (is_list and are_adjacent([states.index(state) for state in members])):
            raise InputError(
                f'The rotation "{name}" must list four adjacent states, the scalar part first, as '
                f"in {DECLARED}. It lists {members!r}, and the states are {states}."
            )
        if taken & set(members):
            raise InputError(f'The rotation "{name}" shares a state with another.')
        taken |= set(members)
    ordered = sorted(rotations, key=lambda name: states.index(rotations[name][0]))
    return {name: [str(state) for state in rotations[name]] for name in ordered}


def space_with(rotations: Rotations, states: Sequence[str]) -> Space:
    places = (tuple(map(list(states).index, members)) for members in rotations.values())
    return Space(len(states), rotations=tuple(places))


def row_labels(rotations: Rotations, states: Sequence[str], endings: Sequence[str]) -> list[str]:
    """Return a name for each row of an error: a state's own, or a rotation's with an ending."""
    space = space_with(rotations, states)
    names = [states[i] for i in space.places]
    for name, (_, rows) in zip(rotations, space.turns, strict=True):
        names[rows] = [name + ending for ending in endings]
    return names


def unit_quaternions(space: Space, values: Array, what: str, first_step: int = 1) -> Array:
    """Return the rows (steps, size, ...) of a user's data, with each quaternion of unit length, or
    else all NaN. `what` names them in the error for one of another length."""
    for places, _ in space.turns:
        q = values.swapaxes(0, 1)[places]
        if (wrong := is_off_unit(q)).any():
            row = np.argwhere(wrong)[0]
            length = np.linalg.norm(q, axis=0)[*row]
            raise InputError(
                f"{what} has a quaternion of length {length:.4g} at step {row[0] + first_step:,}, "
                f"and {wrong.sum() - 1:,} more that are not of unit length. Are these the right "
                "four columns? One that is missing must be empty or NaN."
            )
    return space.normalised(values, axis=1)
