"""An experiment, checked before any computing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpbounds.bounds.following import ParticleBound
from gpbounds.bounds.pcrb import Posterior
from gpbounds.bounds.protocol import Bound, PilotedBound
from gpbounds.bounds.ucb import Confidence
from gpbounds.errors import InputError, check_count
from gpbounds.estimators.matched import Matched
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.protocol import Estimator
from gpbounds.estimators.python import UserFilter
from gpbounds.estimators.trackers import Tracker
from gpbounds.experiment.choosing import chosen, names
from gpbounds.models.model import Model
from gpbounds.models.wsn import Network

MOST_RUNS = 1_000_000_000
MOST_STEPS, NETWORK_STEPS = 200_000, 10_000
MOST_BYTES = 2**31  # for one run


def _obstacle(choice: Any, model: Model | Network) -> str | None:
    for_network = isinstance(choice, Tracker | Confidence)
    if isinstance(model, Model):
        return "the sensor network, model=wsn" if for_network else choice.obstacle(model)
    if for_network or choice == Posterior():
        return None
    return "one vector of measurements at each step, and a network has returns in clutter"


def _works(kind: str, name: str, model: Model | Network) -> bool:
    if name == "python":
        return isinstance(model, Model)
    return not _obstacle(chosen(kind, name, {}), model)


def _check(plan: "Experiment | NetworkExperiment") -> None:
    check_count("runs", plan.runs, MOST_RUNS)
    check_count("steps", plan.steps, MOST_STEPS if isinstance(plan, Experiment) else NETWORK_STEPS)
    check_count("seed", plan.seed, 2**63, least=0)
    if not plan.estimators and not plan.bounds:
        raise InputError("There is nothing to compute. Choose an estimator, a bound, or both.")
    for kind, choices in ("estimator", plan.estimators), ("bound", plan.bounds):
        for name, choice in choices.items():
            if need := _obstacle(choice, plan.model):
                working = [n for n in names(kind) if _works(kind, n, plan.model)]
                raise InputError(
                    f'The {kind} "{name}" cannot run on this model: it needs {need}. '
                    f"Choose from: {', '.join(working)}."
                )


@dataclass(frozen=True)
class NetworkExperiment:
    model: Network
    estimators: Mapping[str, Tracker]
    bounds: Mapping[str, Posterior | Confidence]
    runs: int
    steps: int
    seed: int = 0

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True)
class Experiment:
    model: Model
    estimators: Mapping[str, Estimator]
    bounds: Mapping[str, Bound | ParticleBound | PilotedBound]
    runs: int
    steps: int
    seed: int = 0

    def __post_init__(self) -> None:
        _check(self)
        walk = self.model.track
        along = any(isinstance(b, Posterior) and b.along_track for b in self.bounds.values())
        if (along or self.uses_walk) and walk is not None and self.steps >= len(walk):
            raise InputError(
                f"The fixed walk has {len(walk) - 1} steps, fewer than steps={self.steps}. Use "
                "fewer, or give a longer one."
            )
        if self.bytes_per_run > MOST_BYTES:
            raise InputError(
                f"One run would take about {self.bytes_per_run / 2**30:.1f} GiB, past the limit of "
                f"{MOST_BYTES // 2**30} GiB. Use fewer steps or particles, or a cheaper bound."
            )

    @cached_property
    def sampled_bounds(self) -> dict[str, Bound | ParticleBound | PilotedBound]:
        """The bounds that need runs."""
        return {
            name: bound for name, bound in self.bounds.items() if not bound.is_exact(self.model)
        }

    @cached_property
    def followed(self) -> dict[ParticleFilter, dict[str, ParticleBound]]:
        """The particle filters that bounds follow, each with its bounds."""
        filters: dict[ParticleFilter, dict[str, ParticleBound]] = {}
        for name, bound in self.sampled_bounds.items():
            if isinstance(bound, ParticleBound):
                filters.setdefault(bound.filter, {})[name] = bound
        return filters

    @cached_property
    def piloted(self) -> dict[str, PilotedBound]:
        return {name: b for name, b in self.bounds.items() if isinstance(b, PilotedBound)}

    @property
    def bytes_per_run(self) -> int:
        """Roughly, for its tracks, its terms, and what followers keep."""
        states, size = len(self.model.states), self.model.measurement.size
        total = 24 * self.steps * (states + size) * (states + 1)
        for pf, bounds in self.followed.items():
            watches = {bound.watch for bound in bounds.values()}
            total += sum(w.bytes_per_run(self.model, self.steps, pf.particles) for w in watches)
        return total + sum(b.bytes_per_run(self.model, self.steps) for b in self.piloted.values())

    @property
    def uses_walk(self) -> bool:
        return any(bound.along_walk for bound in self.bounds.values())

    @property
    def uses_random_tracks(self) -> bool:
        return not self.bounds or not all(bound.along_walk for bound in self.bounds.values())


Plan = Experiment | NetworkExperiment


def honest(plan: Plan) -> list[str]:
    """The estimators that are told nothing but the measurements."""
    return [name for name, chosen in plan.estimators.items() if not isinstance(chosen, Matched)]


def inputs_of(plan: Plan) -> dict[str, str]:
    """The SHA-256 of each file that the model and the filters were made from."""
    own = (e.inputs for e in plan.estimators.values() if isinstance(e, UserFilter))
    return {path: sha for part in (plan.model._setting.inputs, *own) for path, sha in part.items()}
