"""What one block gives, and the total of the blocks so far."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.experiment.percentiles import Counts
from gpbounds.experiment.scores import error_sums
from gpbounds.experiment.sums import Source, Sums, by_group
from gpbounds.filtering.estimates import Estimates, Trouble
from gpbounds.models.components import Named
from gpbounds.results.asked import Asked


@dataclass
class Outcome:
    sums: dict[Source, Terms] = field(default_factory=dict)
    troubles: Counter[tuple[str, Trouble]] = field(default_factory=Counter)  # runs, by who and what
    faults: dict[str, str] = field(default_factory=dict)  # the first of each function
    counts: dict[str, list[Counts]] = field(default_factory=dict)  # by filter and component

    def count(self, name: str, lengths: Iterable[Array], asked: Asked, first_run: int) -> None:
        """From a filter's `error_lengths`, what its percentiles and its share need."""
        limits = {"within": asked.accuracy, "held": asked.lost}
        shares: dict[str, list[Array]] = {key: [] for key, limit in limits.items() if limit}
        for of_component in lengths:
            if asked.percentiles:
                self.counts.setdefault(name, []).append(Counts.of(of_component, first_run))
            for key, sums in by_group({key: of_component <= limits[key] for key in shares}).items():
                shares[key].append(sums)
        if shares:
            stacked = {key: np.stack(sums, axis=1) for key, sums in shares.items()}
            self.sums[Source("within", name)] = stacked

    def score(self, source: Source, model: Named, estimates: Estimates, truth: Array) -> None:
        self.sums[source] = error_sums(model, estimates, truth)
        for trouble, runs in estimates.troubles.items():
            self.troubles[source.who, trouble] += int(runs.sum())


@dataclass
class Tally:
    """Of the runs from 0 to `runs`. Blocks are added in order, so that rounding is repeatable."""

    runs: int = 0
    sums: dict[Source, Sums] = field(default_factory=dict)
    troubles: Counter[tuple[str, Trouble]] = field(default_factory=Counter)
    faults: dict[str, str] = field(default_factory=dict)
    choices: dict[str, Any] = field(default_factory=dict)  # what pilots chose for these runs
    counts: dict[str, list[Counts]] = field(default_factory=dict)

    def add(self, block: range, outcome: Outcome) -> None:
        assert block.start == self.runs
        # A checkpoint may have the sums of a bound that has since become exact, and takes none.
        self.sums = {source: sums for source, sums in self.sums.items() if source in outcome.sums}
        for source, folded in outcome.sums.items():
            self.sums.setdefault(source, Sums()).add(block, folded)
        for name, counts in outcome.counts.items():
            before = self.counts.get(name)
            self.counts[name] = list(map(Counts.plus, before, counts)) if before else counts
        self.troubles += outcome.troubles
        self.faults = outcome.faults | self.faults
        self.runs = block.stop
