"""The sections of a config whose keys are names of the user's own.

Each is an empty mapping in its file in conf/, and has a record here.
"""

from typing import Literal, NamedTuple


class OpenSection(NamedTuple):
    key: str
    usage: str  # an entry, as the help shows it
    holds: Literal["values", "texts", "paths"]  # Texts and paths are taken as typed.

    def name_in(self, key: str) -> str:
        """The user's name in a key of this section. It may have dots of its own."""
        return key.removeprefix(f"{self.key}.")


WHERE = OpenSection("survey.where", "COLUMN=VALUE", holds="texts")
STREAMS = OpenSection("log.streams", "NAME=FILE", holds="paths")
OPEN_SECTIONS = (
    WHERE,
    STREAMS,
    OpenSection("log.truth", "STATE=COLUMN", holds="texts"),
    OpenSection("log.time", "STREAM=COLUMN", holds="texts"),
    OpenSection("log.time_unit", "STREAM=UNIT", holds="texts"),
    OpenSection("log.latlon", "STREAM=[LAT,LON]", holds="texts"),
    OpenSection("log.latlon_unit", "STREAM=UNIT", holds="texts"),
    OpenSection("log.shift", "STREAM=SECONDS", holds="values"),
    OpenSection("limits", "NAME=[0,1]", holds="values"),
)


def open_section_of(key: str) -> OpenSection | None:
    """The open section of which the key is an entry, if there is one."""
    return next((section for section in OPEN_SECTIONS if key.startswith(f"{section.key}.")), None)
