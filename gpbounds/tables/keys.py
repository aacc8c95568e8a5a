"""The keys that say how a file is written, where the file itself leaves a doubt."""

import codecs
from dataclasses import dataclass
from typing import Any

from gpbounds.errors import InputError, check_choice

DECIMALS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy", "ymd")
SHORT_CLOCKS = ("hh:mm", "mm:ss")
NUMBERED_DATES = {
    "serial": "a spreadsheet's date",
    "yyyymmdd": "a date that starts with its year",
    "hhmmss": "a time of day",
}
AS_WRITTEN = "number"


class TwoReadings(InputError):
    """A column can be read in two ways, and a key must choose."""

    def __init__(self, message: str, likelier: Any = None) -> None:
        super().__init__(message)
        self.likelier = likelier  # the values under one of the two


@dataclass(frozen=True)
class ReadingKeys:
    section: str  # what the keys start with, such as "log"
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    no_value: tuple[str, ...] = ()  # the words of the key `missing`

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice(f"{self.section}.decimal", self.decimal, DECIMALS)
        if self.date_format is not None:
            formats = *DATE_ORDERS, *SHORT_CLOCKS, *NUMBERED_DATES, AS_WRITTEN
            check_choice(f"{self.section}.date_format", self.date_format, formats)
        try:
            b" ".decode(codecs.lookup(str(self.encoding or "utf-8")).name, "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f'{self.section}.encoding="{self.encoding}" is unknown. Try cp1251, gbk or '
                "shift_jis."
            ) from None
