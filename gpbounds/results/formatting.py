"""Figures and tables as text."""

import math
from collections.abc import Sequence
from typing import Any


def figure(value: float, se: float) -> str:
    """A value as text, with as many digits as its standard error supports."""
    if not se > 0:
        return f"{value:.4g}"
    places = max(0, -math.floor(math.log10(se / 2)))
    if places > 8 or abs(value) > 1e7:
        return f"{value:.4g} ± {se:.1g}"
    return f"{value:.{places}f} ± {se:.{places}f}"


def list_in_words(names: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".rstrip()


def span(low: Any, high: Any, unit: str = "") -> str:
    """A range as text, from the two rows of the metrics that are its ends."""
    ends = " to ".join(dict.fromkeys(f"{end.value:#.4g}".rstrip(".") for end in (low, high)))
    error = max(low.se, high.se)
    text = with_unit(ends, unit)
    return f"{text} ± {error:.2g}" if error > 0 else text


def aligned(table: list[list[str]]) -> list[str]:
    widths = [max(len(row[i]) for row in table) for i in range(len(table[0]))]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def how_wide(width: float | None) -> str:
    if width is None or not math.isfinite(width):
        return "starts at zero"
    return f"is {width:.1%} wide" if width < 3 else f"spans a factor of {1 + width:,.0f}"
