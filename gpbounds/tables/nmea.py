"""A receiver's NMEA sentences as a sheet, with a row for each time at which it had a fix."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError, missing_extra
from gpbounds.tables.cells import column_of
from gpbounds.tables.dates import DAY, EPOCH, HOUR, days_passed
from gpbounds.tables.notes import CUT_OFF, Notes, some
from gpbounds.tables.sheet import Sheet, named_sheet

KNOT = 1852 / 3600  # m/s
PLACE = {"latitude": "lat", "longitude": "lon"}
FIX = {**PLACE, "altitude": "alt", "separation": "sep", "satellites": "numSV", "hdop": "HDOP"}
# The columns that each kind of sentence fills, with the library's names. The first kind wins.
FIELDS = {
    "GGA": {**FIX, "quality": "quality"},
    "GNS": FIX,
    "RMC": {**PLACE, "speed": "spd", "course": "cog"},
    "GLL": PLACE,
    "GST": {"std_east": "stdLong", "std_north": "stdLat", "std_up": "stdAlt"},
    "VTG": {"speed": "sogn", "course": "cogt"},
    "HDT": {"heading": "headingT"},
    "ZDA": {},
}
COLUMNS = list(dict.fromkeys(name for fields in FIELDS.values() for name in fields))
SENTENCE = re.compile(
    rb"[$](?P<body>(?P<kind>[A-Z][A-Z0-9]{3,6}),[^$*\0-\x1f\x7f-\xff]*)(?P<sum>[*][0-9A-Fa-f]{2})?"
)

Epoch = dict[str, Any]  # the sentences of one time, by their kinds


def is_nmea(content: bytes) -> bool:
    """A table that has sentences in a column, under a header, is a table."""
    start = content[:20_000]
    first, second, *_ = [*start.splitlines(), b"", b""]
    is_under_header = first.count(b",") == second.count(b",") > 0 or b'"$' in second
    if is_under_header and not re.search(rb"[$*]", first):
        return False
    matches = SENTENCE.finditer(start)
    return any(match["sum"] or match["kind"][2:].decode() in FIELDS for match in matches)


def _sentences(path: Path, content: bytes, notes: Notes) -> Iterator[Any]:
    """Those of the kinds in FIELDS, whatever stands between them."""
    try:
        from pynmeagps import NMEAParseError, NMEAReader, NMEATypeError, calc_checksum
    except ImportError:
        raise missing_extra(f"Reading {path}, an NMEA file,", "logs") from None

    has_sums = re.search(rb"[*][0-9A-Fa-f]{2}", content[:20_000]) is not None
    for match in SENTENCE.finditer(content):
        if match["kind"][2:].decode() not in FIELDS or match["kind"].startswith(b"P"):
            continue
        if not match["sum"] and content.find(b"\n", match.end()) < 0:
            notes.assume(CUT_OFF.format(path.name))
            continue
        text = match[0].decode()
        if not has_sums:
            text += f"*{calc_checksum(match['body'].decode())}"
        try:
            sentence = NMEAReader.parse(f"{text}\r\n".encode())
        except (NMEAParseError, NMEATypeError):
            sentence = None
        if sentence is None:
            notes.dropped["damaged sentence(s)"] += 1
        else:
            yield sentence


def _seconds(time: datetime.time) -> float:
    return HOUR * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def _is_rounded(time: object, now: object) -> bool:
    """Whether they are one time, which some sentences give to hundredths."""
    if not (isinstance(time, datetime.time) and isinstance(now, datetime.time)):
        return False
    return abs(_seconds(time) - _seconds(now)) < 0.0095


def _epochs(sentences: Iterator[Any]) -> Iterator[tuple[datetime.time, Epoch]]:
    """A sentence without a time belongs to the last one that had one."""
    now, epoch = None, Epoch()
    for sentence in sentences:
        time = getattr(sentence, "time", now)
        if time != now and not (_is_rounded(time, now) and sentence.msgID not in epoch):
            if isinstance(now, datetime.time):
                yield now, epoch
            now, epoch = time, {}
        epoch.setdefault(sentence.msgID, sentence)
    if isinstance(now, datetime.time):
        yield now, epoch


def _has_fix(sentence: Any) -> bool:
    """Without one, some receivers repeat their last position."""
    mode = str(getattr(sentence, "posMode", ""))
    is_void = getattr(sentence, "status", "A") == "V" or getattr(sentence, "quality", 1) == 0
    return not (is_void or set(mode) == {"N"})


def _day(epoch: Epoch) -> float:
    """Since 1970, or NaN if no sentence tells it."""
    date = getattr(epoch.get("RMC"), "date", None)
    if "ZDA" in epoch:
        parts: list[Any] = [getattr(epoch["ZDA"], part, "") for part in ("year", "month", "day")]
        with suppress(TypeError, ValueError):
            date = datetime.date(*parts)
    return (date - EPOCH).days if isinstance(date, datetime.date) else np.nan


def _row(time: datetime.time, epoch: Epoch) -> dict[str, float]:
    row = {"clock": _seconds(time), "day": _day(epoch)}
    for kind, fields in FIELDS.items():
        if kind in epoch and _has_fix(epoch[kind]):
            for name, attribute in fields.items():
                value = getattr(epoch[kind], attribute, "")
                if isinstance(value, int | float):
                    row.setdefault(name, value * KNOT if name == "speed" else value)
    return row


def _utc(clock: Array, days: Array) -> list[str]:
    """Dates, or times of day if no sentence has a date."""
    passed = days_passed(clock, in_order=True)
    first_days = pd.Series(days - passed).ffill().bfill().to_numpy()
    microseconds = np.round(clock * 1e6).astype(np.int64)
    if np.isnan(first_days).all():
        return [text[11:] for text in np.datetime_as_string(microseconds.astype("M8[us]"))]
    microseconds += (first_days + passed).astype(np.int64) * DAY * 10**6
    return np.datetime_as_string(microseconds.astype("M8[us]")).tolist()


def read_nmea(path: Path, content: bytes, notes: Notes) -> Sheet:
    rows = [_row(*epoch) for epoch in _epochs(_sentences(path, content, notes))]
    fixes = pd.DataFrame([row for row in rows if "latitude" in row and "longitude" in row])
    if fixes.empty:
        kinds = dict.fromkeys(match["kind"].decode() for match in SENTENCE.finditer(content))
        raise InputError(
            f"{path} has no fix with a time, as GGA, RMC, GNS and GLL give. Its NMEA sentences "
            f"are: {some(list(kinds), 20)}."
        )
    notes.dropped["time(s) without a fix"] += len(rows) - len(fixes)
    columns = {"utc": _utc(fixes["clock"].to_numpy(), fixes["day"].to_numpy())}
    columns |= {name: list(map(str, fixes[name])) for name in COLUMNS if name in fixes}
    sheet = named_sheet(str(path), [(name, column_of(cells)) for name, cells in columns.items()])
    return replace(sheet, only_data=True)
