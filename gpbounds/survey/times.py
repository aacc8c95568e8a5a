"""A survey's times, and their unit."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.date_columns import dates_for
from gpbounds.tables.names import SECONDS
from gpbounds.tables.numbered_dates import numbered_dates
from gpbounds.tables.table import Table
from gpbounds.tables.unix_times import UNITS, ticks_at_1970, unix_unit

DOUBTFUL = (10, 30)  # a period that is as likely to be milliseconds as seconds
FASTEST = 50  # m/s


def read_times(table: Table, unit: str | None) -> tuple[Array, str | None]:
    """The times, and their unit, if the key, the header or their size tells it."""
    if table.holds_times("time"):
        roles = table.header.places
        dates = table.text("date") if "date" in roles else dates_for(table, roles["time"])
        values, unit = table.times("time", dates, in_order=False), "s"
    else:
        values, _, in_cells = table.parsed("time")
        unit = unit or (in_cells if in_cells in SECONDS else None)
        if not (unit or table.header.unit("time")):
            seconds = numbered_dates(values, "time", table.keys, table.notes)
            if seconds is not None:
                values, unit = seconds, "s"
    if not np.isfinite(values).all():
        raise table.no_time("time", int(np.isfinite(values).argmin()))
    if unit:
        return values, unit
    headed = table.header.unit("time")
    if headed in SECONDS:
        return values, headed
    if headed not in ("", "utc", "unix", "epoch"):
        raise InputError(
            f'{table.sheet.name}: the times are in "{headed}". Give survey.time_unit, one of '
            f"{', '.join(SECONDS)}."
        )
    size = np.median(values)
    if ticks_at_1970(size):
        return values / 10, "us"
    unit = unix_unit(size)
    return values, None if unit == "s" else unit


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
