"""The names of a model's readings and noises. Components with one name form a group."""

from collections.abc import Sequence

from gpbounds.distributions.names import names_of
from gpbounds.models.model import Model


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
