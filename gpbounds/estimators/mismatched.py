"""A filter that believes another model than the one simulated. States are matched by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError, warn
from gpbounds.estimators.protocol import Estimator, Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.components import Named, components, state_space
from gpbounds.models.model import Model, with_slots
from gpbounds.models.needs import Need, Needs, may_be_linear, unmet
from gpbounds.models.outage import with_sensors_off
from gpbounds.models.simulation import Observations
from gpbounds.views import inner

SAME_ROTATIONS = "the same rotations as its own model, among the readings and the common states"


@dataclass(frozen=True, eq=False)
class Mismatched:
    name: str
    estimator: Estimator
    believed: Model
    advice = "It believes another model than the one that is simulated, which may be the cause."

    @classmethod
    def of(cls, name: str, estimator: Any, model: object) -> "Mismatched":
        believed = inner(model)
        if not isinstance(believed, Model):
            raise InputError(f'The model of "{name}" must be a Model, not {type(model).__name__}.')
        mismatched = cls(name, estimator, believed)
        if not may_be_linear(believed):  # Else tracing may show that it has what is needed.
            mismatched.check(believed)
        return mismatched

    def check(self, believed: Model) -> None:
        if need := unmet(self.estimator.needs, believed):
            raise InputError(
                f'The estimator "{self.name}" cannot run on its own model: it needs {need}.'
            )

    def _beside(self, model: Model) -> Model:
        """The believed model with room for the true scans, whatever clutter it believes in."""
        own, true = self.believed.measurement, model.measurement
        if isinstance(own, Scans) and isinstance(true, Scans) and len(own.parts) == len(true.parts):
            return with_slots(self.believed, [sensor.slots for sensor in true.sensors])
        return self.believed

    def _in_the_runs_of(self, model: Model) -> Model:
        """The believed model, which knows of the true one's outage and trip."""
        believed, sensors = self._beside(model), model.measurement
        if model.setting.outage and isinstance(sensors, Sensors):
            silent = np.zeros(sensors.size, bool)
            for sensor, rows in zip(sensors.sensors, sensors.rows, strict=True):
                silent[rows] = bool(sensor.off)
            believed = with_sensors_off(believed, silent, model.setting.outage)
        if not model.recorded:
            return believed
        if lacking := [state for state in model.states if state not in believed.states]:
            warn(
                f"{self.name} lacks the states {', '.join(lacking)}. On the recorded trip they are "
                "the same in every run, so its error is that for those values. tracks=drawn "
                "averages over them."
            )
        return replace(believed, recorded=True)

    @property
    def needs(self) -> Needs:
        def is_alike(model: Model) -> bool:
            same_size = model.measurement.size == self._beside(model).measurement.size
            return same_size and bool(set(model.states) & set(self.believed.states))

        text = "as many measurements as its own model has, and a state with the same name"
        return Need(text, is_alike), Need(SAME_ROTATIONS, self._has_same_rotations)

    def _has_same_rotations(self, model: Model) -> bool:
        def shared(own: Model, other: Model) -> set[tuple[str, ...]]:
            return {tuple(q) for q in own.rotations.values() if set(q) & set(other.states)}

        believed = self._beside(model)
        same_readings = model.reading_space.rotations == believed.reading_space.rotations
        return same_readings and shared(model, believed) == shared(believed, model)

    @property
    def files(self) -> Mapping[str, str]:
        return {**self.believed.setting.inputs, **getattr(self.estimator, "files", {})}

    @property
    def particles(self) -> int:
        return getattr(self.estimator, "particles", 0)

    def block_runs(self, model: Model) -> int:
        return self.estimator.block_runs(self.believed)

    def prepare(self, model: Model, steps: int) -> Filter:
        believed = prepared(self._in_the_runs_of(model), steps, model.compiled)
        self.check(believed)
        run_filter = self.estimator.prepare(believed, steps)
        size = self.estimator.block_runs(believed)
        places = [i for i, state in enumerate(model.states) if state in believed.states]
        own = [list(believed.states).index(model.states[i]) for i in places]
        row_states, own_row_states = (
            [each.states[i] for i in each.space.places] for each in (model, believed)
        )
        rows = [row for row, state in enumerate(row_states) if state in own_row_states]
        own_rows = [own_row_states.index(row_states[row]) for row in rows]
        true_space, own_space = model.space.unwrapped, believed.space.unwrapped

        def filtered(data: Observations, rng: Stream) -> Estimates:
            shift = np.zeros((own_space.dim, data.start.shape[1]))
            shift[own_rows] = true_space.subtract(data.start, model.prior.mean[:, None])[rows]
            start = own_space.add(believed.prior.mean[:, None], shift)
            shifts = None
            if data.shifts is not None:
                shifts = np.zeros((len(data.y), *shift.shape))
                shifts[:, own_rows] = data.shifts[:, rows]
            estimates = run_filter(data._replace(start=start, shifts=shifts), rng)
            audit(believed, estimates.mean, rng.first_run // size)
            if list(model.states) == list(believed.states):
                return estimates
            # The states that it ignores keep their prior mean, and are left out of its results.
            mean = np.tile(data.start, (len(estimates.mean), 1, 1))
            cov = np.zeros((len(mean), true_space.dim, true_space.dim, mean.shape[2]))
            mean[:, places] = estimates.mean[:, own]
            cov[:, np.c_[rows], rows] = estimates.cov[:, np.c_[own_rows], own_rows]
            return replace(estimates, mean=mean, cov=cov)

        return filtered


def scored_components(model: Named, estimator: object) -> list[str]:
    """The components of which the filter estimates every state."""
    known = estimator.believed.states if isinstance(estimator, Mismatched) else model.states
    is_known = [model.states[i] in known for i in state_space(model).places]
    return [name for name, rows in components(model).items() if all(is_known[i] for i in rows)]
