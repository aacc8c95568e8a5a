"""What to tell the user of a file that is not understood."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gpbounds.survey.headers import (
    FROM_TRUTH,
    OTHER_SENSORS,
    TITLE_ROWS,
    Header,
    NoHeader,
    name_and_unit,
)
from gpbounds.tables.cells import as_numbers, matches
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import Sheet

HINTS = {
    "time": r"time|epoch|clock",
    "x": r"(?<![a-z])x(?![a-z])|east|^e_?coord|^x_?coord|coord_?x",
    "y": r"(?<![a-z])y(?![a-z])|north|^n_?coord|^y_?coord|coord_?y",
    "position": r"truth|position|location|coord",
    "beacon": r"mac|ssid|beacon|anchor|node|address|uuid|(?<![a-z])(ap|id|name)(?![a-z])",
    "rss": r"rss|signal|dbm|power|level",
    "range": r"rtt|range|dist",
}
OTHER_READINGS = re.compile(r"(?i)(?<![a-z])(t?doa|aoa|toa|azimuth|bearing|phase|doppler)")


def _common(cells: Sequence[str]) -> str:
    """A pattern for all of them, with `*` for the word in which they differ."""
    first, *others = [re.split(r"([\W_]+)", cell) for cell in cells]
    if any(len(other) != len(first) for other in others):
        return cells[0]
    words = [word if all(o[i] == word for o in others) else "*" for i, word in enumerate(first)]
    return "".join(words)


def guess(role: str, cells: Sequence[str]) -> str | None:
    found = [c for c in cells if re.search(HINTS[role], c, re.I) and not OTHER_SENSORS.search(c)]
    if role in ("rss", "range"):
        found = [cell for cell in found if not FROM_TRUTH.search(cell)]
        return _common(found) if found else None
    return next(iter(sorted(found, key=lambda cell: not FROM_TRUTH.search(cell))), None)


def likely_header(sheet: Sheet) -> list[str] | None:
    """The last row of words before the numbers; empty if numbers come first. None for no table."""
    numeric = np.array([~np.isnan(as_numbers(c[: 4 * TITLE_ROWS])[0]) for c in sheet.columns])
    if len(numeric) < 2 or (numeric.shape[1] > 1 and numeric[:, 1:].mean(1).max() < 0.5):
        return None
    first = int((numeric.sum(0) >= numeric.sum(0).max() / 2).argmax())
    rows = map(sheet.row, reversed(range(first)))
    return (
        max(rows, key=lambda row: sum(map(bool, row)), default=[])
        if numeric.any()
        else sheet.row(0)
    )


def not_understood(
    sheet: Sheet, header: Header | None, missing: Sequence[str], keys: Mapping[str, str]
) -> NoHeader:
    """`missing` are the roles that no column was found for."""
    labelled = matches(sheet.columns[0][: 4 * TITLE_ROWS], r"^[^\d:]+:( |$)").mean() > 0.5
    if labelled or ((likely := likely_header(sheet)) is None and header is None):
        return NoHeader(
            f"{sheet.name} is no table of numbers in columns. A log has a row for each "
            "reading under a header, like this:\n  time,beacon,rss,x,y\n  12.40,B1,-71,3.20,8.45"
        )
    if not (cells := header.cells if header else likely or []):
        return NoHeader(
            f"{sheet.name} has no header; its first row is {some(sheet.row(0), 12)}. Name the "
            "columns in order, as in survey.columns=[time,beacon,_,rss,x,y] or "
            "survey.columns=[time,x,y,range,beacon], or with a column for each node, "
            "survey.columns=[rss,rss,rss,x,y]."
        )
    others = [cell for cell in cells if OTHER_READINGS.search(cell)]
    if others and "rss" in missing and not (guess("rss", cells) or guess("range", cells)):
        return NoHeader(
            f"{sheet.name} has readings such as {some(others, 3)}, and a survey takes signal "
            "strengths or ranges. Write a model of your own for them, and give it and this log to "
            "gpbounds check; see `gpbounds check --help`."
        )
    free = [c for i, c in enumerate(cells) if c and not (header and i in header.places.values())]
    if "rss" in missing and "rss" not in keys and not guess("rss", free) and guess("range", free):
        missing = ["range" if role == "rss" else role for role in missing]
    untimed = not any(name_and_unit(cell)[0] in ("time", "timestamp") for cell in cells)
    guesses = {role: guess(role, free) for role in [*["time"] * untimed, *missing]}
    if "x" in missing and not (guesses["x"] and guesses["y"]) and guess("position", free):
        guesses = {r: g for r, g in guesses.items() if r not in "xy"}
        guesses["position"] = guess("position", free)
    if any("*" in (guesses.get(kind) or "") for kind in ("rss", "range")):
        guesses.pop("beacon", None)
    words = [
        f'survey.header.{role}="{text or "HEADER"}"'
        for role, text in guesses.items()
        if text or role != "time"
    ]
    # A key that has just failed is no guess.
    words = [
        word for word in words if word not in [f'survey.header.{r}="{t}"' for r, t in keys.items()]
    ] or [f'survey.header.{missing[0]}="HEADER"']
    lacks = [f'{role} (none fits "{keys[role]}")' if role in keys else role for role in missing]
    return NoHeader(
        f"{sheet.name}: the columns for {' and '.join(lacks)} are missing. Its headers are "
        f"{some(cells, 40)}.\nName them; our best guess is\n  {' '.join(words)}\n"
        "A * stands for any text, and in wide form for the node's id."
    )
