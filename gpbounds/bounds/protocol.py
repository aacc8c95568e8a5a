"""What the experiment asks of a bound.

A bound is a function of expectations. Each block gives the terms to be averaged, one for each
run. The bound is then computed from their means several times over: from all runs, and without
each group of runs in turn, which gives its standard error.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from gpbounds.arrays import Array
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks

# Arrays by name, whose last axis is the runs or, once averaged, the versions of the mean.
Terms = Mapping[str, Array]


class Curve(NamedTuple):
    metric: str
    squares: Array  # (steps + 1, components, versions); one version if nothing in it is random


class Bound(Protocol):
    @property
    def along_walk(self) -> bool:
        """Whether it is for the model's fixed walk, and not for random tracks."""

    def obstacle(self, model: Model) -> str | None:
        """What the bound needs and the model lacks, as the end of "It needs ...". No computing."""

    def is_exact(self, model: Model) -> bool:
        """Whether it takes no terms, and so no runs."""

    def terms(self, model: Model, tracks: Tracks) -> Terms: ...

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]: ...
