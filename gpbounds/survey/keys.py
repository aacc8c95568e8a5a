"""The `survey.*` keys."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpbounds.errors import InputError, check_choice, check_count, check_number, check_positive
from gpbounds.survey.headers import CLOCK, METRES, PLACE, ROLES, SECONDS

KINDS = {"rss": ("rss",), "range": ("range",), "both": ("rss", "range")}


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

    def __post_init__(self) -> None:
        for name in "header", "where":
            if not isinstance(given := getattr(self, name), Mapping):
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
            if isinstance(unit := getattr(self, name), str):
                check_choice(f"survey.{name}", unit, METRES)
            elif unit is not None:
                check_positive(f"survey.{name}", unit)
        if self.most_nodes is not None:
            check_count("survey.most_nodes", self.most_nodes, 2**31)
        for role in self.header:
            check_choice("role in survey.header", role, ROLES)
        self._check_encoding()
        self._check_columns()

    def _check_encoding(self) -> None:
        try:
            b" ".decode(codecs.lookup(str(self.encoding or "utf-8")).name, "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f'survey.encoding="{self.encoding}" is unknown. Try cp1251, gbk or shift_jis.'
            ) from None

    def _check_columns(self) -> None:
        for key in "columns", "truth_columns":
            if (given := getattr(self, key)) is None:
                continue
            example = "[time,beacon,_,rss,x,y]" if key == "columns" else "[_,time,x,y]"
            if isinstance(given, str) or not isinstance(given, Sequence):
                raise InputError(f"survey.{key} must be a list, such as {example}.")
            roles = ROLES if key == "columns" else {**CLOCK, **PLACE}
            for role in given:
                check_choice(f"role in survey.{key}", role, [*roles, "_"])
            needed, wide = [], key == "columns" and self.is_wide
            if key == "columns":
                needed = [*KINDS[self.use or ("range" if "range" in given else "rss")]]
                needed = ["beacon"] * (not wide) + needed
            if not ((self.truth and key == "columns") or "position" in given):
                needed += ["longitude", "latitude"] if "latitude" in given else ["x", "y"]
            for role in roles:
                repeated = given.count(role) > 1 and not (wide and role in KINDS)
                if repeated or (role in needed and role not in given):
                    raise InputError(f'survey.{key} must name "{role}" once, as {example}.')

    @property
    def is_wide(self) -> bool:
        """Whether `columns` has a reading for each node."""
        given = self.columns or []
        return "beacon" not in given and max(map(given.count, KINDS)) > 1

    @property
    def is_static(self) -> bool:
        return (self.header.get("time") or "").lower() == "none"
