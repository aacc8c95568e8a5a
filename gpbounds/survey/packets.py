"""From a log's readings to its packets: what was heard, when, and where."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets, repeat_time
from gpbounds.survey.ground import Ground
from gpbounds.survey.headers import SECONDS
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.layout import Readings
from gpbounds.survey.times import likely_unit, read_times
from gpbounds.survey.truth import Track, positions_at, positions_by_row

STAND_INS = (0, 100, 127)  # for "not heard"
STOREY = 2.7  # metres of height that no carried device spans on one floor


def _warn_of_a_floor(name: str, rss: Array) -> None:
    lowest = rss.min(initial=0)
    others = rss[rss > lowest]
    if len(rss) > 200 and (rss == lowest).mean() > 0.02 and lowest < others.min(initial=0) - 5:
        warn(
            f"{name}: {(rss == lowest).sum():,} readings are {lowest:g} dBm, far below the rest. "
            f"If that means not heard, give survey.floor={lowest:g}."
        )


def _strengths(name: str, written: Array, files: SurveyFiles) -> tuple[Array, Array]:
    """In dBm, and which mean not heard."""
    rss = files.rss_scale * written + files.rss_offset
    unheard = (written == 0) | (np.isin(written, STAND_INS) & (rss >= 0)) | (rss <= files.floor)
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
    top = ranges == ranges.max(initial=0)
    apart = 1 < top.sum() < len(top) and ranges.max() > 2 * ranges[~top].max() > 0
    return (ranges <= 0) | (top & apart)


def _unit(packets: Packets, size: float) -> str:
    repeat = repeat_time([packets])
    path = np.linalg.norm(np.diff(packets.positions[:2, np.argsort(packets.times)]), axis=0)
    stride = np.nansum(path) * (repeat or 0) / (np.ptp(packets.times) or 1)
    return likely_unit(packets.name, repeat, stride, size)


def _with_times(packets: Packets, readings: Readings, rows: Array, key: str | None) -> Packets:
    times, unit = read_times(readings.columns, key)
    packets = packets._replace(times=times[rows] - times.min())
    unit = unit or _unit(packets, float(np.median(times)))
    start, times = times.min() * SECONDS[unit], packets.times * SECONDS[unit]
    return packets._replace(times=times, unit=unit, start=start)


def packets_of(
    readings: Readings, files: SurveyFiles, ground: Ground, truth: Sequence[Track], training: bool
) -> Packets | None:
    """None if nothing was heard."""
    columns, rows, channels, values = readings
    name, ranging, dropped = columns.sheet.name, channels % 2 == 1, ground.notes.dropped
    values, lost = values.copy(), np.zeros(len(rows), bool)
    values[~ranging], lost[~ranging] = _strengths(name, values[~ranging], files)
    lost[ranging] = _failures(values[ranging])
    dropped["stand-in(s) for not heard"] += int((lost & ~ranging).sum())
    dropped["failed range(s)"] += int((lost & ranging).sum())
    if lost.all():
        return None
    rows, lines = rows[~lost], columns.sheet.lines[columns.rows[rows[~lost]]]
    if truth and all(track.by_row for track in truth):
        positions, truth = positions_by_row(columns, truth)[:, rows], ()
    else:
        positions = np.full((3, len(rows)), np.nan) if truth else ground.positions(columns)[:, rows]
    log = Packets(
        name, lines, np.full(len(rows), np.nan), channels[~lost], values[~lost], positions
    )
    if "time" in columns.header.places and (truth or not files.is_static):
        log = _with_times(log, readings, rows, files.time_unit)
    if truth:
        log = log._replace(positions=positions_at(name, log.start + log.times, log.unit, truth))
    if files.is_static:
        log = log._replace(times=np.full(len(rows), np.nan), unit="s", start=0.0)
    unplaced = np.isnan(log.positions[:2]).any(0)
    log.positions[:2, unplaced] = np.nan
    if training and unplaced.all():
        raise InputError(f"{name}: no reading has a position. Training needs columns x and y.")
    why = "outside the span of survey.truth" if truth else "without a position"
    if truth and not training and unplaced.any():
        ground.notes.assume(f"{name}: {unplaced.sum():,} reading(s) {why} are not scored")
    kept, strengths = np.ones(len(rows), bool), log.channels % 2 == 0
    for bad, what in [
        (strengths & (log.values > 0), "impossible reading(s) above 0 dBm"),
        (unplaced & training, f"reading(s) {why}"),
    ]:
        if (bad := bad & kept).any():
            warn(f"{name}: dropped {bad.sum():,} {what}; the first is on line {lines[bad].min()}.")
            dropped[what] += int(bad.sum())
            kept &= ~bad
    _warn_of_a_floor(name, log.values[kept & strengths])
    heights = log.positions[2][~np.isnan(log.positions[2])]
    if len(heights) and (span := np.ptp(np.quantile(heights, [0.05, 0.95]))) > STOREY:
        warn(
            f"{name}: z spans {span:.3g} m. If that is several floors, choose one by survey.where."
        )
    return log.only(kept) if kept.any() else None
