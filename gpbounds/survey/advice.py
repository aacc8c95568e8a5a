"""What to tell the user of a file that is not understood."""

import re
from collections.abc import Mapping, Sequence

from gpbounds.errors import warn
from gpbounds.survey.roles import FROM_TRUTH, OTHER_SENSORS, PLACE, NoHeader
from gpbounds.tables.cells import matches
from gpbounds.tables.header import Header, likeliest_header
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.top import Top

HINTS = {
    "time": r"time|epoch|clock|stamp|elapsed|millis|zeit|(?<![a-z])secs?(?![a-z])",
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
    hinted = [c for c in cells if re.search(HINTS[role], c, re.I) and not OTHER_SENSORS.search(c)]
    if role in ("rss", "range"):
        measured = [cell for cell in hinted if not FROM_TRUTH.search(cell)]
        return _common(measured) if measured else None
    return min(hinted, key=lambda cell: not FROM_TRUTH.search(cell), default=None)


def warn_of_other_positions(sheet: Sheet, header: Header, keys: Mapping[str, str]) -> None:
    """Where x was taken for the position, and pos_x may be meant: x may be an accelerometer's."""
    if "x" in keys or "x" not in header.places:
        return
    taken = header.cells[header.places["x"]]
    others = [
        cell for cell in header.cells if cell != taken and name_and_unit(cell)[0] in PLACE["x"]
    ]
    if others and not FROM_TRUTH.search(taken):
        warn(
            f'{sheet.name}: "{taken}" is taken for the position. If "{others[0]}" is meant, name '
            "it and its y in survey.header.x and survey.header.y."
        )


def _is_no_table(top: Top, header: Header | None) -> bool:
    """As a page of notes is, or a dump with a label on each line."""
    if matches(top.sheet.columns[0][: top.count], r"^[^\d:]+:( |$)").mean() > 0.5:
        return True
    has_numbers = top.numeric.any() or top.count == 1
    return header is None and (len(top.sheet.columns) < 2 or not has_numbers)


def _guessed_keys(
    cells: Sequence[str], free: Sequence[str], missing: Sequence[str], keys: Mapping[str, str]
) -> list[str]:
    """The `survey.header` keys to try. `free` are the `cells` that have no role yet."""
    roles = list(missing)
    if not any(name_and_unit(cell)[0] in ("time", "timestamp") for cell in cells):
        roles.insert(0, "time")
    guesses = {role: guess(role, free) for role in roles}
    if "x" in missing and not (guesses["x"] and guesses["y"]) and guess("position", free):
        guesses = {role: text for role, text in guesses.items() if role not in ("x", "y")}
        guesses["position"] = guess("position", free)
    if any("*" in (guesses.get(kind) or "") for kind in ("rss", "range")):
        guesses.pop("beacon", None)
    # A key that has just failed is no guess.
    words = [
        f'survey.header.{role}="{text or "HEADER"}"'
        for role, text in guesses.items()
        if (text or role != "time") and keys.get(role) != (text or "HEADER")
    ]
    return words or [f'survey.header.{missing[0]}="HEADER"']


def not_understood(
    sheet: Sheet, header: Header | None, missing: Sequence[str], keys: Mapping[str, str]
) -> NoHeader:
    """`missing` are the roles that no column was found for."""
    top = Top(sheet)
    if _is_no_table(top, header):
        return NoHeader(
            f"{sheet.name} is no table of numbers in columns. A log has a row for each "
            "reading under a header, like this:\n  time,beacon,rss,x,y\n  12.40,B1,-71,3.20,8.45"
        )
    header = header or likeliest_header(top)
    cells = header.cells
    if not cells:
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
    free = [cell for i, cell in enumerate(cells) if cell and i not in header.places.values()]
    if "rss" in missing and "rss" not in keys and not guess("rss", free) and guess("range", free):
        missing = ["range" if role == "rss" else role for role in missing]
    words = _guessed_keys(cells, free, missing, keys)
    lacks = [f'{role} (none fits "{keys[role]}")' if role in keys else role for role in missing]
    return NoHeader(
        f"{sheet.name}: the columns for {' and '.join(lacks)} are missing. Its headers are "
        f"{some(cells, 40)}.\nName them; our best guess is\n  {' '.join(words)}\n"
        "A * stands for any text, and in wide form for the node's id."
    )
