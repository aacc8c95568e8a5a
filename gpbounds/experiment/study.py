"""What the runner asks of a study: a model with filters and bounds, computed in blocks of runs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import pandas as pd

from gpbounds.bounds.protocol import PilotedBound
from gpbounds.catalogue import chosen, names
from gpbounds.errors import InputError, check_count, check_flag
from gpbounds.estimators.matched import Matched
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.sums import Source, Sums
from gpbounds.experiment.tally import Outcome
from gpbounds.models.components import Named
from gpbounds.models.model import MOST_STEPS, Model
from gpbounds.models.needs import unmet
from gpbounds.results.asked import Asked

MOST_RUNS = 1_000_000_000
NAMED_INPUTS = "'s named inputs"  # how their keys end, among those of files


class Work(Protocol):
    """A study with its set-up done. It is sent to whoever computes the blocks."""

    @property
    def choices(self) -> dict[str, Any]:
        """What its pilots chose, for the checkpoint."""

    def __call__(self, runs: range) -> Outcome: ...

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame: ...

    def tables(self, sums: Mapping[Source, Sums]) -> dict[str, pd.DataFrame]: ...

    def findings(self, sums: Mapping[Source, Sums], metrics: pd.DataFrame) -> dict[str, Any]:
        """Its own entries of run.json. Called once at the end, and may warn."""


class Footprint(NamedTuple):
    """What a study's need for memory is worked out from."""

    bytes_per_run: int
    readings: int  # at each step
    filters: Sequence[object]  # of which some have `particles`
    cloud: int = 0  # particles that a block holds beside theirs


@dataclass(frozen=True)
class Study(ABC):
    model: Named
    estimators: Mapping[str, Any]
    bounds: Mapping[str, Any]
    runs: int
    steps: int
    seed: int = 0
    compile: bool = True
    asked: Asked = field(default=Asked(), kw_only=True)
    most_steps: ClassVar[int] = MOST_STEPS

    def __post_init__(self) -> None:
        check_count("runs", self.runs, MOST_RUNS)
        check_count("steps", self.steps, self.most_steps)
        check_count("seed", self.seed, 2**63, least=0)
        check_flag("compile", self.compile)
        if not self.estimators and not self.bounds:
            raise InputError("There is nothing to compute. Choose an estimator, a bound, or both.")
        for kind, choices in ("estimator", self.estimators), ("bound", self.bounds):
            for name, choice in choices.items():
                if need := self.obstacle(choice):
                    raise InputError(
                        f'The {kind} "{name}" cannot run on this model: it needs {need}. '
                        + self._way_out(kind, name, choice)
                    )

    def _way_out(self, kind: str, name: str, refused: Any) -> str:
        if isinstance(refused, Mismatched):
            return "Change the model that it believes, or let it believe the true one."
        usual = {n: UserFilter if n == "python" else chosen(kind, n, {}) for n in names(kind)}
        working = [n for n in usual if not self.obstacle(usual[n])]
        same = [name] if name in usual else [n for n in usual if type(usual[n]) is type(refused)]
        others = ", ".join(n for n in working if n not in same)
        cure = f"Choose from: {others}." if others else f"No other {kind} can."
        if any(n in same for n in working):
            return f"It would run with its default options. {cure}"
        return cure

    def obstacle(self, choice: Any) -> str | None:
        return unmet(choice.needs, self.model)

    @property
    def ready(self) -> Self:
        """With all that is known of its model once that has been looked into."""
        return self

    @property
    def has_pilot(self) -> bool:
        """Whether a bound has a set-up, which may take long."""
        return any(isinstance(bound, PilotedBound) for bound in self.bounds.values())

    @property
    def honest(self) -> list[str]:
        """The estimators that are told nothing but the measurements."""
        filters = {name: getattr(e, "estimator", e) for name, e in self.estimators.items()}
        return [name for name, e in filters.items() if not isinstance(e, Matched)]

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each file that the model and the filters were made from, and of each
        model's named inputs, which may come from anywhere."""
        own = (getattr(e, "files", {}) for e in self.estimators.values())
        hashes = {
            path: sha for part in (self.model.setting.inputs, *own) for path, sha in part.items()
        }
        for owner, model in self.models_with_inputs.items():
            hashes[owner + NAMED_INPUTS] = model.inputs.digest
        return hashes

    @property
    def models_with_inputs(self) -> dict[str, Model]:
        """Among the true model and those that filters believe, by their keys in a config."""
        models = {"model": self.model}
        for name, estimator in self.estimators.items():
            if isinstance(estimator, Mismatched):
                models[f"estimator.{name}.model"] = estimator.believed
        return {key: m for key, m in models.items() if isinstance(m, Model) and m.inputs}

    @property
    @abstractmethod
    def block_size(self) -> int:
        """It depends on neither `runs` nor `threads`, so that the order of every sum is fixed."""

    @property
    @abstractmethod
    def footprint(self) -> Footprint: ...

    @abstractmethod
    def prepare(self, threads: int, choices: Mapping[str, Any] | None) -> Work:
        """`choices` are those of an earlier `Work`, if the study is going on."""
