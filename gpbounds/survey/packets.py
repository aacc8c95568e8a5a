"""From a log's readings to its packets: what was heard, when, and where."""

from collections import Counter

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets, repeat_time
from gpbounds.survey.layout import Readings
from gpbounds.survey.times import UNITS, likely_unit, read_times

STAND_INS = (0, 100, 127)  # for "not heard"


def _warn_of_a_floor(name: str, rss: Array) -> None:
    lowest, others = rss.min(), rss[rss > rss.min()]
    if (rss == lowest).mean() > 0.02 and len(rss) > 200 and lowest < others.min(initial=0) - 5:
        warn(
            f"{name}: {(rss == lowest).sum():,} readings are {lowest:g} dBm, far below the rest. "
            f"If that means not heard, give survey.floor={lowest:g}."
        )


def _timed(name: str, packets: Packets, unit: str | None) -> tuple[Packets, str]:
    if unit is None:
        repeat = repeat_time([packets])
        path = np.linalg.norm(np.diff(packets.positions[:2, np.argsort(packets.times)]), axis=0)
        stride = np.nansum(path) * (repeat or 0) / (np.ptp(packets.times) or 1)
        unit = likely_unit(name, repeat, stride)
    return packets._replace(times=packets.times * UNITS[unit]), unit


def packets_of(
    readings: Readings, floor: float, time_unit: str | None, training: bool, notes: Counter[str]
) -> Packets:
    """`notes` counts what was dropped or assumed."""
    columns, rows, nodes, rss = readings
    name, positions = columns.sheet.name, np.stack([columns.metres(axis) for axis in "xyz"])
    unheard = np.isin(rss, STAND_INS) | (rss <= floor)
    impossible, placed = (rss > 0) & ~unheard, ~np.isnan(positions[:2]).any(0)
    if (unheard | impossible).all():
        raise InputError(f"{name}: no rss lies between {floor:g} and 0. Give it in dBm.")
    kept, positions[:2, ~placed] = ~(unheard | impossible), np.nan
    if training and not placed[rows[kept]].any():
        raise InputError(f"{name}: no reading has a position. Training needs columns x and y.")
    notes["stand-in(s) for not heard"] += int(unheard.sum())
    for dropped, what in [
        (impossible, "impossible reading(s) above 0 dBm"),
        (kept & ~placed[rows] & training, "reading(s) without a position"),
    ]:
        if dropped.any():
            line = columns.line(rows[dropped].min())
            warn(f"{name}: dropped {dropped.sum():,} {what}; the first is on line {line}.")
            notes[what] += int(dropped.sum())
            kept &= ~dropped
    rows, rss = rows[kept], rss[kept]
    _warn_of_a_floor(name, rss)
    lines = columns.sheet.lines[columns.rows[rows]]
    packets = Packets(name, lines, np.full(len(rows), np.nan), nodes[kept], rss, positions[:, rows])
    if "time" not in columns.header.places:
        return packets
    times, unit = read_times(columns, time_unit)
    packets, unit = _timed(name, packets._replace(times=times[rows] - times.min()), unit)
    return packets._replace(unit=unit, start=times.min() * UNITS[unit])
