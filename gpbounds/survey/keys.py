"""The `survey.*` keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpbounds.errors import InputError, check_choice, check_count, check_number, check_positive
from gpbounds.survey.roles import CLOCK, PLACE, ROLES
from gpbounds.tables.fills import stated_fills, stated_words
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.names import METRES, SECONDS

KINDS = {"rss": ("rss",), "range": ("range",), "both": ("rss", "range")}


def _check_list(key: str, given: object, roles: Sequence[str], example: str) -> None:
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise InputError(f"survey.{key} must be a list, such as {example}.")
    for role in given:
        check_choice(f"role in survey.{key}", role, [*roles, "_"])


def _check_once(
    key: str, given: Sequence[str], roles: Sequence[str], needed: Sequence[str], example: str
) -> None:
    for role in roles:
        if given.count(role) > 1 or (role in needed and role not in given):
            raise InputError(f'survey.{key} must name "{role}" once, as {example}.')


def _roles_of_position(given: Sequence[str]) -> list[str]:
    if "position" in given:
        return []
    return ["longitude", "latitude"] if "latitude" in given else ["x", "y"]


@dataclass(frozen=True)
class SurveyFiles:
    """`conf/parts/survey.yaml` says what each means."""

    train: str | None = None
    test: str | None = None
    beacons: str | None = None
    columns: Sequence[str] | None = None
    floor: float = -150
    gap: float | None = None
    time_unit: str | None = None
    truth: str | None = None
    use: str | None = None
    header: Mapping[str, str | None] = field(default_factory=dict)
    where: Mapping[str, object] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    most_nodes: int | None = None
    rss_scale: float = 1
    rss_offset: float = 0
    length_unit: str | float | None = None
    range_unit: str | float | None = None
    range_std: float | None = None
    area: Sequence[float] | None = None
    truth_columns: Sequence[str] | None = None
    missing: float | str | Sequence[float | str] | None = None
    decimal: str | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        for name in "header", "where":
            given = getattr(self, name)
            if not isinstance(given, Mapping):
                raise InputError(f"survey.{name} is written survey.{name}.NAME=VALUE.")
            texts = {str(key): str(text) for key, text in given.items() if text is not None}
            object.__setattr__(self, name, texts)
        check_number("survey.floor", self.floor, least=-1000, most=-1)
        check_number("survey.rss_offset", self.rss_offset, least=-1000, most=1000)
        check_number("survey.rss_scale", self.rss_scale, least=-1000, most=1000)
        if not self.rss_scale:
            raise InputError("survey.rss_scale must not be zero.")
        for name in "gap", "range_std":
            if getattr(self, name) is not None:
                check_positive(f"survey.{name}", getattr(self, name))
        for name, choices in ("time_unit", SECONDS), ("use", KINDS):
            if getattr(self, name) is not None:
                check_choice(f"survey.{name}", getattr(self, name), choices)
        for name in "length_unit", "range_unit":
            unit = getattr(self, name)
            if isinstance(unit, str):
                check_choice(f"survey.{name}", unit, METRES)
            elif unit is not None:
                check_positive(f"survey.{name}", unit)
        if self.most_nodes is not None:
            check_count("survey.most_nodes", self.most_nodes, 2**31)
        for role in self.header:
            check_choice("role in survey.header", role, ROLES)
        if self.columns is not None:
            self._check_columns(self.columns)
        if self.truth_columns is not None:
            roles = [*CLOCK, *PLACE]
            _check_list("truth_columns", self.truth_columns, roles, "[_,time,x,y]")
            needed = _roles_of_position(self.truth_columns)
            _check_once("truth_columns", self.truth_columns, roles, needed, "[_,time,x,y]")

    def _check_columns(self, given: Sequence[str]) -> None:
        example = "[time,beacon,_,rss,x,y]"
        _check_list("columns", given, list(ROLES), example)
        needed = list(KINDS[self.use or ("range" if "range" in given else "rss")])
        if not self.truth:
            needed += _roles_of_position(given)
        if self.is_wide:  # Only the first column of each kind of reading counts below.
            given = [r for i, r in enumerate(given) if r not in KINDS or r not in given[:i]]
        else:
            needed.append("beacon")
        _check_once("columns", given, list(ROLES), needed, example)

    @property
    def reading_keys(self) -> ReadingKeys:
        return ReadingKeys(
            "survey", self.encoding, self.decimal, self.date_format, stated_words(self.missing)
        )

    @property
    def fills(self) -> list[float]:
        return stated_fills("survey.missing", self.missing)

    @property
    def is_wide(self) -> bool:
        """Whether `columns` has a reading for each node."""
        given = self.columns or []
        return "beacon" not in given and max(map(given.count, KINDS)) > 1

    @property
    def is_static(self) -> bool:
        return (self.header.get("time") or "").lower() == "none"
