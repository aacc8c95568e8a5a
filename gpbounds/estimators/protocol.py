"""What the experiment asks of a filter."""

from collections.abc import Callable
from typing import Protocol

from gpbounds.compiled.stream import Stream
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations

BATCH = 1024  # runs that hide Python's overhead, where a run is only a few numbers
BLOCK_BYTES = 2**28


Filter = Callable[[Observations, Stream], Estimates]


class Estimator(Protocol):
    @property
    def needs(self) -> Needs: ...

    def block_runs(self, model: Model) -> int:
        """The most runs that it should be given at once."""

    def prepare(self, model: Model, steps: int) -> Filter:
        """Do what all blocks have in common."""
