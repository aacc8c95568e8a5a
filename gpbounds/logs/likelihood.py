"""The likelihood of some logs as a function of a model's parameters."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import untried
from gpbounds.errors import InputError, quietly
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.imm import InteractingModels
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.recorded import RecordedFilter, observed
from gpbounds.filtering.detections import constant_detections
from gpbounds.filtering.extended import KalmanPass, compiled_form
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.variants import Template, Variant, log_likelihoods
from gpbounds.functions import faults
from gpbounds.logs.log import Log
from gpbounds.logs.parameters import Parameters
from gpbounds.models.compiling import Traces, prepared_like
from gpbounds.models.model import Model, silence_informs
from gpbounds.models.recalling import recalled_or_prepared

Build = Callable[[Mapping[str, Any], Log], Model]
AT_ONCE, STEPS_AT_ONCE = 16, 3_200_000  # models, and their steps together
MOST_TERMS = 2**16  # of one log. In a longer one, each term is the sum of some adjacent steps.
QUIET_SECONDS = 2
SMOOTH = ExtendedKalman, UnscentedKalman, InteractingModels


@contextmanager
def unheard() -> Iterator[None]:
    """Suppress the notes, warnings and faults of models that are only being tried."""
    with quietly(), faults.handled_by(None), np.errstate(all="ignore"):
        yield


def gate_of(estimator: Any) -> Gate | None:
    if isinstance(estimator, ExtendedKalman | UnscentedKalman):
        return Gate.of(estimator.gate)
    return None


def totals(terms: Array) -> Array:
    """Sum over the steps. It is minus infinity where there is no model, or a filter broke."""
    with np.errstate(all="ignore"):
        sums = np.ascontiguousarray(terms.T).sum(1)  # which is pairwise, and so more exact
    return np.where(np.isfinite(sums), sums, -np.inf)


@dataclass(eq=False)
class Likelihood:
    """A `build` may store its arguments on something that all its models share. So a model's own
    code is called only until the next is built. A compiled one has copied all that it reads."""

    build: Build
    parameters: Parameters
    logs: Sequence[Log]
    known: Sequence[Model]  # for each log, a model that has passed all checks
    estimator: Any
    seed: int
    shows_progress: bool
    checks_each: bool = False  # whether each model goes through those checks
    follower: Callable[[float, Array], None] | None = None  # told of the best value and its point
    passes: int = 0
    _best: tuple[float, Array] | None = field(default=None, init=False)  # the value and its point
    _remembered: dict[bytes, Array] = field(default_factory=dict, init=False)  # terms, by point
    _traces: Traces = field(default_factory=dict)
    _readings: dict[Log, Array] = field(default_factory=dict)
    _templates: dict[Log, Template | None] = field(default_factory=dict)
    _last_shown: float = field(default_factory=time.monotonic)

    @property
    def smooth(self) -> bool:
        """Whether small differences of it mean anything."""
        return isinstance(self.estimator, SMOOTH) and not gate_of(self.estimator)

    def __call__(self, points: Array, fresh: bool = False) -> Array:
        return totals(self.terms(points, fresh))

    def value(self, at: Array) -> float:
        return float(self(at[None])[0])

    def terms(self, points: Array, fresh: bool = False) -> Array:
        """Return (terms of all logs, points). With `fresh`, each has random numbers of its own."""
        if fresh:
            return self._evaluate(points, fresh=True)
        keys = [at.tobytes() for at in points]
        columns = self._remembered
        new = {key: at for key, at in zip(keys, points, strict=True) if key not in columns}
        if new:
            terms = self._evaluate(np.array(list(new.values())), fresh=False)
            columns |= dict(zip(new, terms.T, strict=True))
        # A search comes back to its latest points, and to its best.
        assert self._best
        wanted = {*keys, self._best[1].tobytes()}
        self._remembered = {key: column for key, column in columns.items() if key in wanted}
        return np.column_stack([columns[key] for key in keys])

    def _evaluate(self, points: Array, fresh: bool) -> Array:
        batches = []
        at_once = min(AT_ONCE, STEPS_AT_ONCE // max(len(log.y) for log in self.logs))
        for batch in np.array_split(points, -(-len(points) // at_once)):
            seeds = [self.seed] * len(batch)
            if fresh:
                seeds = [(self.seed + 1 + self.passes + i) % 2**63 for i in range(len(batch))]
            with unheard():
                each_log = [
                    self._terms_of_log(batch, log, known, seeds)
                    for log, known in zip(self.logs, self.known, strict=True)
                ]
            batches.append(np.concatenate(each_log))
            self._report(batch, totals(batches[-1]))
        return np.hstack(batches)

    def _terms_of_log(self, points: Array, log: Log, known: Model, seeds: Sequence[int]) -> Array:
        if log not in self._readings:
            self._readings[log] = log.readings(known)
        y = self._readings[log]
        terms = np.full((len(y), len(points)), np.nan)
        waiting: dict[int, Variant] = {}  # to go side by side
        for i, at in enumerate(points):
            model = self._model_at(at, log, known)
            variant = self._from_template(model, log) if model else None
            if model and not variant and (recorded := self._filter_of(model, log, known)):
                kalman, model = recorded.run, recorded.model
                if (
                    isinstance(kalman, KalmanPass)
                    and kalman.compiled
                    and not silence_informs(known)
                ):
                    variant = Variant.of(kalman)
                    if log not in self._templates and not self.checks_each:
                        self._templates[log] = Template.of(model, len(y))
                else:
                    terms[:, i] = _terms_alone(recorded, y, seeds[i])
            if model and variant:
                waiting[i] = variant
                terms[:, i] = constant_detections(model, y)[:, 0]
        terms[:, list(waiting)] += log_likelihoods(list(waiting.values()), y)
        for i in waiting:
            if np.isnan(terms[:, i]).any():
                model = self._model_at(points[i], log, known)
                if model and (again := self._filter_of(model, log, known)):
                    terms[:, i] = _terms_alone(again, y, seeds[i])
        if len(y) <= MOST_TERMS:
            return terms
        compiled_form.cache_clear()  # It would keep these models' tables, with a row for each step.
        return np.add.reduceat(terms, np.arange(0, len(y), math.ceil(len(y) / MOST_TERMS)))

    def _model_at(self, at: Array, log: Log, known: Model) -> Model | None:
        """Return None where there is no model, as when a covariance is not positive definite."""
        if not np.isfinite(at).all():
            return None
        with suppress(InputError), untried():
            model = self.build(self.parameters.arguments(at), log)
            return model if model.measurement.size == known.measurement.size else None
        return None

    def _from_template(self, model: Model, log: Log) -> Variant | None:
        """The quickest way, for a model with the functions of the first that was tried."""
        template, estimator = self._templates.get(log), self.estimator
        if self.checks_each or not (template and isinstance(estimator, ExtendedKalman)):
            return None
        numbers = template.numbers_of(model)
        if numbers is None:
            return None
        return Variant.of(estimator.around(model, template.form).for_likelihood(), numbers)

    def _filter_of(self, model: Model, log: Log, known: Model) -> RecordedFilter | None:
        steps = len(log.y)
        with suppress(InputError):
            ready = None if self.checks_each else prepared_like(model, known, steps, self._traces)
            ready = ready or recalled_or_prepared(model, steps, known.compiled)
            if isinstance(self.estimator, ParticleFilter):
                # In double precision, since rounding must not change with the parameters.
                run = ParticlePass(self.estimator, ready, np.float64)
                return RecordedFilter(self.estimator, ready, run)
            return RecordedFilter.of(self.estimator, ready, steps).for_likelihood()
        return None

    def _report(self, points: Array, values: Array) -> None:
        self.passes += len(points)
        if not self._best or values.max() > self._best[0]:
            self._best = values.max(), points[values.argmax()].copy()
        if self.follower:
            self.follower(*self._best)
        if self.shows_progress and time.monotonic() > self._last_shown + QUIET_SECONDS:
            self._last_shown = time.monotonic()
            value, at = self._best
            where = self.parameters.text(at)
            print(f"{self.passes} tries: log likelihood {value:.2f} at {where}", file=sys.stderr)


def _terms_alone(recorded: RecordedFilter, y: Array, seed: int) -> Array | float:
    with suppress(InputError):
        return recorded.log_likelihoods(observed(recorded.model, y), Stream.of(seed, "filter"))
    return np.nan
