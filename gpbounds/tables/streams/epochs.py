"""Putting the clocks of streams on one scale, and naming those that cannot be."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from gpbounds.errors import InputError
from gpbounds.tables.dates import DAY, HOUR
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import Notes
from gpbounds.tables.numbered_dates import SERIAL_OF_1970
from gpbounds.tables.streams.keys import TO_START, value_for
from gpbounds.tables.streams.timed import RECORDED, SECOND, TimedStream
from gpbounds.tables.unix_times import is_unix

Streams = dict[str, TimedStream]

GPS_START = 315_964_800  # 6 January 1980, in seconds since 1970
LEAP_SECONDS, SINCE = 18, 1_483_228_800  # GPS time has been so far ahead of UTC since 2017
WEEK = 7 * DAY
GPS_CLOCK = re.compile(r".*(gps|tow$|sow$|week).*")


class Epoch(NamedTuple):
    shift: int  # seconds
    meaning: str  # of the stream's times, if this is their shift
    is_likely: bool  # whether the clock's name or form says so too


def _overlap(one: TimedStream, other: TimedStream) -> bool:
    slack = 2 * max(one.period, other.period)
    return one.first <= other.last + slack and other.first <= one.last + slack


def _epochs(stream: TimedStream, reference: TimedStream) -> Iterator[Epoch]:
    """What its zero may be, beside a stream in Unix time."""
    now, own = reference.first // SECOND, stream.first // SECOND
    if not is_unix(now):
        return
    says_gps = GPS_CLOCK.fullmatch(name_and_unit(stream.stamps.column)[0]) is not None
    gps = GPS_START - LEAP_SECONDS
    if now > SINCE:
        yield Epoch(gps, "GPS time", says_gps)
    if own < 2 * DAY and not says_gps:
        midnight = round((now - own) / DAY) * DAY
        yield Epoch(midnight, "the time of day in UTC", stream.stamps.is_time_of_day)
    if now > SINCE and own < WEEK + DAY:
        yield Epoch(gps + round((now - gps - own) / WEEK) * WEEK, "GPS time of week", says_gps)
    if is_unix(own) or stream.stamps.is_time_of_day:
        yield Epoch(round((now - own) / HOUR) * HOUR, "in another time zone", is_likely=False)


def _fitting_epoch(stream: TimedStream, reference: TimedStream) -> Epoch | None:
    epochs = sorted(_epochs(stream, reference), key=lambda epoch: not epoch.is_likely)
    fitting = (own for own in epochs if _overlap(stream.shifted(own.shift * SECOND), reference))
    return next(fitting, None)


def _is_dated_by_gps(stream: TimedStream) -> bool:
    column = stream.stamps.column
    return column in stream.contents.times and "gps" in name_and_unit(column)[0]


def _in_utc(stream: TimedStream, notes: Notes) -> TimedStream:
    """GPST is GPS time. A name such as gps_time may as well mean the UTC that a receiver gave."""
    key = f"log.shift.{stream.name}"
    if name_and_unit(stream.stamps.column)[0] == "gpst" and stream.first > SINCE * SECOND:
        notes.assume(f"the dates of {stream.name} taken as GPS time, {LEAP_SECONDS} s ahead of UTC")
        return stream.shifted(-LEAP_SECONDS * SECOND)
    notes.assume(
        f"the dates of {stream.name} taken as UTC; if they are GPS time, {key} must take off the "
        f"leap seconds, which are {LEAP_SECONDS} since 2017"
    )
    return stream


def aligned(streams: Streams, shifts: Mapping[str, float | str], notes: Notes) -> Streams:
    """With the shifts that the user gives, and those that a clock's name or form makes sure."""
    given = {name: value_for(shifts, name) for name in streams}
    moved = dict(streams)
    for name, shift in given.items():
        if shift not in (None, TO_START):
            moved[name] = streams[name].shifted(int(Decimal(repr(float(shift))) * SECOND))
    for name, stream in streams.items():
        if given[name] is None and len(streams) > 1 and _is_dated_by_gps(stream):
            moved[name] = _in_utc(stream, notes)
    fixed = [own for name, own in moved.items() if given[name] != TO_START]
    if not fixed:
        return {name: own.shifted(-own.first) for name, own in moved.items()}
    reference = max(fixed, key=lambda own: own.first)
    for name, stream in moved.items():
        if given[name] is None and not _overlap(stream, reference):
            epoch = _fitting_epoch(stream, reference)
            if epoch and epoch.is_likely:
                moved[name] = stream.shifted(epoch.shift * SECOND)
                notes.assume(f"the times of {name} taken as {epoch.meaning}")
    start = min(moved[own.name].first for own in fixed)
    for name in [name for name, shift in given.items() if shift == TO_START]:
        moved[name] = streams[name].shifted(start - streams[name].first)
    return moved


def _described(stream: TimedStream) -> str:
    ends = f"{stream.first / SECOND:,.3f} to {stream.last / SECOND:,.3f} s"
    return f'{stream.name} runs from {ends} by "{stream.stamps.column}"'


def _cure(stream: TimedStream, reference: TimedStream) -> str:
    for own in stream, reference:
        if RECORDED in own.contents.arrays and own.stamps.column != RECORDED:
            return f"To time all topics by the recorder's clock, give log.time={RECORDED}."
    for own, other in (stream, reference), (reference, stream):
        if abs((own.stamps.size - SERIAL_OF_1970) * DAY - other.first / SECOND) < DAY:
            return f"If {own.name} has a spreadsheet's dates, give log.date_format=serial."
        if epoch := _fitting_epoch(own, other):
            key = f"log.shift.{own.name}={epoch.shift}"
            return f"If the times of {own.name} are {epoch.meaning}, give {key}."
    shorter, longer = sorted(own.last - own.first for own in (stream, reference))
    if longer > 100 * shorter:
        return "Their lengths differ so much that a log.time_unit may be wrong."
    return f"If they began together, give log.shift.{stream.name}={TO_START}."


def check_overlap(streams: Streams, shifts: Mapping[str, float | str]) -> None:
    """A stream of one time is left out, as it may be a setting. So is one that has a shift of 0."""
    running = [own for own in streams.values() if own.period and value_for(shifts, own.name) != 0]
    running.sort(key=lambda own: own.first)
    for place, stream in enumerate(running[1:], 1):
        if not any(_overlap(stream, earlier) for earlier in running[:place]):
            earlier = max(running[:place], key=lambda own: own.last)
            odd, usual = sorted([stream, earlier], key=lambda own: len(own.times))
            raise InputError(
                f"The streams {odd.name} and {usual.name} do not overlap: {_described(odd)}, and "
                f"{_described(usual)}. {_cure(odd, usual)} log.shift.{odd.name} moves its clock by "
                "any seconds, and 0 says that it is right."
            )
