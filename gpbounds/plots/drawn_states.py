"""Which states the picture of a log draws as its track."""

from collections.abc import Mapping, Sequence


def drawn_states(
    states: Sequence[str],
    groups: Mapping[str, Sequence[str]],
    units: Mapping[str, str],
    rotations: Mapping[str, Sequence[str]],
) -> list[str]:
    """Return two states of a first group that is a place, or else one. None is a rotation's."""
    turned = {state for members in rotations.values() for state in members}
    states = [state for state in states if state not in turned]
    first = [state for state in next(iter(groups.values()), []) if state in states]
    is_place = len(first) in (2, 3) and len({units.get(state) for state in first}) == 1
    return first[:2] if is_place else (first or list(states))[:1]


def column_of(state: str) -> str:
    """Return the name of its column in the table of estimates."""
    return f"state_{state}" if state in ("k", "log") else state
