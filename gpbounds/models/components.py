"""The components of a model's results: its states, rotations and groups, and their rows."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from gpbounds.arrays import Matrix
from gpbounds.models.model import Model, Setting
from gpbounds.models.rotations import Rotations, row_labels
from gpbounds.spaces.names import AXES, PARTS
from gpbounds.spaces.space import Space


class Named(Protocol):
    """What results need of a model."""

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def groups(self) -> Mapping[str, Sequence[str]]: ...

    @property
    def units(self) -> Mapping[str, str]: ...

    @property
    def setting(self) -> Setting: ...


def state_space(model: Named) -> Space:
    return model.space if isinstance(model, Model) else Space(len(model.states))


def rotations_of(model: Named) -> Rotations:
    return model.rotations if isinstance(model, Model) else {}


def error_names(model: Named) -> list[str]:
    """The name of each row of `Space.errors`. They are the first components of the results."""
    return row_labels(rotations_of(model), model.states, PARTS)


def axis_names(model: Named) -> list[str]:
    """The name of each row of a covariance."""
    return row_labels(rotations_of(model), model.states, AXES)


def part_names(model: Named) -> list[str]:
    """The components that are only the tilt or the heading of a rotation."""
    return [name + ending for name in rotations_of(model) for ending in PARTS[1:]]


def states_of(model: Named, name: str) -> list[str]:
    """The states of a group, a rotation or a state. A rotation's are in their stored order."""
    rotations, states = rotations_of(model), list(model.states)
    if name in rotations:
        return sorted(rotations[name], key=states.index)
    if name not in model.groups:
        return [name]
    return [state for member in model.groups[name] for state in states_of(model, member)]


def components(model: Named) -> dict[str, list[int]]:
    """The rows of `Space.errors` whose squares add up to each component of the results."""
    rows = {name: i for i, name in enumerate(error_names(model))}
    index = rows | {s: rows[name] for name, own in rotations_of(model).items() for s in own}
    groups = {name: sorted({index[s] for s in members}) for name, members in model.groups.items()}
    whole = sorted({index[state] for state in model.states})
    return {name: [i] for name, i in rows.items()} | groups | {"all": whole}


def covariance_rows(model: Named) -> dict[str, list[int]]:
    """Those of each component. A tilt or a heading has none of its own, and is left out."""
    firsts, parts = {turn.rows.start for turn in state_space(model).turns}, part_names(model)
    return {
        name: [i + more for i in members for more in range(3 if i in firsts else 1)]
        for name, members in components(model).items()
        if name not in parts
    }


def state_units(model: Named) -> dict[str, set[str]]:
    """Those of each component's states. A state without its own has that of its group."""
    known = {s: model.units[g] for g, own in model.groups.items() if g in model.units for s in own}
    known |= model.units
    known |= dict.fromkeys([*rotations_of(model), *part_names(model)], "rad")
    names = error_names(model)
    units = {n: {known.get(names[i], "") for i in own} for n, own in components(model).items()}
    return units | {name: {unit} for name, unit in model.units.items() if name in units}


def membership(model: Named) -> Matrix:
    """The (components, rows) matrix that sums the squares of `Space.errors` into components."""
    rows = np.arange(state_space(model).dim)
    return np.array([np.isin(rows, members) for members in components(model).values()], float)
