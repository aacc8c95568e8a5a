"""The ids of the nodes, and finding a log's ids among them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from gpbounds.tables.notes import some

MAC = re.compile(r"[0-9a-f]{2}([:. -]?[0-9a-f]{2}){5}")


def _as_address(name: str) -> str:
    return re.sub(r"\W", "", name.lower()) if MAC.fullmatch(name.lower()) else name


def _loosely(name: str) -> str:
    """An id as a spreadsheet or a typist may leave it: in any case, without zeros or spaces."""
    if re.fullmatch(r"\d\.\d{6,}e\+0\d", name) and float(name).is_integer():  # from savetxt
        name = str(int(float(name)))
    name = re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", name).casefold())
    name = re.sub(r"(?<=\d)[\s:_-]+(?=\d)", "/", _as_address(name.lstrip("'")))  # 1:11 is not 11:1
    name = re.sub(r"[\s:_'-]", "", name)
    return str(int(name)) if name.isdecimal() and len(name) < 100 else name


def _number(name: str) -> str:
    match = re.fullmatch(r"[^\W\d]*[ _-]?0*(\d+)", name)
    return match[1] if match else name


class Roll:
    """The ids of the nodes: those of a list, or else those that the logs bring."""

    def __init__(self, listed: Sequence[str] | None) -> None:
        self.listed = listed is not None
        self.ids: list[str] = []
        self._places: dict[Callable[[str], str], dict[str, list[int]]] = {
            spelling: {} for spelling in (str, _as_address, _loosely, _number)
        }
        for name in listed or ():
            self._add(name)

    def _add(self, name: str) -> int:
        for spelling, places in self._places.items():
            places.setdefault(spelling(name), []).append(len(self.ids))
        self.ids.append(name)
        return len(self.ids) - 1

    def _only(self, name: str, *spellings: Callable[[str], str]) -> int | None:
        fitting = (self._places[spelling].get(spelling(name), []) for spelling in spellings)
        return next((places[0] for places in fitting if len(places) == 1), None)

    def find(self, name: str) -> int | None:
        return self._only(name, str, _as_address, _loosely)

    def lists(self, name: str) -> bool:
        return self.listed and self.find(name) is not None

    def places(self, names: Sequence[str], by_number: bool = False) -> list[int | None]:
        """Of the ids of one log, where those that differ are different nodes, but for addresses.

        `by_number` lets the 7 of a column `rssi_7` stand for the one listed node `B7`.
        """
        taken = {self._only(name, str, _as_address) for name in names}
        places: list[int | None] = []
        for name in names:
            place = self._only(name, str, _as_address)
            if place is None:
                place = self._only(name, _loosely)
                if place is None and by_number and self.listed and name.isdecimal():
                    place = self._only(name, _number)
                if place is None or place in taken:
                    place = self._add(name) if name and not self.listed else None
                taken.add(place)
            places.append(place)
        return places

    def stranger(self, name: str) -> str:
        if not name:
            return "the reading has no node. Mend or drop the row."
        known = some(self.ids, 4)
        return f'node "{name[:40]}" is not in survey.beacons (known: {known}). Add it, or drop it.'
