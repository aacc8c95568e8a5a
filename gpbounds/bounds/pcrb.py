"""The posterior Cramér-Rao bound (Zhao et al. 2019, Algorithm 3; B1 of Fritsche et al. 2014)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.bounds.channel import Channel, average_channel, channel_along, channel_terms
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import filter_squares
from gpbounds.errors import warn
from gpbounds.models.conditional import Conditional
from gpbounds.models.linear import is_linear
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks


@dataclass(frozen=True)
class Posterior:
    along_walk: ClassVar[bool] = False

    def obstacle(self, model: Model) -> str | None:
        return None

    def is_exact(self, model: Model) -> bool:
        return is_linear(model)

    def terms(self, model: Model, tracks: Tracks) -> Terms:
        parts = {
            "motion": channel_terms(model.transition, model.prior.mean, tracks.x[:-1]),
            "sensor": channel_terms(model.measurement, model.prior.mean, tracks.x[1:]),
        }
        return {f"{part} {name}": term for part in parts for name, term in parts[part].items()}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        motion, sensor = channels(model, steps, means)
        for noise, channel in ("process", motion), ("measurement", sensor):
            if channel.exact.size:
                warn(
                    f"pcrb: the {noise} noise is zero in a direction in which the model is not "
                    "linear. The bound is the limit for a small added noise, and it is loose."
                )
        return [Curve("lower_bound", filter_squares(model, motion, sensor))]


def channels(model: Model, steps: int, means: Terms) -> tuple[Channel, Channel]:
    """The averaged transition and measurement. A linear model needs no `means`."""
    centre = model.prior.mean

    def channel(part: str, conditional: Conditional) -> Channel:
        if is_linear(model):
            once = channel_along(conditional, centre, centre[None])
            return Channel(*(np.repeat(matrix, steps, axis=0) for matrix in once))
        own = {name.removeprefix(f"{part} "): means[name] for name in means}
        return average_channel(conditional, centre, own)

    return channel("motion", model.transition), channel("sensor", model.measurement)
