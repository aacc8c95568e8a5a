"""The rule for dates and times of day: one format for a whole column, which becomes seconds."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.tables.cells import MONTHS, TIME_LIKE, has_no_value, matches, plain_floats
from gpbounds.tables.keys import DATE_ORDERS, SHORT_CLOCKS, ReadingKeys, TwoReadings

HOUR, DAY = 3600, 86_400
EPOCH = date(1970, 1, 1)
STAMP = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?:(?P<days>-?\d+) days?,?\s*\+?"
    r"|(?P<date>\d{1,4}[./-]\d\d?(?:[./-]\d{1,4})?|\d\d?/\d{4}|\d{8}|\d{4}年\d\d?月\d\d?日"
    r"|\d{1,4}[ ./-]*[a-z]{3,9}[ .,/-]+\d{1,4}|\d\d?[a-z]{3}\d{4}"
    r"|[a-z]{3,9}\.?[ -]+(?:\d\d?,?[ -]+\d{2,4}|\d{4}))"
    r"(?:T|_|,?\s+|$))?"
    r"(?:(?P<first>\d{1,5}):(?P<second>\d\d)(?::(?P<third>\d\d?))?(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]\.? ?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"(?: UTC)?$"
)
# Other ways to write a time, and how each becomes one that STAMP reads.
RESPELLINGS = [
    (r"[\x{a0}\x{202f}]", " "),
    (r"^\[|\]$| at| \(.*\)$", ""),
    (r"^(\d{4})[:.] ?(\d\d)[:.] ?(\d\d)\.? ", r"\1-\2-\3 "),
    (r"(\d{4}):(\d\d:\d\d:\d\d)", r"\1 \2"),
    (r"^([\d:.]+:[\d.]+) (\d+[./-]\d+[./-]\d+)$", r"\2 \1"),
    (r"^([A-Za-z]{3})-(\d\d)$", r"1-\1-\2"),
    (r"^(\d{8})[T _]?(\d\d):?(\d\d)$", r"\1T\2:\3"),
    (r"^(\d{8})[T _](\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4"),
    (r"([ T_]\d\d?)[.-](\d\d)[.-](\d\d)", r"\1:\2:\3"),
    (r"(\d:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"^(\w{3} \w{3} +\d\d?) ([\d:.]+( [A-Z]+)?) (\d{4})$", r"\1 \4 \2"),  # C's ctime
]
ZONES = {"BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4}
ZONES |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ISO_DURATION = r"^-?P[\dT]"
SPELT_OUT = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SAMPLE = 100  # cells
EVEN = 10  # the longest step over the usual one, up to which times count as evenly spread
NEXT_DAY = 2 * HOUR  # a clock that falls back by less was set back, or its rows are out of order


class Times(NamedTuple):
    seconds: Array  # since 1970, or since midnight without a date; NaN where a cell is no time
    assumed: Sequence[str] = ()


def _respelt(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    for pattern, usual in RESPELLINGS:
        cells = pc.replace_substring_regex(cells, pattern, usual)
    endings = pc.struct_field(pc.extract_regex(cells, r" (?P<zone>[A-Z]{3,4})$"), "zone")
    for zone in ZONES.keys() & set(pc.unique(endings).to_pylist()):
        cells = pc.replace_substring_regex(cells, f" {zone}$", f"{ZONES[zone]:+03}")
    return cells


class _Fields:
    """The parts of each cell, by the names that STAMP gives them."""

    def __init__(self, cells: pa.ChunkedArray) -> None:
        self._parts = pc.extract_regex(cells, STAMP)
        if self._parts.null_count:
            self._parts = pc.extract_regex(_respelt(cells), STAMP)

    def text(self, name: str) -> pa.ChunkedArray:
        return pc.struct_field(self._parts, name).fill_null("")

    def has(self, name: str) -> Array:
        return pc.not_equal(self.text(name), "").to_numpy()

    def number(self, name: str) -> Array:
        """0 where a cell lacks it."""
        return pc.if_else(self.has(name), self.text(name), "0").cast(pa.float64()).to_numpy()

    def fraction(self) -> Array:
        digits = pc.utf8_length(self.text("fraction")).to_numpy()
        return self.number("fraction") / 10.0**digits


def _full_year(digits: str) -> int:
    """Two digits mean a year from 1969 to 2068, as they do in C."""
    year = int(digits)
    if len(digits) == 4:
        return year
    return 2000 + year if year < 69 else 1900 + year


def _day_number(text: str, order: str) -> float:
    """Days since 1970, or NaN if the text is no date in that order."""
    words = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text.lower()))
    if len(words) == 2:  # a month of a year
        words.insert(order.index("d"), "1")
    if len(words) != 3:
        return np.nan
    year, month, day = (words[order.index(field)] for field in "ymd")
    if month[:3] in MONTHS:
        month = str(MONTHS.index(month[:3]) + 1)
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return np.nan
    try:
        return (date(_full_year(year), int(month), int(day)) - EPOCH).days
    except ValueError:
        return np.nan


def _possible_orders(names: Sequence[str]) -> dict[str, Array]:
    """The days of these distinct dates, under each order that reads most of them."""
    days = {order: np.array([_day_number(name, order) for name in names]) for order in DATE_ORDERS}
    most = max(np.isfinite(own).sum() for own in days.values())
    days = {order: own for order, own in days.items() if np.isfinite(own).sum() == most}
    if "dmy" in days and re.fullmatch(r"\d+\.\d+\.\d+|\d+\W*[A-Za-z]+\W*\d+", max(names)):
        return {"dmy": days["dmy"]}  # Nobody writes those forms in another order by habit.
    return days


def _years(seconds: Array) -> int:
    moments = seconds[np.isfinite(seconds)].astype("datetime64[s]")
    return len(np.unique(moments.astype("datetime64[Y]")))


def _is_in_order(seconds: Array) -> bool:
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _unevenness(seconds: Array) -> float:
    """The longest step over the usual one. A gap of up to a day, such as a night, is no matter."""
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    return float(steps.max(initial=0) / max(DAY, np.median(steps) if len(steps) else 0))


def _consistent(readings: dict[str, Array]) -> dict[str, Array]:
    """Those under which the rows are in order, and of those the ones without a leap."""
    ordered = {order: own for order, own in readings.items() if _is_in_order(own)}
    readings = ordered or readings
    even = {order: own for order, own in readings.items() if _unevenness(own) <= EVEN}
    readings = even or readings
    # With two digits for the year, 23-01-05 and 23-01-06 could also be a year apart.
    fewest = min(map(_years, readings.values()))
    return {order: own for order, own in readings.items() if _years(own) == fewest}


def _shown(day: float) -> str:
    moment = EPOCH + timedelta(seconds=float(day) // DAY * DAY)
    return f"{moment.day} {moment:%B} {moment.year}"


def _with_dates(
    dates: pa.ChunkedArray, clock: Array, name: str, keys: ReadingKeys, gaps_matter: bool
) -> Times:
    coded = pc.dictionary_encode(dates).combine_chunks()
    names, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    days = _possible_orders(names)
    if keys.date_format in DATE_ORDERS:
        stated = np.array([_day_number(text, keys.date_format) for text in names])
        if np.isfinite(stated).any():
            days = {keys.date_format: stated}
    distinct = {own.tobytes(): order for order, own in reversed(days.items())}
    days = {order: own for order, own in days.items() if order in distinct.values()}
    if len(days) == 1:
        return Times(DAY * next(iter(days.values()))[codes] + clock)

    readings = _consistent({order: DAY * own[codes] + clock for order, own in days.items()})
    # Month first wins a tie, as it does in pandas.
    best, *others = sorted(readings, key=lambda o: (_span(readings[o]), o != "mdy", o))
    rivals = [o for o in others if _span(readings[o] - readings[best]) > 1e-3]
    if rivals and gaps_matter:
        row = int(np.nanargmax(np.abs(readings[rivals[0]] - readings[best])))
        first, second = (
            f"{_shown(readings[order][row] - clock[row])} ({keys.section}.date_format={order})"
            for order in (best, rivals[0])
        )
        raise TwoReadings(
            f'"{dates[row]}" in {name} can be {first} or {second}, and the whole column fits both. '
            "Give one of these keys.",
            readings[best],
        )
    note = f"dates in {name} read {SPELT_OUT[best]}; if wrongly, give {keys.section}.date_format"
    return Times(readings[best], [note])


def _span(seconds: Array) -> float:
    known = seconds[np.isfinite(seconds)]
    return float(np.ptp(known)) if len(known) else 0.0


def _counts_minutes(fields: _Fields, short: Array, name: str, keys: ReadingKeys) -> bool:
    """Whether 12:34, without a date, is minutes and seconds. Otherwise it is a time of day."""
    first = fields.number("first")[short]
    if keys.date_format in SHORT_CLOCKS:
        return keys.date_format == "mm:ss"
    if fields.has("half").any() or (np.diff(first) <= -23).any():
        return bool(first.max() > 24)
    if fields.has("fraction")[short].any() or first.max() > 24 or fields.has("third").any():
        return True
    example = f"{first[-1]:02.0f}:{fields.number('second')[short][-1]:02.0f}"
    raise TwoReadings(
        f'"{example}" in {name} can be hours and minutes ({keys.section}.date_format=hh:mm) or '
        f"minutes and seconds ({keys.section}.date_format=mm:ss). Give one of these keys.",
        60 * fields.number("first") + fields.number("second"),
    )


def _clock(fields: _Fields, dated: bool, name: str, keys: ReadingKeys) -> Array:
    """The seconds into the day, in UTC. They are 0 for a date alone."""
    hours, minutes, seconds = (fields.number(part) for part in ("first", "second", "third"))
    short = fields.has("first") & ~fields.has("third")
    if not dated and short.any() and _counts_minutes(fields, short, name, keys):
        seconds = np.where(short, minutes, seconds)
        minutes = np.where(short, hours, minutes)
        hours = np.where(short, 0, hours)
    afternoon = matches(fields.text("half"), "(?i)^p")
    hours = np.where(fields.has("half"), hours % 12 + np.where(afternoon, 12, 0), hours)
    zone = HOUR * fields.number("zone_hours") + 60 * fields.number("zone_minutes")
    zone = np.where(matches(fields.text("sign"), "-"), -zone, zone)
    clock = HOUR * hours + 60 * minutes + seconds + fields.fraction() - zone
    possible = (fields.number("second") < 60) & (fields.number("third") <= 60)
    return np.where(possible, clock, np.nan)


def days_passed(clock: Array, in_order: bool) -> Array:
    """The midnights before each time of day."""
    days, known = np.zeros(len(clock)), np.flatnonzero(np.isfinite(clock))
    if len(known) < 2 or clock[known].max() >= DAY:
        return days
    if not in_order:  # Then the day begins after the longest silence.
        ordered = np.sort(clock[known])
        silences = np.diff(ordered, append=ordered[0] + DAY)
        if silences.argmax() < len(ordered) - 1:
            days[clock <= ordered[silences.argmax()]] = 1
        return days
    steps = np.diff(clock[known])
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    falls = direction * steps < -NEXT_DAY
    is_fine = len(np.unique(clock[known])) > len(known) / 2
    if is_fine and falls.mean() > 0.25 and falls.sum() > 3:  # The rows are in no order after all.
        return days_passed(clock, in_order=False)
    # A row that comes a little late may cross midnight backwards.
    returns = direction * steps > DAY - NEXT_DAY
    days[known[1:]] = direction * (np.cumsum(falls) - np.cumsum(returns))
    return days - days[known].min()


def _over_the_hour(clock: Array, name: str) -> Times:
    """Minutes and seconds, which start again each hour where Excel has cut the hours off."""
    hours = np.append(0, np.cumsum(np.diff(clock) < -0.9 * HOUR))
    if np.nanmax(clock) >= HOUR or not hours.any():
        return Times(clock)
    return Times(clock + HOUR * hours, [f"{name} passes the hour {hours.max()} time(s)"])


def are_times(cells: pa.ChunkedArray) -> bool:
    """Whether a column is one of dates, times of day or durations, by its first cells."""
    numbers = plain_floats(cells[:SAMPLE])
    if numbers is not None and np.isfinite(numbers).any():
        return False
    sample = cells[:SAMPLE].filter(~has_no_value(cells[:SAMPLE]))
    if not len(sample):
        sample = cells.filter(~has_no_value(cells))[:SAMPLE]
    return len(sample) > 0 and matches(sample, TIME_LIKE).mean() > 0.5


def as_times(
    cells: pa.ChunkedArray,
    name: str,
    keys: ReadingKeys,
    dates: pa.ChunkedArray | None = None,
    in_order: bool = True,
) -> Times:
    """Dates, times of day, both, or durations. `dates` is a column that has the cells' dates.

    Rows that are not `in_order` are pooled by their times, so the length of a gap of days is no
    reason to ask.
    """
    if matches(cells, ISO_DURATION).any():
        durations = pd.to_timedelta(cells.to_pandas(), errors="coerce")
        return Times(durations.dt.total_seconds().to_numpy(copy=True))
    fields = _Fields(cells)
    own_dates = fields.text("date")
    if dates is not None and not fields.has("date").any():
        own_dates = _Fields(dates).text("date")
    dated = bool(pc.any(pc.not_equal(own_dates, "")).as_py())
    clock = _clock(fields, dated, name, keys)
    clock[~(fields.has("first") | fields.has("date") | fields.has("days"))] = np.nan
    if dated:
        return _with_dates(own_dates, clock, name, keys, gaps_matter=in_order)
    if fields.has("days").any():
        return Times(DAY * fields.number("days") + clock)
    if not fields.has("third").any() and fields.has("fraction").any():
        return _over_the_hour(clock, name)
    days = days_passed(clock, in_order)
    assumed = [f"{name} passes midnight {days.max():.0f} time(s)"] if days.any() else []
    return Times(clock + DAY * days, assumed)
