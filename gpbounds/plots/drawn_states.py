"""Which states the picture of a log draws as its track."""

from collections.abc import Mapping, Sequence


def drawn_states(
    states: Sequence[str], groups: Mapping[str, Sequence[str]], units: Mapping[str, str]
) -> list[str]:
    """Return two states of a first group that is a place, or else one."""
    first = list(next(iter(groups.values()), []))
    is_place = len(first) in (2, 3) and len({units.get(state) for state in first}) == 1
    return first[:2] if is_place else (first or list(states))[:1]


def column_of(state: str) -> str:
    """Return the name of its column in the table of estimates."""
    return f"state_{state}" if state in ("k", "log") else state
