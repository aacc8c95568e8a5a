"""The posterior Cramér-Rao bound (Zhao et al. 2019, Algorithm 3; B1 of Fritsche et al. 2014)."""

from dataclasses import dataclass
from typing import ClassVar

from gpbounds.bounds.channel import Channel, average_channel, channel_terms
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import filter_squares
from gpbounds.models.conditional import Conditional
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class Posterior:
    along_walk: ClassVar[bool] = False

    def obstacle(self, model: Model) -> str | None:
        return None

    def is_exact(self, model: Model) -> bool:
        return False

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        parts = {
            "motion": channel_terms(model.transition, model.prior.mean, tracks.x[:-1]),
            "sensor": channel_terms(model.measurement, model.prior.mean, tracks.x[1:]),
        }
        return {f"{part} {name}": term for part in parts for name, term in parts[part].items()}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        def channel(part: str, conditional: Conditional) -> Channel:
            own = {name.removeprefix(f"{part} "): means[name] for name in means}
            return average_channel(conditional, model.prior.mean, own)

        motion, sensor = channel("motion", model.transition), channel("sensor", model.measurement)
        return [Curve("lower_bound", filter_squares(model, motion, sensor))]
