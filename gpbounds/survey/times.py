"""A column of times, as seconds."""

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.survey.columns import Columns
from gpbounds.survey.headers import SECONDS
from gpbounds.tables.cells import as_numbers

UNITS = {name: SECONDS[name] for name in ("s", "ms", "us", "ns")}  # that are told by size
DAY = 86_400
CLOCK = (
    r"^(?:(\d{1,4}[./-]\d{1,2}[./-]\d{1,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}),?\s+)?"
    r"(\d{1,2}):(\d\d):(\d\d(?:\.\d+)?)\s*([AaPp][Mm])?$"
)
DURATION = r"-?\d+ days?\b|P[\dT]|(2[4-9]|[3-9]\d|\d{3,}):\d\d:\d\d"
DOUBTFUL = (10, 30)  # a period that is as likely to be milliseconds as seconds
FASTEST = 50  # m/s


def _seconds(moments: pd.Series) -> Array:
    return (moments - pd.Timestamp(0, tz=moments.dt.tz)).dt.total_seconds().to_numpy()


def _days(dates: pd.Series) -> Array:
    """Day or month first, whichever keeps the dates closer: only gaps of hours depend on it."""
    codes, names = pd.factorize(dates)
    readings = [
        _seconds(pd.to_datetime(pd.Series(names), format="mixed", dayfirst=first, errors="coerce"))
        for first in (False, True)
    ]
    return min(readings, key=lambda seconds: np.nan_to_num(np.ptp(seconds), nan=np.inf))[codes]


def seconds_from_text(text: pd.Series, dates: pd.Series) -> Array:
    text = text.str.replace(r"(:\d\d),", r"\1.", regex=True).str.removesuffix(" UTC")
    if text.str.match(DURATION).any():
        return pd.to_timedelta(text, errors="coerce").dt.total_seconds().to_numpy()
    if text[:20].str.fullmatch(r"\d{1,2}:\d\d\.\d+").all():  # a stopwatch
        text = text.where(text.str.count(":") > 1, "0:" + text)
    if not text[:20].str.match(r"\d{4}-\d\d-\d\d|\d{8}T").any():
        date, hours, minutes, seconds, half = (c for _, c in text.str.extract(CLOCK).items())
        hours = hours.astype(float)
        hours = hours.where(half.isna(), hours % 12 + 12 * (half.fillna("").str.lower() == "pm"))
        clock = (3600 * hours + 60 * minutes.astype(float) + seconds.astype(float)).to_numpy()
        if ((date := date.fillna(dates)) != "").any():
            return clock + _days(date)
        # A walk over midnight leaves the longest silence inside the day.
        order = np.sort(clock)
        silences = np.diff(order, append=order[0] + DAY)
        return clock + DAY * (clock <= order[silences.argmax()])
    return _seconds(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))


def read_times(columns: Columns, unit: str | None) -> tuple[Array, str | None]:
    """The times, and their unit, if the key, the header or their size tells it."""
    cells = columns.text("time")
    values, words = as_numbers(cells)
    if words.mean() > 0.5:
        values, unit = seconds_from_text(cells.to_pandas(), columns.text("date").to_pandas()), "s"
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise columns.mistake(
            row,
            f'"{cells[row].as_py()[:40]}" is no time. Use seconds, or text like '
            "2024-05-31T09:30:00.25.",
        )
    headed, size = columns.header.unit("time"), np.median(values)
    if not unit and headed not in ("", "utc", "unix", "epoch", *SECONDS):
        raise InputError(
            f'{columns.sheet.name}: the times are in "{headed}". Give survey.time_unit, one of '
            f"{', '.join(SECONDS)}."
        )
    unix = (name for name, seconds in UNITS.items() if name != "s" and 1e9 < size * seconds < 3e9)
    return values, unit or (headed if headed in SECONDS else None) or next(unix, None)


def likely_unit(name: str, repeat: float | None, stride: float, size: float) -> str:
    """The unit in which nodes repeat at a usual rate, if the device moves `stride` meanwhile."""
    # Milliseconds since three weeks ago are as large as Unix seconds, and repeat by hundreds.
    if repeat is None or repeat < (100 if 1e9 < size < 3e9 else DOUBTFUL[0]):
        return "s"
    unit = next((unit for unit in UNITS if repeat * UNITS[unit] <= DOUBTFUL[1]), "s")
    if (
        unit == "s"
        or (1e9 < size < 3e9 and repeat <= 600)
        or stride > FASTEST * repeat * UNITS[unit]
    ):
        raise InputError(
            f"{name}: a node repeats every {repeat:.4g} units of time, which leaves the unit in "
            "doubt. Give survey.time_unit=s, ms, us or ns."
        )
    return unit
