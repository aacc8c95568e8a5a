"""Splitting the training bursts into parts to hold out, so that each resembles later use."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.survey.records import Survey, Walk

MOST_FOLDS, STRETCHES, FEWEST_FOLDS = 8, 6, 3
GUARD_SECONDS, GUARD_BURSTS = 10, 10  # on each side of a stretch, kept out of its fit too
FEWEST_BURSTS, SHORTEST, FEWEST_PLACES = 120, 10, 20  # SHORTEST is in seconds, of a stretch
SAME_PLACE = 0.25  # metres


class Fold(NamedTuple):
    held: Array  # places among the training bursts
    fitted: Array  # for each training burst, whether this fold's maps may use it
    pieces: list[Walk]  # the held bursts


class Split(NamedTuple):
    folds: list[Fold]
    how: str  # what is held out
    lack: str | None  # why it is too little for a forecast


def _dealt(sizes: list[int], count: int) -> list[list[int]]:
    """Deal parts of these sizes into `count` hands of about the same total, the largest first."""
    hands = [list[int]() for _ in range(count)]
    totals = np.zeros(count)
    for i in np.argsort(-np.array(sizes), kind="stable").tolist():
        hands[totals.argmin()].append(i)
        totals[totals.argmin()] += sizes[i]
    return [sorted(hand) for hand in hands]


def _by_walks(survey: Survey) -> Split:
    """A walk with over half of the bursts, or one of fewer than three, is cut into stretches."""
    scans = np.bincount(np.cumsum(~survey.repeated))[1:]
    guard = max(GUARD_BURSTS, 2 * int(np.quantile(scans, 0.95)))
    walks = survey.train
    firsts = np.cumsum([0, *(len(walk.times) for walk in survey.train)])
    total = firsts[-1]
    parts = list[tuple[int, slice]]()
    for i, size in enumerate(np.diff(firsts).tolist()):
        whole = len(walks) >= FEWEST_FOLDS and size <= total / 2
        ends = np.linspace(0, size, 2 if whole else 1 + max(1, round(STRETCHES * size / total)))
        parts += [(i, slice(a, b)) for a, b in pairwise(ends.astype(int).tolist()) if a < b]
    folds = []
    sizes = [part.stop - part.start for _, part in parts]
    for hand in _dealt(sizes, min(MOST_FOLDS, len(parts))):
        fitted = np.ones(total, bool)
        held = []
        pieces = []
        for i, part in (parts[j] for j in hand):
            times = walks[i].times
            own = np.arange(firsts[i], firsts[i + 1])
            start, end = times[part][0] - GUARD_SECONDS, times[part][-1] + GUARD_SECONDS
            near = (start < times) & (times < end)
            near[max(0, part.start - guard) : part.stop + guard] = True
            fitted[own[near]] = False
            held.append(own[part])
            pieces.append(walks[i].part(part))
        folds.append(Fold(np.concatenate(held), fitted, pieces))
    how = "whole walks" if len(parts) == len(walks) else "stretches of the walks"
    lack = None
    seconds = np.median([sum(np.ptp(piece.times) for piece in fold.pieces) for fold in folds])
    if total < FEWEST_BURSTS or seconds < SHORTEST:  # Without times that is NaN.
        lack = f"it takes {FEWEST_BURSTS} bursts, in parts of {SHORTEST} s or more to hold out"
    return Split(folds, how, lack)


def _by_places(survey: Survey) -> Split:
    """Places that are nearer than `SAME_PLACE` to one another, or that share a scan, are one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    spots, which = np.unique(np.round(survey.positions.T / 0.05) @ [1, 1j], return_inverse=True)
    tree = KDTree(0.05 * np.column_stack([spots.real, spots.imag]))
    count, places = connected_components(tree.sparse_distance_matrix(tree, SAME_PLACE))
    places = places[which]
    again = np.flatnonzero(survey.repeated)
    links = coo_array((np.ones(len(again)), (places[again], places[again - 1])), (count, count))
    count, merged = connected_components(links, directed=False)
    places = merged[places]
    if np.bincount(places).max() > len(places) / 5:  # They run together, as along a walk.
        side = np.ptp(survey.positions, axis=1).max() / 10
        _, places = np.unique(np.floor(survey.positions.T / side) @ [1, 1j], return_inverse=True)
        count = places.max() + 1
    hands = np.random.default_rng(0).permutation(count)[places] % (2 * MOST_FOLDS)
    none = np.full(len(places), np.nan)
    whole = Walk(none, survey.positions, none, survey.readings)
    held = [np.flatnonzero(hands == hand) for hand in np.unique(hands)]
    folds = [Fold(own, hands != hands[own[0]], [whole.part(own)]) for own in held]
    lack = f"it takes {FEWEST_PLACES} places" if count < FEWEST_PLACES else None
    return Split(folds, "whole places", lack)


def _is_on_the_move(survey: Survey) -> bool:
    """Whether rows without times were logged along a path, and so share their errors."""
    steps = np.hypot(*np.hstack([np.diff(walk.positions) for walk in survey.train]))
    moves = steps[steps > 0]
    spread = np.hypot(*survey.positions.std(1))
    return len(moves) > max(FEWEST_BURSTS, len(steps) / 2) and bool(np.median(moves) < spread / 6)


def split(survey: Survey) -> Split:
    if survey.timed:
        return _by_walks(survey)
    if _is_on_the_move(survey):
        return _by_walks(survey)._replace(how="runs of rows")
    return _by_places(survey)
