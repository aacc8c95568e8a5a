"""Naming the readings that a check doubts, by their groups, with the place of a faulty stretch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Entry = Mapping[str, Any]  # one of the doubts in run.json


class Subject(NamedTuple):
    text: str
    is_plural: bool


def groups_of(record: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return each group's components. In results of the first releases, each is by itself."""
    if "reading_groups" in record:
        return dict(record["reading_groups"])
    return {name: [name] for name in record.get("measured", ())}


def _in_seconds(first: float, last: float) -> tuple[str, str]:
    """With enough decimals to show the length between them to two digits."""
    decimals = max(0, 1 - math.floor(math.log10(abs(last - first) or 1)))
    return f"{first:,.{decimals}f}", f"{last:,.{decimals}f}"


def _stretch(doubts: Sequence[Entry], logs: Sequence[str]) -> str:
    """Return the place that holds the stretches of all these doubts."""

    def place(doubt: Entry, end: int) -> tuple[int, int]:
        return logs.index(doubt["logs"][end]), doubt["steps"][end]

    start = min(doubts, key=lambda doubt: place(doubt, 0))
    end = max(doubts, key=lambda doubt: place(doubt, 1))
    if "seconds" in start:
        first, last = _in_seconds(start["seconds"][0], end["seconds"][1])
        ends, whole = (f"{first} s", f"{last} s"), f"{first} to {last} s"
    else:
        first, last = f"{start['steps'][0]:,}", f"{end['steps'][1]:,}"
        ends, whole = (f"step {first}", f"step {last}"), f"steps {first} to {last}"
    if start["logs"][0] != end["logs"][1]:
        whole = f"{ends[0]} of {start['logs'][0]} to {ends[1]} of {end['logs'][1]}"
    elif len(logs) > 1:
        whole += f" of {start['logs'][0]}"
    return f"within {whole}" if len(doubts) > 1 else whole


def _subject(name: str, size: int, doubts: Sequence[Entry], logs: Sequence[str]) -> Subject:
    """For the `doubts` of one cause in a group of `size` components."""
    text, details = name, []
    is_plural = name == "all"
    if name == "all":
        text = "the readings"
    elif len(doubts) < size:
        text, is_plural = f"{len(doubts)} of {size} {name} readings", len(doubts) > 1
        if len(doubts) == 1:
            details.append(doubts[0]["component"])
    if "steps" in doubts[0]:
        details.append(_stretch(doubts, logs))
    return Subject(f"{text} ({', '.join(details)})" if details else text, is_plural)


def subjects(doubts: Sequence[Entry], record: Mapping[str, Any]) -> list[Subject]:
    """Return one for each group among the doubts of one cause, in their order."""
    # This cause is of states, whose names may be those of readings too.
    groups = {} if doubts[0]["cause"] == "understated" else groups_of(record)
    group_of = {member: name for name, members in groups.items() for member in members}
    by_group: dict[str, list[Entry]] = {}
    for doubt in doubts:
        component: str = doubt["component"]
        by_group.setdefault(group_of.get(component, component), []).append(doubt)
    return [
        _subject(name, len(groups.get(name, [name])), own, list(record["logs"]))
        for name, own in by_group.items()
    ]
