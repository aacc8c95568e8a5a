"""The distributed GP's prediction as the prior for the Poisson likelihood (Liu et al. 2023, VI)."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.compiled.tracker import EXACT, PAPER
from gpbounds.errors import check_choice
from gpbounds.gp.experts import RULES, Rule
from gpbounds.network.dgp import Distributed

UPDATES = {"exact": EXACT, "paper": PAPER}


@dataclass(frozen=True)
class Hybrid(Distributed):
    update: str
    name: ClassVar[str] = "hybrid"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("estimator.hybrid.update", self.update, UPDATES)

    def _variant(self) -> tuple[Rule | None, int]:
        return RULES[self.aggregation], UPDATES[self.update]
