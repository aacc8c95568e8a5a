"""What the experiment asks of a filter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations

BATCH = 1024  # runs that hide Python's overhead, where a run is only a few numbers


class Trouble(NamedTuple):
    message: str  # the end of a warning that starts "in 3 of 1,000 runs"
    tolerated: float = 0.1  # the share of the runs that gets no warning


@dataclass(frozen=True)
class Estimates:
    mean: Array  # (steps + 1, states, runs)
    cov: Array  # (steps + 1, states, states, runs)
    troubles: Mapping[Trouble, Array] = field(default_factory=dict)  # whether each run has it
    has_cov: bool = True  # A user's filter need not give one.

    @classmethod
    def from_prior(cls, model: Model, data: Observations) -> "Estimates":
        """Step 0 filled in, and room for the rest."""
        states, runs = data.start.shape
        mean = np.empty((len(data.y) + 1, states, runs))
        cov = np.empty((len(data.y) + 1, states, states, runs))
        mean[0], cov[0] = data.start, model.prior.cov[:, :, None]
        return cls(mean, cov)


Filter = Callable[[Observations, Stream], Estimates]


class Estimator(Protocol):
    @property
    def needs(self) -> Needs: ...

    def block_runs(self, model: Model) -> int:
        """The most runs that it should be given at once."""

    def prepare(self, model: Model, steps: int) -> Filter:
        """Do what all blocks have in common."""
