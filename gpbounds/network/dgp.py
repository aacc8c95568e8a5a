"""The distributed GP tracker: an expert at each sensor (Liu et al. 2023, section IV)."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.compiled.tracker import NO_UPDATE
from gpbounds.errors import check_choice
from gpbounds.gp.experts import RULES, Rule
from gpbounds.network.trackers import WindowTracker


@dataclass(frozen=True)
class Distributed(WindowTracker):
    aggregation: str
    name: ClassVar[str] = "dgp"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(f"estimator.{self.name}.aggregation", self.aggregation, RULES)

    def _variant(self) -> tuple[Rule | None, int]:
        return RULES[self.aggregation], NO_UPDATE
