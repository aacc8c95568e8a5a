"""What the experiment asks of a bound.

A bound is a function of expectations. Each block gives the terms to be averaged, one for each
run. The bound is then computed from their means several times over: from all runs, and without
each group of runs in turn, which gives its standard error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Tracks

# Arrays by name, whose last axis is the runs or, once averaged, the versions of the mean.
Terms = Mapping[str, Array]


class Curve(NamedTuple):
    metric: str
    squares: Array  # (steps + 1, components, versions); one version if nothing in it is random


@runtime_checkable
class AnyBound(Protocol):
    """What every kind of bound has, and no filter: `isinstance(choice, AnyBound)` tells which."""

    @property
    def along_walk(self) -> bool:
        """Whether it is for the model's fixed walk, and not for random tracks."""

    @property
    def needs(self) -> Needs: ...

    def is_exact(self, model: Model) -> bool:
        """Whether it takes no terms, and so no runs."""


class Bound(AnyBound, Protocol):
    """A bound that needs neither a pilot nor a particle filter."""

    def terms(self, model: Model, tracks: Tracks) -> Terms: ...

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]: ...


@dataclass(frozen=True)
class Pilot:
    """What a bound may use to choose its settings, on runs that are none of the experiment's."""

    map: Callable[[Callable[[range], Any], Iterable[range]], Iterable[Any]] = map  # in order
    chosen: Mapping[str, Any] | None = None  # its `choices`, if the experiment is going on

    @classmethod
    def of(cls, map: Any, choices: Mapping[str, Any] | None, name: str) -> "Pilot":
        return cls(map, None if choices is None else choices.get(name, {}))


class Prepared(ABC):
    """A bound with its settings for one model and number of steps."""

    @abstractmethod
    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        """`estimates` has the means of the filters that saw nothing but the measurements."""

    @abstractmethod
    def curves(self, means: Terms) -> list[Curve]: ...

    @property
    def choices(self) -> dict[str, Any]:
        """What the pilot chose, as JSON."""
        return {}


@dataclass(frozen=True, eq=False)
class Unpiloted(Prepared):
    """A bound that needs no set-up, in the form of one that has had it."""

    bound: Bound
    model: Model
    steps: int

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        return {} if self.bound.is_exact(self.model) else self.bound.terms(self.model, tracks)

    def curves(self, means: Terms) -> list[Curve]:
        return self.bound.curves(self.model, self.steps, means)


class PilotedBound(ABC):
    """A bound that is set up once, before the blocks."""

    along_walk: ClassVar[bool] = False

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def block_runs(self, model: Model) -> int:
        """The most runs that it should be given at once."""

    @abstractmethod
    def bytes_per_run(self, model: Model, steps: int) -> int: ...

    @abstractmethod
    def prepare(self, model: Model, steps: int, pilot: Pilot) -> Prepared: ...

    def is_exact(self, model: Model) -> bool:
        return False

    def cloud_particles(self, model: Model) -> int:
        """The most particles that it may hold at once, beside `bytes_per_run`."""
        return 0
