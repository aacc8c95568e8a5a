"""A filter that believes another model than the one that is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import Estimator, Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model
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
        if not isinstance(believed := inner(model), Model):
            raise InputError(f'The model of "{name}" must be a Model, not {type(model).__name__}.')
        found = cls(name, estimator, believed)
        if not may_be_linear(believed):  # Else tracing may show that it has what is needed.
            found.check(believed)
        return found

    def check(self, believed: Model) -> None:
        if need := unmet(self.estimator.needs, believed):
            raise InputError(
                f'The estimator "{self.name}" cannot run on its own model: it needs {need}.'
            )

    @property
    def needs(self) -> Needs:
        def is_alike(model: Model) -> bool:
            same_size = model.measurement.size == self.believed.measurement.size
            return same_size and list(model.states) == list(self.believed.states)

        return (Need("the same states and as many measurements as its own model has", is_alike),)

    @property
    def files(self) -> Mapping[str, str]:
        return {**self.believed.setting.inputs, **getattr(self.estimator, "files", {})}

    @property
    def particles(self) -> int:
        return getattr(self.estimator, "particles", 0)

    def block_runs(self, model: Model) -> int:
        return self.estimator.block_runs(self.believed)

    def prepare(self, model: Model, steps: int) -> Filter:
        self.check(believed := prepared(self.believed, steps, model.compiled))
        run_filter, size = (
            self.estimator.prepare(believed, steps),
            self.estimator.block_runs(believed),
        )
        shift = (self.believed.prior.mean - model.prior.mean)[:, None]

        def filtered(data: Observations, rng: Stream) -> Estimates:
            found = run_filter(data._replace(start=data.start + shift), rng)
            audit(believed, found.mean, rng.first_run // size)
            return found

        return filtered
