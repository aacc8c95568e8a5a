"""From the columns of some streams to their rows on one clock, with an account of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gpbounds.tables.contents import Contents
from gpbounds.tables.notes import Notes
from gpbounds.tables.streams.epochs import Streams, aligned
from gpbounds.tables.streams.keys import StreamKeys, value_for
from gpbounds.tables.streams.stamps import Stamps, stamps_of
from gpbounds.tables.streams.timed import (
    RECORDED,
    SAME_TIME,
    SECOND,
    TimedStream,
    in_order,
    longest_usual_step,
)
from gpbounds.tables.streams.units import settled_units

LONG = 0.1  # seconds, from which a gap is named
MOST_NAMED = 3  # gaps of one stream
LEAP = 10  # times the rest of a stream, from which a gap is likelier a jump of its clock
AROUND = 500  # rows
COVERED = 0.9  # the share of a log, below which a stream is said to be short


def stamps_by_keys(name: str, contents: Contents, keys: StreamKeys) -> Stamps:
    assert contents.rows is not None
    stamps = stamps_of(contents, contents.rows, name, value_for(keys.time, name))
    is_dated = stamps.column in contents.times or (contents.clock and stamps.unit)
    unit = None if is_dated else value_for(keys.time_unit, name)
    return replace(stamps, unit=unit) if unit else stamps


def timed_streams(contents: Mapping[str, Contents], keys: StreamKeys, notes: Notes) -> Streams:
    stamps = {name: stamps_by_keys(name, own, keys) for name, own in contents.items()}
    units = settled_units(stamps, notes)
    streams = {
        name: in_order(name, own, stamps[name], units[name], keys.sorts_always, notes)
        for name, own in contents.items()
    }
    return aligned(streams, keys.shift, notes)


def rate_of(stream: TimedStream) -> str:
    if not stream.period:
        return "once"
    seconds = stream.period / SECOND
    return f"every {seconds:,.3g} s" if seconds > 2 else f"{float(f'{1 / seconds:.3g}'):,g} Hz"


def clock_jump(stream: TimedStream, start: int, first: int, last: int) -> str | None:
    """A sentence, if its clock leaps ahead between `first` and `last`."""
    kept = (first <= stream.times) & (stream.times <= last)
    times = stream.times[kept]
    steps = np.diff(times) / SECOND
    if len(steps) < LEAP:
        return None
    row = int(steps.argmax())
    is_jump = steps[row] > LEAP * (steps.sum() - steps[row]) > 0
    recorded = stream.contents.arrays.get(RECORDED)
    if recorded is not None and not is_jump:  # The recorder shows how long it really took.
        ahead = (times - times[0]) / SECOND - recorded[kept]
        row = int(np.diff(ahead).argmax())
        # Messages may be held up for a while, so the least delay on each side is what counts.
        before, after = ahead[max(0, row - AROUND) : row + 1], ahead[row + 1 : row + AROUND]
        is_gap = steps[row] > longest_usual_step(times) / SECOND
        is_latched = row == 0  # A first message may be an old one, which is sent again.
        is_jump = is_gap and not is_latched and min(steps[row], after.max() - before.max()) > 1
    if not is_jump:
        return None
    since, until = ((times[i] - start) / SECOND for i in (row, row + 1))
    return f"the clock of {stream.name} jumps ahead, from {since:,.2f} s to {until:,.2f} s"


def remarks_on(stream: TimedStream, start: int, first: int, last: int) -> Iterator[str]:
    """On its gaps, its ends and its repeated times, between `first` and `last`.

    Its seconds count from `start`.
    """
    name, times = stream.name, stream.times
    steps, usual = np.diff(times), longest_usual_step(times)
    overlaps = (times[1:] > first) & (times[:-1] < last)
    gaps = np.flatnonzero(overlaps & (steps > max(usual, LONG * SECOND)))
    if len(gaps):
        longest = np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:MOST_NAMED]])
        places = ", ".join(
            f"{steps[row] / SECOND:,.2f} s from {(times[row] - start) / SECOND:,.2f} s"
            for row in longest
        )
        which = ", the longest" if len(gaps) > MOST_NAMED else ""
        yield f"{name} has {len(gaps):,} gap(s){which}: {places}"
    lacking = max(0, stream.first - first) + max(0, last - stream.last)
    if lacking > max(usual, (1 - COVERED) * (last - first)):
        begins, ends = ((own - start) / SECOND for own in (stream.first, stream.last))
        yield f"{name} covers only {begins:,.2f} to {ends:,.2f} s"
    inside = (times[1:] >= first) & (times[1:] <= last)
    if repeats := int((inside & (steps <= SAME_TIME)).sum()):
        yield f"{repeats:,} row(s) of {name} repeat the time of the one before, and are steps too"
