"""From a log's readings to its packets: what was heard, when, and where."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets, repeat_time
from gpbounds.survey.ground import Ground
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.layout import Readings
from gpbounds.survey.times import likely_unit, read_times
from gpbounds.survey.truth import Track, positions_at, positions_by_row, untimed_log
from gpbounds.tables.fills import is_fill, suspects
from gpbounds.tables.names import SECONDS
from gpbounds.tables.notes import Notes

STAND_INS = (0, 100, 127)  # for "not heard"
STOREY = 2.7  # metres of height that no carried device spans on one floor


def _warn_of_a_floor(name: str, rss: Array) -> None:
    for suspect in suspects(rss):
        if suspect.is_least and suspect.is_apart:
            warn(
                f"{name}: {suspect.times:,} readings are {suspect.value:g} dBm, far below the "
                f"rest. If that means not heard, give survey.floor={suspect.value:g}."
            )


def _strengths(name: str, written: Array, files: SurveyFiles) -> tuple[Array, Array]:
    """In dBm, and which mean not heard."""
    rss = files.rss_scale * written + files.rss_offset
    unheard = (written == 0) | (is_fill(written, STAND_INS) & (rss >= 0)) | (rss <= files.floor)
    heard = rss[~unheard]
    if len(heard) and (heard > 0).all():
        raise InputError(
            f"{name}: all values of rss are positive, and not in dBm. If they lack their sign, "
            "give survey.rss_scale=-1; for another scale, survey.rss_offset too."
        )
    if len(written) and not len(heard) and (rss <= files.floor).mean() > 0.99:
        raise InputError(
            f"{name}: no rss lies between {files.floor:g} and 0. Give it in dBm, or convert it "
            "with survey.rss_scale and survey.rss_offset."
        )
    return rss, unheard


def _failures(ranges: Array) -> Array:
    """Zeros, negatives, and a stand-in such as 65535 that repeats far above all the others."""
    stand_ins = [suspect.value for suspect in suspects(ranges[ranges > 0]) if suspect.is_far]
    return (ranges <= 0) | np.isin(ranges, stand_ins)


def _unit(packets: Packets, size: float) -> str:
    repeat = repeat_time([packets])
    path = np.linalg.norm(np.diff(packets.positions[:2, np.argsort(packets.times)]), axis=0)
    stride = np.nansum(path) * (repeat or 0) / (np.ptp(packets.times) or 1)
    return likely_unit(packets.name, repeat, stride, size)


def _with_times(packets: Packets, readings: Readings, key: str | None) -> Packets:
    times, unit = read_times(readings.table, key)
    packets = packets._replace(times=times[readings.rows] - times.min())
    unit = unit or _unit(packets, float(np.median(times)))
    start, times = times.min() * SECONDS[unit], packets.times * SECONDS[unit]
    return packets._replace(times=times, unit=unit, start=start)


def _note_order(log: Packets, notes: Notes) -> None:
    """Packets are pooled by their times, wherever they stand in the file."""
    by_node = np.lexsort((log.lines, log.channels))
    steps = np.diff(log.times[by_node])[np.diff(log.channels[by_node]) == 0]
    if (steps < 0).any():
        notes.assume("rows sorted by time")
    if (steps == 0).any():
        notes.assume("readings of one node at one time averaged")


def _heard(readings: Readings, files: SurveyFiles, notes: Notes) -> Readings:
    """Without those that stand for a failure, and with signal strengths in dBm."""
    table, rows, channels, values = readings
    ranging = channels % 2 == 1
    values, lost = values.copy(), np.zeros(len(rows), bool)
    values[~ranging], lost[~ranging] = _strengths(table.sheet.name, values[~ranging], files)
    lost[ranging] = _failures(values[ranging])
    notes.dropped["stand-in(s) for not heard"] += int((lost & ~ranging).sum())
    notes.dropped["failed range(s)"] += int((lost & ranging).sum())
    return Readings(table, rows[~lost], channels[~lost], values[~lost])


def _placed(
    readings: Readings, files: SurveyFiles, ground: Ground, truth: Sequence[Track]
) -> Packets:
    """With their times and positions, from the log itself or from the `truth`."""
    table, rows, channels, values = readings
    name, unknown = table.sheet.name, np.full(len(rows), np.nan)
    by_time = not all(track.by_row for track in truth)
    if by_time:
        positions = np.full((3, len(rows)), np.nan)
    elif truth:
        positions = positions_by_row(table, truth)[:, rows]
    else:
        positions = ground.positions(table)[:, rows]
    log = Packets(name, table.sheet.lines[table.rows[rows]], unknown, channels, values, positions)
    if "time" in table.header.places and (by_time or not files.is_static):
        log = _with_times(log, readings, files.time_unit)
        _note_order(log, ground.notes)
    if by_time:
        if not log.timed:
            raise untimed_log(name, truth)
        log = log._replace(positions=positions_at(name, log.start + log.times, log.unit, truth))
    if files.is_static:
        log = log._replace(times=unknown, unit="s", start=0.0)
    return log


def _warn_of_storeys(log: Packets) -> None:
    heights = log.positions[2][~np.isnan(log.positions[2])]
    span = np.ptp(np.quantile(heights, [0.05, 0.95])) if len(heights) else 0
    if span > STOREY:
        warn(
            f"{log.name}: z spans {span:.3g} m. If that is several floors, choose one by "
            "survey.where."
        )


def packets_of(
    readings: Readings, files: SurveyFiles, ground: Ground, truth: Sequence[Track], training: bool
) -> Packets | None:
    """None if nothing was heard."""
    notes = ground.notes
    readings = _heard(readings, files, notes)
    if not len(readings.rows):
        return None
    log = _placed(readings, files, ground, truth)
    unplaced = np.isnan(log.positions[:2]).any(0)
    log.positions[:2, unplaced] = np.nan
    if training and unplaced.all():
        raise InputError(f"{log.name}: no reading has a position. Training needs columns x and y.")
    by_time = not all(track.by_row for track in truth)
    why = "outside the span of survey.truth" if by_time else "without a position"
    if by_time and not training and unplaced.any():
        notes.assume(f"{log.name}: {unplaced.sum():,} reading(s) {why} are not scored")
    strengths = log.channels % 2 == 0
    faults = {"impossible reading(s) above 0 dBm": strengths & (log.values > 0)}
    if training:
        faults[f"reading(s) {why}"] = unplaced
    kept = np.ones(len(log.values), bool)
    for what, faulty in faults.items():
        bad = faulty & kept
        if bad.any():
            first = log.lines[bad].min()
            warn(f"{log.name}: dropped {bad.sum():,} {what}; the first is on line {first}.")
            notes.dropped[what] += int(bad.sum())
            kept &= ~bad
    _warn_of_a_floor(log.name, log.values[kept & strengths])
    _warn_of_storeys(log)
    return log.only(kept) if kept.any() else None
