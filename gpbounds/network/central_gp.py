"""One GP on all sensors' points in the window: the benchmark of Liu et al. 2023, section VII-C."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.compiled.tracker import NO_UPDATE
from gpbounds.gp.experts import Rule
from gpbounds.network.trackers import WindowTracker


@dataclass(frozen=True)
class Central(WindowTracker):
    name: ClassVar[str] = "central_gp"

    def _variant(self) -> tuple[Rule | None, int]:
        return None, NO_UPDATE
