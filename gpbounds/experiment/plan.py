"""An experiment, checked before any computing."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpbounds.bounds.protocol import Bound
from gpbounds.errors import InputError, check_count
from gpbounds.estimators.protocol import Estimator
from gpbounds.models.model import Model

MOST_RUNS = 1_000_000_000
MOST_STEPS = 200_000


class Mismatch(InputError):
    """An estimator or a bound needs something that the model lacks."""

    def __init__(self, kind: str, name: str, need: str, model: Model) -> None:
        super().__init__(f'The {kind} "{name}" cannot run on this model: it needs {need}.')
        self.kind, self.model = kind, model


@dataclass(frozen=True)
class Experiment:
    model: Model
    estimators: Mapping[str, Estimator]
    bounds: Mapping[str, Bound]
    runs: int
    steps: int
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("runs", self.runs, MOST_RUNS)
        check_count("steps", self.steps, MOST_STEPS)
        check_count("seed", self.seed, 2**63, least=0)
        if not self.estimators and not self.bounds:
            raise InputError("There is nothing to compute. Choose an estimator, a bound, or both.")
        for kind, choices in ("estimator", self.estimators), ("bound", self.bounds):
            for name, choice in choices.items():
                if need := choice.obstacle(self.model):
                    raise Mismatch(kind, name, need, self.model)
        walk = self.model._setting.walk
        if self.uses_walk and walk is not None and self.steps >= len(walk):
            raise InputError(
                f"The fixed walk has {len(walk) - 1} steps, fewer than steps={self.steps}. Use "
                "fewer, or give a longer walk as survey.test."
            )

    @property
    def uses_walk(self) -> bool:
        return any(bound.along_walk for bound in self.bounds.values())

    @property
    def uses_random_tracks(self) -> bool:
        return not self.bounds or not all(bound.along_walk for bound in self.bounds.values())
