"""What filters and bounds may need of a model. Each lists its own as `needs`."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpbounds.distributions import protocols
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.functions.function import Linear
from gpbounds.models.model import Model


class Need(NamedTuple):
    text: str  # the end of "It needs ..."
    is_met: Callable[[Any], bool]  # by a model. No computing


Needs = tuple[Need, ...]


def unmet(needs: Iterable[Need], model: object) -> str | None:
    """The first that the model lacks. So a need may rely on those before it."""
    return next((need.text for need in needs if not need.is_met(model)), None)


def _ability(ability: type, text: str) -> Need:
    def is_met(model: Model) -> bool:
        return all(protocols.can(part, ability) for part in (model.transition, model.measurement))

    return Need(f"a transition and a measurement {text}", is_met)


def _has_density(part: protocols.Capable) -> bool:
    return not protocols.can(part, protocols.HasInformation) or part.frame.full


def is_linear(model: Model) -> bool:
    """Whether both parts are known to be linear. Their noises may be of any kind."""
    return all(
        isinstance(part, Additive) and isinstance(part.function, Linear) and not part.angles
        for part in (model.transition, model.measurement)
    )


def is_linear_gaussian(model: Model) -> bool:
    noises = (getattr(part, "noise", None) for part in (model.transition, model.measurement))
    return is_linear(model) and all(isinstance(noise, Gaussian) for noise in noises)


MOMENTS = _ability(protocols.HasMoments, "with a mean and a covariance")
SLOPES = _ability(protocols.HasSlope, "whose means have slopes")
INFORMATION = _ability(protocols.HasInformation, "with a Fisher information")
CLUSTERS = _ability(protocols.HasClusters, "that are Gaussian, or mixtures of Gaussians")
CURVATURE = _ability(protocols.HasCurvature, "whose log densities have second derivatives")
LINEAR = Need(
    "a transition and a measurement that are given as matrices, without angles", is_linear
)
LIKELIHOOD = Need(
    "a measurement density, and there is none since the measurement noise R is singular",
    lambda model: _has_density(model.measurement),
)
TRANSITION_DENSITY = Need(
    "a transition density, and there is none since the process noise Q is singular",
    lambda model: _has_density(model.transition),
)
# For what spreads each point by the transition's density, as the grid and B2 do.
STEADY_AXES = Need(
    "process noise whose covariance, if it depends on the state, is given as variances",
    lambda model: not getattr(model.transition, "turning", False),
)
EVERY_STEP = Need("a measurement at every step", lambda model: model.detection_probability == 1)
TRACK = Need(
    "a fixed walk, as case0 and case1 have from their survey, or Model(track=...)",
    lambda model: model.track is not None,
)
