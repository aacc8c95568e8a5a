"""Proposing the terms that belong to some times: held readings, and bad stretches."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.series import robust_deviation
from gpbounds.logs.signatures import limits_of, odd_stretches, saturated, usual_hold
from gpbounds.models.extension.groups import INPUT, Group
from gpbounds.repairs.candidates import Candidate, Free, Term
from gpbounds.repairs.clues import Clues, Places

SHORTEST = 5  # readings
LOUD, MOST_FOR_ONE = 4, 5  # the factor that a scan looks for, and what one step may add to it
MOST_LOUD, MOST_LOUD_SHARE = 6, 0.12  # If there is more, the noise is uneven and not bad at times.
MOST_ODD = 2  # terms for the components of one group
ENOUGH = 4  # stretches, to tell the size of each component's error
LEAST_FACTOR, MOST_FACTOR = 2, 1e5


def _times(places: Places, rows: Array) -> list[list[float]]:
    """From the first and the last row of each stretch, with no more digits than tell the steps."""
    times = places.timing.times(len(places.evidence[0].y))
    ends, unit = times[rows], 10 ** np.floor(np.log10(places.timing.usual / 10))
    ends = np.column_stack([np.floor(ends[:, 0] / unit + 1e-6), np.ceil(ends[:, 1] / unit - 1e-6)])
    return (ends * unit).round(12).tolist()


def _part_of(places: Places, kind: str, group: Group, rows: list[int], **others: object) -> Term:
    term = places.term(kind, group, **others)
    return term if len(rows) == len(group.rows) else term | {"components": rows}


def unusable_readings(places: Places) -> Iterator[Term]:
    """Yield the terms for readings that are no measurements. A noise cannot repeat itself, so
    these need no test."""
    space, first = places.model.reading_space, places.evidence[0]
    y = space.by_row(np.concatenate([own.y[..., 0] for own in places.evidence]), 1)
    times = places.timing.times(len(first.y))
    for group in places.readings:
        holds = {row: hold for row in group.rows if (hold := usual_hold(y[:, row]))}
        if holds:
            every = round(float(np.median([hold[0] for hold in holds.values()])))
            yield _part_of(places, "held", group, list(holds), every=every)
        is_plain = not set(group.rows) & set(space.curved_rows)
        limits = limits_of(y[:, group.rows]) if is_plain else {}
        if limits:
            yield places.term("stretch", group, cause="saturated", **limits)
        if len(places.evidence) == 1:
            usable = np.where(np.isin(y, [*limits.values()]), np.nan, y)
            yield from _odd_readings(places, group, usable, times)


def _joined(ends: Array) -> Array:
    """Return the stretches (count, 2) in order, with those that overlap as one."""
    joined: list[list[int]] = []
    for first, last in sorted(ends.tolist()):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], last)
        else:
            joined.append([first, last])
    return np.array(joined)


def _odd_readings(places: Places, group: Group, y: Array, times: Array) -> Iterator[Term]:
    alike: dict[tuple[str, str], tuple[Array, list[int]]] = {}
    for row in group.rows:
        for cause, ends in odd_stretches(y[:, row], times):
            alike.setdefault((cause, str(ends.tolist())), (ends, []))[1].append(row)
    for cause in dict.fromkeys(own for own, _ in alike):
        listed = [found for (own, _), found in alike.items() if own == cause]
        if len(listed) > MOST_ODD:  # Then all of them are left out at each of those times.
            each_ends, each_rows = zip(*listed, strict=True)
            listed = [(_joined(np.vstack(each_ends)), sorted(chain(*each_rows)))]
        for ends, rows in listed:
            yield _part_of(places, "stretch", group, rows, times=_times(places, ends), cause=cause)


def _on_input(places: Places, group: Group, term: Term, gain: float, penalty: float) -> Candidate:
    spread = float(np.nanstd(places.input(group), 0).mean())
    number = Free.positive("std", spread)
    if len(term["times"]) >= ENOUGH and len(group.rows) > 1:
        number = number._replace(shape=(len(group.rows),))
    starts = [[float(np.log(size))] * number.count for size in (0.03, 0.1, 0.3, 1, 3, 10)]
    return Candidate(term, [number], gain, starts, penalty)


def odd_inputs(places: Places) -> Iterator[Candidate]:
    """The inputs themselves show these, so the readings can test them."""
    times = places.timing.times(len(places.evidence[0].y))
    for group in places.inputs:
        values = places.input(group)
        for cause, rows in *odd_stretches(values, times), *saturated(values):
            term = places.term("stretch", group, times=_times(places, rows), cause=cause)
            yield _on_input(places, group, term, np.inf, 0)


def _loud(z: Array, cost: float) -> tuple[Array, float]:
    """Return the first and the last row of each stretch in which z (steps, columns) is far larger,
    and what they gain. Each must gain the `cost`."""
    rows = np.flatnonzero(np.isfinite(z).any(1))
    values = z[np.isfinite(z)]
    squares = ((z[rows] - np.median(values)) / (robust_deviation(values) or 1)) ** 2
    gains = np.nanmean(squares * (1 - LOUD**-2) / 2 - np.log(LOUD), axis=1).clip(max=MOST_FOR_ONE)
    found, total = list[tuple[int, int]](), 0.0
    while len(found) <= MOST_LOUD:
        sums = np.append(0, gains.cumsum())
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        first = int(sums[: stop + 1].argmin())
        if sums[stop] - sums[first] < cost or stop - first < SHORTEST:
            break
        found.append((first, stop - 1))
        total += sums[stop] - sums[first]
        gains[first:stop] = -cost
    ends = np.array(sorted(found), int).reshape(-1, 2)
    if len(found) > MOST_LOUD or np.ptp(ends, axis=1).sum() > MOST_LOUD_SHARE * len(rows):
        return ends[:0], 0
    return rows[ends], total


def loud_stretches(clues: Clues) -> Iterator[Candidate]:
    """Their times come from the very residuals that test them, so each has a penalty."""
    places, z = clues.places, clues.normalised
    cost = 2 * float(np.log(np.isfinite(z).any(1).sum())) + 4
    factor = [Free.positive("factor", LOUD, LEAST_FACTOR, MOST_FACTOR)]
    starts = np.log([[1], [3], [10]]).tolist()
    worst = np.zeros((0, 2), int), 0.0
    for group in places.readings:
        rows, gain = found = _loud(z[:, group.rows], cost)
        if gain:
            term = places.term("stretch", group, times=_times(places, rows), cause="noisy")
            yield Candidate(term, factor, gain, starts, cost * len(rows))
            worst = max(worst, found, key=lambda own: own[1])
    rows, gain = worst
    if not gain:
        return
    # What goes wrong in the motion shows only in the readings after it.
    lead = round(2 * clues.interval() / places.timing.usual)
    times = _times(places, (rows - [lead, 0]).clip(0))
    for group in *places.inputs, *places.noises:
        term = places.term("stretch", group, times=times, cause="noisy")
        if group.of == INPUT:
            yield _on_input(places, group, term, gain / 2, cost * len(rows))
        elif places.noise_deviations[list(group.rows)].any():
            yield Candidate(term, factor, gain / 2, starts, cost * len(rows))
