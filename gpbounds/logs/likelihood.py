"""The likelihood of some logs as a function of a model's parameters."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import due_readings
from gpbounds.errors import InputError, quietly
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.imm import InteractingModels
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.recorded import observed
from gpbounds.filtering.extended import KalmanPass, log_likelihoods
from gpbounds.filtering.particles import Bootstrap
from gpbounds.functions import faults
from gpbounds.logs.log import Log
from gpbounds.logs.parameters import Parameters
from gpbounds.models.compiling import Traces, prepared, prepared_like
from gpbounds.models.model import Model

Build = Callable[[Mapping[str, Any], Log], Model]
AT_ONCE = 16  # models
QUIET_SECONDS = 2
SMOOTH = ExtendedKalman, UnscentedKalman, InteractingModels


@contextmanager
def unheard() -> Iterator[None]:
    """Without the notes, warnings and faults of models that are only being tried."""
    with quietly(), faults.handled_by(None), np.errstate(all="ignore"):
        yield


def _detections(model: Model, y: Array) -> Array:
    """Each step's log probability of its silences, where they are by a constant chance."""
    heard, due = ~np.isnan(y), due_readings(model.measurement, len(y))
    sensors = zip(*(getattr(model.measurement, n, ()) for n in ("sensors", "rows")), strict=True)
    chances = [(s.detection_probability, rows) for s, rows in sensors if not s.varies]
    if model.detection_probability < 1:  # It silences all sensors at once.
        chances = [(model.detection_probability, slice(None))] * all(p == 1 for p, _ in chances)
    total = np.zeros(len(y))
    for chance, rows in ((p, rows) for p, rows in chances if p < 1):
        total += np.log(np.where(heard[:, rows].any(1), chance, 1 - chance)) * due[:, rows].any(1)
    return total


@dataclass(eq=False)
class Likelihood:
    build: Build
    parameters: Parameters
    logs: Sequence[Log]
    known: Sequence[Model]  # for each log, a model that has passed all checks
    estimator: Any
    seed: int
    shown: bool  # whether it prints its progress
    sure: bool = False  # whether each model goes through those checks
    passes: int = 0
    _best: tuple[float, str] = (-np.inf, "")
    _traces: Traces = field(default_factory=dict)
    _last: float = field(default_factory=time.monotonic)

    @property
    def smooth(self) -> bool:
        """Whether small differences of it mean anything."""
        return isinstance(self.estimator, SMOOTH) and not getattr(self.estimator, "gate", None)

    def _model(self, at: Array, log: Log, known: Model) -> Model | None:
        """None where there is no model, as when a covariance is not positive definite."""
        with suppress(InputError):
            model, steps = self.build(self.parameters.arguments(at), log), len(log.y)
            if model.measurement.size == known.measurement.size:
                quick = None if self.sure else prepared_like(model, known, steps, self._traces)
                return quick or prepared(model, steps, known.compiled)
        return None

    def _filtered(self, model: Model, y: Array, seed: int) -> Array:
        data, rng, chosen = observed(model, y), Stream.of(seed, "filter"), self.estimator
        with suppress(InputError):
            if isinstance(chosen, ParticleFilter):  # Rounding must not change with the parameters.
                particles = Bootstrap(model, data, chosen.particles, float, rng, chosen.threshold)
                return particles.advance(len(y)).log_likelihood[:, 0]
            return chosen.prepare(model, len(y))(data, rng).log_likelihood[:, 0]
        return np.full(len(y), np.nan)

    def _of_log(self, points: Array, log: Log, known: Model, seeds: Sequence[int]) -> Array:
        found, y = np.full((len(log.y), len(points)), np.nan), log.y[:, :, None]
        models = {i: m for i, at in enumerate(points) if (m := self._model(at, log, known))}
        if isinstance(self.estimator, ExtendedKalman | UnscentedKalman):
            passes: list[KalmanPass] = [self.estimator.prepare(m, len(y)) for m in models.values()]
            found[:, list(models)] = log_likelihoods(passes, y)
        else:
            for i, model in models.items():
                found[:, i] = self._filtered(model, y, seeds[i])
        for i, model in models.items():
            if model.detection_probability < 1 or hasattr(model.measurement, "sensors"):
                found[:, i] += _detections(model, log.y)
        return found

    def terms(self, points: Array, fresh: bool = False) -> Array:
        """(steps of all logs, points). With `fresh`, each point has random numbers of its own."""
        found = []
        for some in np.array_split(points, -(-len(points) // AT_ONCE)):
            seeds = [(self.seed + fresh * (1 + self.passes + i)) % 2**63 for i in range(len(some))]
            pairs = zip(self.logs, self.known, strict=True)
            with unheard():
                found.append(np.concatenate([self._of_log(some, *pair, seeds) for pair in pairs]))
            self._report(some, totals(found[-1]))
        return np.hstack(found)

    def __call__(self, points: Array, fresh: bool = False) -> Array:
        return totals(self.terms(points, fresh))

    def _report(self, points: Array, values: Array) -> None:
        self.passes += len(points)
        if values.max() > self._best[0]:
            self._best = values.max(), self.parameters.text(points[values.argmax()])
        if self.shown and time.monotonic() > self._last + QUIET_SECONDS:
            self._last, (value, where) = time.monotonic(), self._best
            print(f"{self.passes} tries: log likelihood {value:.2f} at {where}", file=sys.stderr)


def totals(terms: Array) -> Array:
    """Minus infinity where there is no model, or its filter broke down."""
    with np.errstate(all="ignore"):
        found = np.ascontiguousarray(terms.T).sum(1)  # which is pairwise, and so more exact
    return np.where(np.abs(found) < 1e29, found, -np.inf)
