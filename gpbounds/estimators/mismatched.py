"""A filter that believes another model than the one simulated. States are matched by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import Estimator, Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model, Named, components, with_slots
from gpbounds.models.needs import Need, Needs, may_be_linear, unmet
from gpbounds.models.simulation import Observations
from gpbounds.views import inner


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

    @property
    def needs(self) -> Needs:
        def is_alike(model: Model) -> bool:
            same_size = model.measurement.size == self._beside(model).measurement.size
            return same_size and bool(set(model.states) & set(self.believed.states))

        text = "as many measurements as its own model has, and a state with the same name"
        return (Need(text, is_alike),)

    @property
    def files(self) -> Mapping[str, str]:
        return {**self.believed.setting.inputs, **getattr(self.estimator, "files", {})}

    @property
    def particles(self) -> int:
        return getattr(self.estimator, "particles", 0)

    def block_runs(self, model: Model) -> int:
        return self.estimator.block_runs(self.believed)

    def prepare(self, model: Model, steps: int) -> Filter:
        believed = prepared(self._beside(model), steps, model.compiled)
        self.check(believed)
        run_filter = self.estimator.prepare(believed, steps)
        size = self.estimator.block_runs(believed)
        places = [i for i, state in enumerate(model.states) if state in believed.states]
        own = [list(believed.states).index(model.states[i]) for i in places]

        def filtered(data: Observations, rng: Stream) -> Estimates:
            start = np.tile(believed.prior.mean[:, None], data.start.shape[1])
            start[own] += (data.start - model.prior.mean[:, None])[places]
            estimates = run_filter(data._replace(start=start), rng)
            audit(believed, estimates.mean, rng.first_run // size)
            if list(model.states) == list(believed.states):
                return estimates
            # The states that it ignores keep their prior mean, and are left out of its results.
            mean = np.tile(data.start, (len(estimates.mean), 1, 1))
            cov = np.zeros((*mean.shape[:2], *mean.shape[1:]))
            mean[:, places] = estimates.mean[:, own]
            cov[:, np.c_[places], places] = estimates.cov[:, np.c_[own], own]
            return replace(estimates, mean=mean, cov=cov)

        return filtered


def scored_components(model: Named, estimator: object) -> list[str]:
    """The components of which the filter estimates every state."""
    known = estimator.believed.states if isinstance(estimator, Mismatched) else model.states
    return [n for n, own in components(model).items() if all(model.states[i] in known for i in own)]
