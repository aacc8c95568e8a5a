"""The components of a log that are spoken of together."""

import re
from collections.abc import Sequence

from gpbounds.models.model import Model
from gpbounds.models.names import name_groups, reading_names

COLUMN_OF_MATRIX = re.compile(r"(.+)\[\d+\]")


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
