"""What a study of a state-space model will compute, checked before any computing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from gpbounds.bounds.analytic import Analytic
from gpbounds.bounds.best import Best
from gpbounds.bounds.hidden_truth import HiddenTruth
from gpbounds.bounds.parametric import Parametric
from gpbounds.bounds.particle_bounds import ParticleBound
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import AnyBound, Bound, PilotedBound
from gpbounds.bounds.van_trees import VanTrees
from gpbounds.distributions.gp_draws import WHITE
from gpbounds.errors import InputError
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.protocol import BATCH, BLOCK_BYTES, Estimator
from gpbounds.experiment.study import Footprint, Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.filtering.extended import compiled_form
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model
from gpbounds.models.needs import may_be_linear, unmet
from gpbounds.models.recalling import recalled_or_prepared
from gpbounds.models.trip import check_trip

MOST_BYTES = 2**31  # for one run
LANES = 8  # runs that the widest vectors take at once
WITH_SILENCES = Best, HiddenTruth, PosteriorCrb, VanTrees  # the bounds that know of `Model.heard`
ON_A_TRIP = Best, PosteriorCrb, VanTrees, Parametric, Analytic  # those that hold with its shifts


@dataclass(frozen=True)
class Plan(Study):
    model: Model
    estimators: Mapping[str, Estimator]
    bounds: Mapping[str, Bound | ParticleBound | PilotedBound]
    is_ready: bool = False  # whether the model's functions have been checked and traced
    keeps_runs: bool = True  # A log is not kept whole, and has its own check of the memory.
    is_on_a_log: bool = False  # whether it filters given readings, and simulates none

    def __post_init__(self) -> None:
        super().__post_init__()
        walk = self.model.track
        along = any(isinstance(b, PosteriorCrb) and b.along_track for b in self.bounds.values())
        if (along or self.uses_walk) and walk is not None and self.steps >= len(walk):
            raise InputError(
                f"The fixed walk has {len(walk) - 1} steps, fewer than steps={self.steps}. Use "
                "fewer, or give a longer one."
            )
        if self.uses_walk and any(isinstance(e, FileEstimates) for e in self.estimators.values()):
            raise InputError("The estimator file has no runs along the walk. Leave out parametric.")
        asked = self.asked
        has_errors = self.estimators or any(isinstance(b, Best) for b in self.bounds.values())
        if (asked.tails or asked.budget) and not (has_errors and self.uses_random_tracks):
            raise InputError(
                "Percentiles, shares and budgets are those of a filter or of best, on random "
                "tracks. Choose an estimator, or add best to the bounds."
            )
        if asked.budget and self.model.gp_error != WHITE:
            raise InputError("A budget needs white noises, so leave out model.gp_error=per_run.")
        if self.keeps_runs and self.bytes_per_run > MOST_BYTES:
            raise InputError(
                f"One run would take about {self.bytes_per_run / 2**30:.1f} GiB, past the limit of "
                f"{MOST_BYTES // 2**30} GiB. Use fewer steps or particles, or a cheaper bound."
            )

    def obstacle(self, choice: Any) -> str | None:
        if self.model.gp_error != WHITE and isinstance(choice, Best | HiddenTruth):
            return "a Markov model, and with model.gp_error=per_run the GP's error has a memory"
        is_bound = isinstance(choice, AnyBound)
        if self.model.heard is not None and is_bound and not isinstance(choice, WITH_SILENCES):
            lacking = "the outage" if self.model.setting.outage else "the log"
            return f"all the readings of the model, and {lacking} lacks some"
        if self.model.recorded and is_bound and not isinstance(choice, ON_A_TRIP):
            return "tracks=drawn, as it is an average over random tracks"
        if self.model.recorded and isinstance(getattr(choice, "estimator", choice), FileEstimates):
            return "tracks=drawn, as simulated runs have no known inputs"
        need = super().obstacle(choice)
        if need and may_be_linear(self.model):
            return unmet(choice.needs, self._ready_model)
        return need

    @cached_property
    def _ready_model(self) -> Model:
        prepare = recalled_or_prepared if self.is_on_a_log else prepared
        with one_blas_thread():
            return self.model if self.is_ready else prepare(self.model, self.steps, self.compile)

    @property
    def ready(self) -> Self:
        check_trip(self.model, self.steps)
        return replace(self, model=self._ready_model, is_ready=True)

    @cached_property
    def sampled_bounds(self) -> dict[str, Bound | ParticleBound | PilotedBound]:
        """The bounds that need runs."""
        return {
            name: bound
            for name, bound in self.bounds.items()
            if not bound.is_exact(self.model) or (isinstance(bound, Best) and self.honest)
        }

    @cached_property
    def observed_filters(self) -> dict[ParticleFilter, dict[str, ParticleBound]]:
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
    def _keeps_matrices(self) -> bool:
        """Whether a matrix is kept for each step of each run.

        A compiled Kalman filter keeps none, as it scores itself as it goes.
        """
        lean = all(isinstance(e, ExtendedKalman) for e in self.estimators.values())
        if lean and self.estimators:
            lean = bool(compiled_form(self.model, self.steps) if self.is_ready else self.compile)
        return self.uses_walk or not (lean and self.sampled_bounds.keys() <= self.piloted.keys())

    @property
    def bytes_per_run(self) -> int:
        """Roughly, for its tracks, its terms, and what observers keep."""
        states, size = len(self.model.states), self.model.measurement.size
        total = 8 * self.steps * (states + size) * (3 * states + 3 if self._keeps_matrices else 2)
        if self.model.recorded:
            total += 8 * self.steps * states
        for pf, bounds in self.observed_filters.items():
            specs = {bound.spec for bound in bounds.values()}
            total += sum(w.bytes_per_run(self.model, self.steps, pf.particles) for w in specs)
        return total + sum(b.bytes_per_run(self.model, self.steps) for b in self.piloted.values())

    @property
    def uses_walk(self) -> bool:
        return any(bound.along_walk for bound in self.bounds.values())

    @property
    def uses_random_tracks(self) -> bool:
        return not self.bounds or not all(bound.along_walk for bound in self.bounds.values())

    @property
    def block_size(self) -> int:
        parts: list[Any] = [
            *self.estimators.values(),
            *self.observed_filters,
            *self.piloted.values(),
        ]
        wishes = [part.block_runs(self.model) for part in parts]
        room = BLOCK_BYTES // self.bytes_per_run
        if room >= GROUPS:
            room -= room % GROUPS
        elif self.model.recorded and room > LANES:
            room -= room % LANES
        # Without a filter, a short run is only a few numbers, and more are needed to hide Python.
        most = BATCH * (4 if not parts and self.steps * len(self.model.states) <= 256 else 1)
        return max(1, min(most, room, *wishes))

    @property
    def footprint(self) -> Footprint:
        cloud = max(
            (bound.cloud_particles(self.model) for bound in self.piloted.values()), default=0
        )
        filters = [*self.estimators.values(), *self.observed_filters]
        return Footprint(self.bytes_per_run, self.model.measurement.size, filters, cloud)
