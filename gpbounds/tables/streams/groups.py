"""A file of arrays holds a stream for each group or struct that has times of its own."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpbounds.tables.contents import Contents
from gpbounds.tables.order import row_axis
from gpbounds.tables.streams.stamps import likeliest_clock

CLOCK_WORD = r"t|ts|time|times|timestamps?|stamps?"
# A name such as imu_time or t_imu, beside which imu_acc or acc_imu belongs to the same stream.
FLAT_CLOCK = re.compile(rf"(?i)(?P<before>[^.]+)_({CLOCK_WORD})|({CLOCK_WORD})_(?P<after>[^.]+)")


def _renamed(contents: Contents, names: dict[str, str]) -> Contents:
    """With these arrays alone, under their new names."""

    def chosen(values: dict[str, Any]) -> dict[str, Any]:
        return {new: values[old] for old, new in names.items() if old in values}

    return replace(
        contents,
        arrays=chosen(contents.arrays),
        faults=chosen(contents.faults),
        times=chosen(contents.times),
        units=chosen(contents.units),
        remainders=chosen(contents.remainders),
    )


def as_stream(contents: Contents, named_clock: str | None) -> Contents | None:
    """With the rows first in each array that has them. None if it has no times."""
    arrays = {name: np.atleast_1d(own) for name, own in contents.arrays.items()}
    lengths = [len(own) for own in arrays.values() if own.ndim == 1 and len(own) > 1]
    if named_clock in arrays:
        lengths = [len(arrays[str(named_clock)])]
    for rows in sorted(set(lengths), reverse=True):
        if named_clock in arrays or likeliest_clock(contents, rows):
            turned = dict(contents.arrays)
            for name, values in arrays.items():
                if (axis := row_axis(values, rows)) is not None:
                    turned[name] = np.moveaxis(values, axis, 0)
            return replace(contents, arrays=turned, rows=rows)
    return None


def _members(names: list[str]) -> dict[str, dict[str, str]]:
    """For each possible group, the short name of each of its arrays."""
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        words = name.split(".")
        for count in range(1, len(words)):
            groups.setdefault("/".join(words[:count]), {})[name] = ".".join(words[count:])
        if match := FLAT_CLOCK.fullmatch(name):
            word = match["before"] or match["after"]
            mark = re.compile(rf"^{re.escape(word)}(_|$)|_{re.escape(word)}$")
            groups[word] = {own: mark.sub("", own) or own for own in names if mark.search(own)}
    return groups


def parts_by_group(contents: Contents, clocks: dict[str, str | None]) -> dict[str, Contents]:
    """The innermost groups that have times. `clocks` has the keys `log.time`."""
    parts: dict[str, Contents] = {}
    groups = _members([*contents.arrays, *contents.faults])
    for group, members in groups.items():
        own = _renamed(contents, members)
        direct = {name: name for name in own.arrays if "." not in name or "stamp" in name}
        named = clocks.get(group)
        if as_stream(_renamed(own, direct), named) and (stream := as_stream(own, named)):
            parts[group] = replace(stream, file=f"{contents.file}:{group}")
    return {
        group: own
        for group, own in parts.items()
        if not any(other.startswith(f"{group}/") and "stamp" not in other for other in parts)
        and len(own.arrays) > 1
    }
