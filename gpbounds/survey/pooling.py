"""Several files as one survey: without copies, and with each walk in one piece."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpbounds.survey.bursts import Packets
from gpbounds.tables.notes import Notes

SAME_PLACE = 0.5  # metres, between two logs' positions at one time


def without_copies(logs: Sequence[Packets], notes: Notes) -> list[Packets]:
    distinct: dict[bytes, Packets] = {}
    for log in logs:
        distinct.setdefault(log.values.tobytes() + log.positions.tobytes(), log)
    notes.dropped["log(s) that copy another"] += len(logs) - len(distinct)
    return list(distinct.values())


def _is_same_walk(a: Packets, b: Packets) -> bool:
    """Whether they have other nodes, at the same times and places."""
    if not (a.timed and b.timed) or a.device != b.device:
        return False
    first, second = a.times, b.times + (b.start - a.start)
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    if shared <= min(np.ptp(first), np.ptp(second)) / 2 or np.isin(b.channels, a.channels).any():
        return False
    order, inside = np.argsort(first), (first.min() <= second) & (second <= first.max())
    at = [np.interp(second[inside], first[order], axis[order]) for axis in a.positions[:2]]
    gaps = np.hypot(*(at - b.positions[:2, inside]))
    return bool(np.isnan(gaps).all() or np.nanmedian(gaps) < SAME_PLACE)


def joined(logs: Sequence[Packets], notes: Notes) -> list[Packets]:
    """Files that cover the same times with other nodes are one log."""
    walks: list[Packets] = []
    for log in logs:
        place = next((i for i, other in enumerate(walks) if _is_same_walk(other, log)), None)
        if place is None:
            walks.append(log)
            continue
        first = walks[place]
        log = log._replace(times=log.times + (log.start - first.start))
        keys = "lines", "times", "channels", "values", "positions"
        both: dict[str, Any] = {
            key: np.concatenate([getattr(first, key), getattr(log, key)], -1) for key in keys
        }
        walks[place] = first._replace(
            name=f"{first.name.removesuffix(' and others')} and others", **both
        )
        notes.assume("files that cover the same times with other nodes are taken as one walk")
    return walks
