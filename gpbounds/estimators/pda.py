"""The probabilistic data association filter of Bar-Shalom and Tse, on an extended Kalman filter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import Capable, HasJacobian, HasMoments, can
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.steered import steered
from gpbounds.errors import check_choice, check_number
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.filtering.association import ScanStep
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.kalman import KalmanBelief, collect, prior_root
from gpbounds.models.model import Model
from gpbounds.models.needs import Need, Needs
from gpbounds.models.simulation import Observations


def is_smooth(*parts: Capable) -> bool:
    """Whether each can be linearised, or for scans, each sensor's own measurement."""
    leaves: list[Capable] = []
    for part in parts:
        leaves += part.parts if isinstance(part, Scans) else [part]
    return all(can(part, HasMoments) and can(part, HasJacobian) for part in leaves)


@dataclass(frozen=True)
class Associating:
    """The options of a filter for scans."""

    gate_probability: float = 0.99
    association: str = "pda"

    def __post_init__(self) -> None:
        check_number("gate_probability", self.gate_probability, least=0.1, most=1)
        check_choice("association", self.association, ["pda", "nearest"])

    def step(self, transition: Capable, scans: Scans) -> ScanStep:
        nearest = self.association == "nearest"
        return ScanStep(transition, scans, self.gate_probability, nearest)

    def block_runs(self, model: Model) -> int:
        return BATCH // (4 if isinstance(model.measurement, Scans) else 1)


@dataclass(frozen=True)
class DataAssociation(Associating):
    advice: ClassVar[str] = "It may have lost tracks in the clutter, which pf does less often."
    needs: ClassVar[Needs] = (
        Need("a sensor with clutter", lambda model: isinstance(model.measurement, Scans)),
        Need(
            "a transition and sensors that have means, covariances and Jacobians",
            lambda model: is_smooth(model.transition, model.measurement),
        ),
    )

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, model)

    def _beliefs(self, model: Model, data: Observations) -> Iterator[KalmanBelief]:
        assert isinstance(model.measurement, Scans)
        step = self.step(steered(model.transition, data.shifts), model.measurement)
        mean, root = data.start, prior_root(model, data.start.shape[1])
        for k, y in enumerate(data.y, 1):
            belief = step(mean, root, y, k)
            mean, root = belief.mean, belief.root
            yield belief

    def _filter(self, model: Model, data: Observations, rng: Stream) -> Estimates:
        with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
            return collect(model, data, self._beliefs(model, data), with_innovations=False)
