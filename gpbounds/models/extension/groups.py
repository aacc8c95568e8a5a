"""The places that an error term can have: groups of readings, of process noises, and inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.distributions.names import names_of
from gpbounds.distributions.switching import Switching
from gpbounds.models.model import Model
from gpbounds.models.names import name_groups, reading_groups, reading_names
from gpbounds.models.noises import noises_of

READING, NOISE, INPUT = "reading", "noise", "input"
MOTION, READINGS = "motion", "readings"  # all of the process noise, and all readings


class Group(NamedTuple):
    of: str  # READING, NOISE or INPUT
    name: str
    rows: tuple[int, ...]  # of the innovation, of the noise, or of one row of the input


def usual_labels(model: Model) -> list[str]:
    """Return the names of the readings where no log gives any."""
    return [f"y{i}" for i in model.reading_space.places]


def groups_of_readings(model: Model, labels: Sequence[str] | None = None) -> list[Group]:
    """A log's `labels` name those readings that the model does not."""
    groups = reading_groups(model, labels or usual_labels(model))
    own = name_groups(reading_names(model))
    renamed = {tuple(rows): name for name, rows in own.items()}
    return [Group(READING, renamed.get(tuple(r), name), tuple(r)) for name, r in groups.items()]


def every_reading(model: Model) -> Group:
    return Group(READING, READINGS, tuple(range(model.reading_space.dim)))


def groups_of_noises(model: Model) -> list[Group]:
    """Unnamed ones are called as in a budget."""
    if isinstance(model.transition, Switching):
        return []
    named = name_groups(names_of(model.transition))
    if named:
        return [Group(NOISE, name, tuple(rows)) for name, rows in named.items()]
    sources = [own for own in noises_of(model) if own.part == "transition"]
    return [Group(NOISE, own.name, own.rows[None]) for own in sources]


def groups_of_inputs(model: Model) -> list[Group]:
    """Those that are real numbers or vectors, but for the time step."""
    return [
        Group(INPUT, name, tuple(range(np.size(rows[0]))))
        for name, rows in model.inputs.items()
        if name != "dt" and rows.dtype == float and rows.ndim <= 2
    ]


def all_groups(model: Model, labels: Sequence[str] | None = None) -> list[Group]:
    """Of those that share a name, the first is meant unless a term says otherwise."""
    groups = [*groups_of_readings(model, labels), *groups_of_inputs(model)]
    groups += groups_of_noises(model)
    if not isinstance(model.transition, Switching):
        groups.append(Group(NOISE, MOTION, tuple(range(len(names_of(model.transition))))))
    groups.append(every_reading(model))
    singles = [*enumerate(labels or ()), *enumerate(usual_labels(model))]
    return groups + [Group(READING, name, (row,)) for row, name in singles]
