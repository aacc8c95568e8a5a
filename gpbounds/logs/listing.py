"""The text of `gpbounds show`."""

import textwrap
from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.first_command import first_command
from gpbounds.logs.overview import Overview
from gpbounds.logs.suspicions import suspicions_of
from gpbounds.results.formatting import aligned
from gpbounds.tables.contents import Contents
from gpbounds.tables.fills import is_fill
from gpbounds.tables.notes import some
from gpbounds.tables.streams.fix_columns import angle_unit, fix_columns
from gpbounds.tables.streams.timed import SECOND
from gpbounds.tables.streams.timing import rate_of
from gpbounds.tables.unix_times import is_unix

MOST_DETAILED = 80  # columns. Of more, only the names are listed.
MOST_REMARKS, MOST_TESTED = 25, 16  # the second is of one column's components
WIDTH = 100


def _streams(overview: Overview) -> list[str]:
    table = [["stream", "rows", "rate", "from (s)", "to (s)", "clock"]]
    for name, contents in overview.contents.items():
        cells = ["-", "-", "-", "none"]
        if stream := overview.timed.get(name):
            ends = (
                f"{(own - overview.start) / SECOND:,.2f}" for own in (stream.first, stream.last)
            )
            cells = [rate_of(stream), *ends, stream.clock]
        table.append([name, f"{contents.rows:,}", *cells])
    lines = aligned(table)
    if overview.idle:
        also = f"With one time only, or of ROS's bookkeeping: {some(overview.idle, 30)}"
        lines += textwrap.wrap(also, WIDTH, initial_indent="  ", subsequent_indent="      ")
    if is_unix(overview.start / SECOND):
        moment = np.datetime64(overview.start, "ns").astype("datetime64[ms]")
        lines.append(f"  Second 0 is {str(moment).replace('T', ' at ')} UTC.")
    return lines


def _sized(name: str, values: Array, rows: int | None) -> str:
    """With the shape of one row, or of all of an array that has no row for each time."""
    if values.shape[:1] != (rows,):
        return f"{name} ({' x '.join(map(str, values.shape)) or 'one value'}, not by row)"
    return f"{name} ({' x '.join(map(str, values.shape[1:]))})" if values.ndim > 1 else name


def _figures(values: Array) -> list[str]:
    """The least, the median, the greatest, and what else there is to say."""
    if values.dtype != float:
        words = [str(word)[:20] for word in dict.fromkeys(values.ravel()[:1000].tolist()) if word]
        return ["", "", "", f"text: {some(words, 3)}" if words else "empty"]
    known = values[np.isfinite(values)]
    if not known.size:
        return ["", "", "", "empty"]
    empty = np.isnan(values).mean()
    remark = f"{max(empty, 0.001):.1%} empty" if empty else ""
    spread = np.ptp(known)
    if not spread:
        return ["", f"{known[0]:.10g}", "", remark or "constant"]
    digits = int(np.clip(4 + np.log10(np.abs(known).max() / spread), 4, 15))
    return [*(f"{value:.{digits}g}" for value in np.quantile(known, [0, 0.5, 1])), remark]


def _in_metres(contents: Contents) -> list[str]:
    names = fix_columns(contents)
    return [] if names is None else list(names.axes(contents))


def _detailed(overview: Overview, prefixes: dict[str, str]) -> list[str]:
    table = [["column", "least", "median", "greatest", ""]]
    for stream, contents in overview.contents.items():
        for name, values in contents.arrays.items():
            table.append(
                [_sized(prefixes[stream] + name, values, contents.rows), *_figures(values)]
            )
        for axis in _in_metres(contents):
            table.append(
                [prefixes[stream] + axis, "", "", "", "metres, from latitude and longitude"]
            )
    return aligned(table)


def _named(overview: Overview) -> Iterator[str]:
    for stream, contents in overview.contents.items():
        names = [_sized(name, values, contents.rows) for name, values in contents.arrays.items()]
        listed = f"{stream}: {some([*names, *_in_metres(contents)], 60)}"
        yield from textwrap.wrap(listed, WIDTH, initial_indent="  ", subsequent_indent="      ")
    yield "  For the values of its columns, show one file, or one stream as FILE:STREAM."


def _suspicious(overview: Overview, prefixes: dict[str, str]) -> Iterator[str]:
    for stream, contents in overview.contents.items():
        clock = overview.timed[stream].stamps.column if stream in overview.timed else None
        if (names := fix_columns(contents)) and not angle_unit(contents, names):
            yield f"{prefixes[stream]}{names.latitude} may be in radians; give log.latlon_unit"
        for name, values in contents.arrays.items():
            is_by_row = values.dtype == float and values.shape[:1] == (contents.rows,)
            if not is_by_row or name == clock or name in contents.times or not values.size:
                continue
            values = np.where(is_fill(values, overview.keys.fills), np.nan, values)
            components = values.reshape(
                len(values), -1, order="F" if contents.column_major else "C"
            )
            for i, component in enumerate(components.T[:MOST_TESTED]):
                label = prefixes[stream] + name + (f"[{i}]" if values.ndim > 1 else "")
                if said := [f"{label} {text}" for text in suspicions_of(component)]:
                    yield from said
                    break


def _section(heading: str, remarks: list[str]) -> list[str]:
    remarks = list(dict.fromkeys(remarks))
    lines = [f"  - {remark}" for remark in remarks[:MOST_REMARKS]]
    if len(remarks) > MOST_REMARKS:
        lines.append(f"  and {len(remarks) - MOST_REMARKS:,} more")
    return ["", heading, *lines] if lines else []


def listing(overview: Overview, given: list[str]) -> list[str]:
    """`given` are the user's keys, which the command at the end repeats."""
    is_table = len(overview.files) == 1 and overview.files[0].is_table
    prefixes = {stream: "" if is_table else f"{stream}." for stream in overview.contents}
    lines = []
    for file in overview.files:
        lines += [f"{file.written}: {file.kind}", *(f"  {remark}" for remark in file.remarks)]
    if overview.contents:
        lines += ["", *_streams(overview), ""]
        is_short = sum(len(own.arrays) for own in overview.contents.values()) <= MOST_DETAILED
        is_detailed = is_short or len(overview.contents) == 1
        lines += _detailed(overview, prefixes) if is_detailed else _named(overview)
    unread = [f"{stream} {why}" for stream, why in overview.unread.items()]
    unread += [fault for own in overview.contents.values() for fault in own.faults.values()]
    lines += _section("Not read:", unread)
    lines += _section("Gaps and clocks:", overview.remarks)
    lines += _section("Suspicious values:", list(_suspicious(overview, prefixes)))
    if command := first_command(overview, given):
        lines += ["", "A command to start from. Put in your model, and what it measures:"]
        lines.append(f"  {command}")
    return ["".join(own if own.isprintable() else "?" for own in line) for line in lines]
