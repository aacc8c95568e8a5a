"""The posterior Cramér-Rao bound (Zhao et al. 2019, Algorithm 3; B1 of Fritsche et al. 2014).

On a recorded trip there are no other tracks to average over, and it is that of `along_trip.py`.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.bounds.along_trip import INFORMED_TRIP, trip_channels
from gpbounds.bounds.channel import (
    Channel,
    average_channel,
    channel_along,
    channel_terms,
    channels_along,
    sensor_of,
)
from gpbounds.bounds.channel_loop import channel_sums
from gpbounds.bounds.horizons import prediction_squares, smoothing_squares
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.recursion import component_squares, filter_squares, verticals_along
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import Capable
from gpbounds.errors import check_count, check_flag, warn
from gpbounds.filtering.extended import kalman_variances
from gpbounds.models.model import Model
from gpbounds.models.needs import (
    INFORMATION,
    LIKELIHOOD,
    PRIOR_INFORMATION,
    TRACK,
    Need,
    Needs,
    is_linear,
    is_solved,
)
from gpbounds.models.simulation import Tracks

MOST_AHEAD = 1000
ADDED_NOISE = "tracks=recorded to take a Driven transition, which has no Fisher information"


@dataclass(frozen=True)
class PosteriorCrb:
    prediction: int = 0
    smoothing: bool = False
    along_track: bool = False
    along_walk: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count("bound.pcrb.prediction", self.prediction, MOST_AHEAD, least=0)
        check_flag("bound.pcrb.smoothing", self.smoothing)
        check_flag("bound.pcrb.along_track", self.along_track)

    @property
    def needs(self) -> Needs:
        def is_informed(model: Model) -> bool:
            need = INFORMED_TRIP if model.recorded else INFORMATION
            return self._is_kalman(model) or need.is_met(model)

        def can_be_silent(model: Model) -> bool:
            return model.heard is None or self._is_kalman(model) or LIKELIHOOD.is_met(model)

        def takes_its_noise(model: Model) -> bool:
            is_driven = isinstance(model.transition, Driven)
            return not is_driven or model.recorded or self._is_kalman(model)

        informed = Need(INFORMATION.text, is_informed)
        silent = Need(LIKELIHOOD.text, can_be_silent)
        added = Need(ADDED_NOISE, takes_its_noise)
        needs = added, informed, silent, PRIOR_INFORMATION
        return (*needs, TRACK) if self.along_track else needs

    def _is_kalman(self, model: Model) -> bool:
        return not (self.prediction or self.smoothing or self.along_track) and is_solved(model)

    def is_exact(self, model: Model) -> bool:
        return model.recorded or is_linear(model)

    def terms(self, model: Model, tracks: Tracks, grouped: bool = False) -> Terms:
        """Each run's terms. If `grouped`, the runs of a group may already be summed."""
        terms = channel_sums if grouped and model.compiled else channel_terms
        parts = {
            "motion": terms(model.transition, model.prior.mean, tracks.x[:-1]),
            "sensor": terms(sensor_of(model), model.prior.mean, tracks.x[1:]),
        }
        named = {f"{part} {name}": term for part in parts for name, term in parts[part].items()}
        vertical = verticals_along(model, tracks.x)
        return named if vertical is None else named | {"vertical": vertical}

    def curves(self, model: Model, steps: int, means: Terms) -> list[Curve]:
        if self._is_kalman(model):
            return [Curve("lower_bound", component_squares(model, kalman_variances(model, steps)))]
        vertical = means.get("vertical")
        if model.recorded and model.track is not None:
            motion, sensor = trip_channels(model, steps)
            vertical = verticals_along(model, model.track[: steps + 1, :, None])
        else:
            motion, sensor = channels(model, steps, means)
        for noise, channel in ("process", motion), ("measurement", sensor):
            if channel.exact.size:
                warn(
                    f"pcrb: the {noise} noise is zero in a direction in which the model is not "
                    "linear. The bound is the limit for a small added noise, and it is loose."
                )
        curves = [Curve("lower_bound", filter_squares(model, motion, sensor, vertical))]
        if self.prediction:
            ahead = prediction_squares(model, motion, sensor, self.prediction, vertical)
            curves.append(Curve("prediction_bound", ahead))
        if self.smoothing:
            curves.append(
                Curve("smoothing_bound", smoothing_squares(model, motion, sensor, vertical))
            )
        if self.along_track and model.recorded:
            curves.append(Curve("track_bound", curves[0].squares))
        elif self.along_track and model.track is not None:
            track = model.track[: steps + 1]
            along = *channels_along(model, track), verticals_along(model, track[..., None])
            curves.append(Curve("track_bound", filter_squares(model, *along)))
        return curves


def channels(model: Model, steps: int, means: Terms) -> tuple[Channel, Channel]:
    """The averaged transition and measurement. A linear model needs no `means`."""
    centre = model.prior.mean

    def channel(part: str, conditional: Capable) -> Channel:
        if is_linear(model):
            return channel_along(conditional, centre, np.tile(centre, (steps, 1)))
        own = {name.removeprefix(f"{part} "): means[name] for name in means}
        return average_channel(conditional, centre, own)

    sensor = channel("sensor", sensor_of(model)).detected(model.detection_probability)
    return channel("motion", model.transition), sensor
