"""All that the blocks so far have given."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from gpbounds.estimators.protocol import Trouble
from gpbounds.experiment.blocks import Outcome
from gpbounds.experiment.sums import Source, Sums


@dataclass
class Tally:
    """Of the runs from 0 to `runs`. Blocks are added in order, so that rounding is repeatable."""

    runs: int = 0
    sums: dict[Source, Sums] = field(default_factory=dict)
    troubles: Counter[tuple[str, Trouble]] = field(default_factory=Counter)
    faults: dict[str, str] = field(default_factory=dict)
    choices: dict[str, Any] = field(default_factory=dict)  # what pilots chose for these runs

    def add(self, block: range, outcome: Outcome) -> None:
        assert block.start == self.runs
        for source, folded in outcome.sums.items():
            self.sums.setdefault(source, Sums()).add(block, folded)
        self.troubles += outcome.troubles
        self.faults = outcome.faults | self.faults
        self.runs = block.stop
