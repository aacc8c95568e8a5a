"""Telling by its size that a time counts from 1970, or from another known day, and in what unit."""

from gpbounds.tables.names import SECONDS

UNITS = {name: SECONDS[name] for name in ("s", "ms", "us", "ns")}  # that are told by size
THIS_CENTURY = 1e9, 3e9  # seconds since 1970
# Windows and .NET count ticks of 100 ns. This is their count at the start of 1970.
TICKS_AT_1970 = 116_444_736_000_000_000, 621_355_968_000_000_000


def is_unix(seconds: float) -> bool:
    return THIS_CENTURY[0] < seconds < THIS_CENTURY[1]


def unix_unit(size: float) -> str | None:
    """The unit in which a time of this size lies in this century."""
    return next((name for name, seconds in UNITS.items() if is_unix(size * seconds)), None)


def ticks_at_1970(size: float) -> int | None:
    """If a time of this size is in ticks of 100 ns, the count from which it is one since 1970."""
    return next((start for start in TICKS_AT_1970 if is_unix((size - start) * 1e-7)), None)
