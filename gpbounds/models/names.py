"""The names of a model's readings and noises. Components with one name form a group."""

import re
from collections.abc import Sequence

from gpbounds.distributions.names import names_of
from gpbounds.models.model import Model

COLUMN_OF_MATRIX = re.compile(r"(.+)\[\d+\]")


def reading_names(model: Model) -> list[str | None]:
    """One for each row of an innovation, and None where it has no name."""
    return names_of(model.measurement)


def name_groups(names: Sequence[str | None]) -> dict[str, list[int]]:
    """The components that have each name, in the order in which the names first occur."""
    groups: dict[str, list[int]] = {}
    for component, name in enumerate(names):
        if name is not None:
            groups.setdefault(name, []).append(component)
    return groups


def reading_groups(model: Model, labels: Sequence[str]) -> dict[str, list[int]]:
    """Return each group's components, given the log's own `labels` for them.

    A group has one of the model's names, or is a matrix of the log. Any other component is a group
    by itself.
    """
    named = reading_names(model)
    matrices = [
        match[1] if not name and (match := COLUMN_OF_MATRIX.fullmatch(label)) else None
        for name, label in zip(named, labels, strict=True)
    ]
    names = [
        name or (matrix if matrices.count(matrix) > 1 else None)
        for name, matrix in zip(named, matrices, strict=True)
    ]
    groups = {label: [i] for i, label in enumerate(labels) if names[i] is None}
    for name, members in name_groups(names).items():
        # The metrics have rows for the labels too, and one name must not stand for two things.
        if name in ("all", *labels) and [labels[i] for i in members] != [name]:
            name = f"{name} (group)"
        groups[name] = members
    return dict(sorted(groups.items(), key=lambda group: group[1]))
