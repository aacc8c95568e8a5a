"""A model that is computed about its own centre, as users see it: in their coordinates."""

from dataclasses import replace
from typing import Any, cast

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Capable, Moments, Sensitivity
from gpbounds.models.model import Model


class Shifted:
    """A conditional of the state less `origin`. If it `moves`, its value is such a state too."""

    rotations = ()

    def __init__(self, centred: Capable, origin: Array, moves: bool) -> None:
        self._centred, self.size, self.angles = centred, centred.size, centred.angles
        self.names = getattr(centred, "names", None)
        self._origin = origin[:, None, None]
        self._back = self._origin if moves else 0

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        return self._centred.sample(x - self._origin, k, rng) + self._back

    def moments(self, x: Array, k: int) -> Moments:
        mean, root = self._centred.moments(x - self._origin, k)
        return Moments(mean + self._back, root)

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        return self._centred.sensitivity(x - self._origin, k)


def in_users_coordinates(model: Model) -> Model:
    if (origin := model.setting.origin) is None:
        return model
    return replace(
        model,
        prior=Gaussian(model.prior.mean + origin, cov=model.prior.cov),
        transition=cast(Any, Shifted(model.transition, origin, moves=True)),
        measurement=cast(Any, Shifted(model.measurement, origin, moves=False)),
        track=None if model.track is None else model.track + origin,
    )
