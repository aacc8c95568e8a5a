"""The study of a state-space model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpbounds.experiment.blocks import PreparedExperiment
from gpbounds.experiment.plan import Plan


@dataclass(frozen=True)
class Experiment(Plan):
    def prepare(self, threads: int, choices: Mapping[str, Any] | None) -> PreparedExperiment:
        return PreparedExperiment.of(self.ready, threads, choices)
