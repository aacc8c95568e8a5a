"""The names of columns: the units that they carry, and finding the one that a user means."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

METRES = {"m": 1, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254, "yd": 0.9144}
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}
SPELT = {
    "m": "metre metres meter meters",
    "cm": "centimetres centimeters",
    "mm": "millimetres millimeters",
    "ft": "feet foot",
    "in": "inch inches",
    "yd": "yards",
    "s": "sec secs seconds",
    "ms": "millis msec milliseconds",
    "us": "micros usec microseconds",
    "ns": "nanos nsec nanoseconds",
    "min": "mins minutes",
    "h": "hr hours",
    "deg": "degrees °",
}
SHORT = {word: unit for unit, words in SPELT.items() for word in words.split()}
# x_min is no x in minutes, so the units that are also words need brackets, or the word time.
BARE = {*METRES, *SECONDS, *SHORT, "dbm", "db", "deg", "utc"} - {"min", "h", "in", "°"}
UNIT = re.compile(
    rf"\s*[(\[]([^()\[\]]*)[)\]]\s*$|(?:^|[\W_]+)({'|'.join(BARE)})[\W_]*$|(?<=time)[\W_]+(min|h)$"
    r"|(?:(?<=time)|(?<=stamp))([mun]s|millis|micros|nanos)$",
    re.IGNORECASE,
)
LISTED_NAME = re.compile(
    r"""\s*('[^']*'|"[^"]*"|(?:[^,()\[\]]|\([^()]*\)|\[[^\[\]]*\])+)\s*(?:,|$)"""
)
TIME_NAME = re.compile(r".*(time|stamp)|date|zeit|datum|temps|tiempo|utc")


def without_unit(cell: str) -> str:
    return UNIT.sub("", cell, count=1).strip()


@lru_cache(maxsize=10_000)
def name_and_unit(cell: str) -> tuple[str, str]:
    """`RSSI (dBm)` becomes `rssi` and `dbm`."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    match = UNIT.search(text)
    unit = "".join(match.groups("")).strip() if match else ""
    return letters(without_unit(text)), SHORT.get(unit, unit)


def names_a_time(cell: str) -> bool:
    return TIME_NAME.fullmatch(name_and_unit(cell)[0]) is not None


def letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text).casefold()


def _last_field(text: str) -> str:
    return text.rpartition(".")[2]


def places_of(name: str, known: Sequence[str]) -> list[int]:
    """Those of the `known` names that are this one.

    It is looked for as written; then in any case, as the field of a struct, without a unit, by its
    letters alone, and up to a comma. The first of these that fits any is taken.
    """
    name = unicodedata.normalize("NFKC", name)
    known = [unicodedata.normalize("NFKC", other) for other in known]
    spellings: list[Callable[[str], str]] = [str, str.casefold]
    if "." not in name:
        spellings.append(_last_field)
    if without_unit(name) == name:
        spellings.append(lambda text: without_unit(text).casefold())
    spellings.append(letters)
    if "," not in name:  # as in "Temp, °C (S/N 12)"
        spellings.append(lambda text: text.partition(",")[0].casefold())
    for spelt in spellings:
        wanted = spelt(name)
        places = [i for i, other in enumerate(known) if spelt(other) == wanted]
        if wanted and places:
            return places
    return []


def listed_names(text: str) -> list[str]:
    """Those of a list such as `[a, r[0], "Speed, ground"]`. Any other text is one name."""
    if not (text.startswith("[") and text.endswith("]")):
        return [text]
    names = [name.strip() for name in LISTED_NAME.findall(text[1:-1])]
    return [name[1:-1] if re.fullmatch(r"'.*'|\".*\"", name) else name for name in names]


def split_index(name: str) -> tuple[str, int | None]:
    """`r[2]` becomes `r` and 2."""
    match = re.fullmatch(r"(.+)\[(\d{1,6})\]", name, re.DOTALL)
    return (match[1], int(match[2])) if match else (name, None)
