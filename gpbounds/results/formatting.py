"""Figures and tables as text."""

import math


def figure(value: float, se: float) -> str:
    """With as many digits as its standard error supports."""
    if not se > 0:
        return f"{value:.4g}"
    places = max(0, -math.floor(math.log10(se / 2)))
    if places > 8 or abs(value) > 1e7:
        return f"{value:.4g} ± {se:.1g}"
    return f"{value:.{places}f} ± {se:.{places}f}"


def aligned(table: list[list[str]]) -> list[str]:
    widths = [max(len(row[i]) for row in table) for i in range(len(table[0]))]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in table]
