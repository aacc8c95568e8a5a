"""What filters and bounds may need of a model. Each lists its own as `needs`."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpbounds.distributions import protocols
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.outliers import tails_of
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.models.model import Model, is_always_detected, silence_informs
from gpbounds.spaces.space import space_of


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


def _parts(model: Model) -> list[protocols.Capable]:
    sensors = model.measurement
    return [model.transition, *(sensors.parts if isinstance(sensors, Sensors) else [sensors])]


def _has_information(model: Model) -> bool:
    parts = model.transition, model.measurement
    return all(protocols.can(part, protocols.HasInformation) for part in parts) and not any(
        isinstance(part, Sensors) and protocols.is_singular_at_times(part) for part in parts
    )


def may_be_linear(model: Model) -> bool:
    """Whether tracing its functions might show it to be."""
    return all(hasattr(part, "linear") and space_of(part).is_linear for part in _parts(model))


def is_linear(model: Model) -> bool:
    """Whether both parts are known to be linear at each step. Their noises may be of any kind."""
    return all(map(protocols.is_linear_part, (model.transition, model.measurement)))


def _has_matrices(model: Model) -> bool:
    parts = model.transition, model.measurement
    return is_linear(model) and all(isinstance(p, Additive) and p.checked.affine for p in parts)


def is_linear_gaussian(model: Model) -> bool:
    """Whether the Kalman filter gives the exact posterior."""
    noises = [model.prior, *(part.noise for part in _parts(model) if hasattr(part, "noise"))]
    return is_linear(model) and all(isinstance(noise, Gaussian) for noise in noises)


def has_gaussian_noise(model: Model) -> bool:
    """Whether all that is random in it, but for the prior and the modes, is Gaussian."""
    parts = *protocols.with_parts(model.transition), *protocols.with_parts(model.measurement)
    return not silence_informs(model) and all(
        protocols.can(part, protocols.HasMoments)
        and isinstance(getattr(part, "noise", None), Gaussian | None)
        and not tails_of(part)
        for part in parts
        if not isinstance(part, Sensors | Switching)
    )


def is_solved(model: Model) -> bool:
    """Whether, what is more, its covariance is the same in every run."""
    return is_linear_gaussian(model) and is_always_detected(model)


def _has_gaussian_prior(model: Model) -> bool:
    if isinstance(model.prior, TurnedPrior):
        return len(model.prior.errors) == 1 and not model.prior.free
    return isinstance(model.prior, Gaussian)


NO_ROTATIONS = Need(
    "states and readings without rotations",
    lambda model: not (model.space.rotations or model.reading_space.rotations),
)
NO_CLUTTER = Need("sensors without clutter", lambda model: not isinstance(model.measurement, Scans))
MOMENTS = _ability(protocols.HasMoments, "with a mean and a covariance")
JACOBIANS = _ability(protocols.HasJacobian, "whose means have Jacobians")
INFORMATION = Need(
    "no Sensor whose noise is singular at some step, and a transition and a measurement with "
    "a Fisher information",
    _has_information,
)
PRIOR_INFORMATION = Need(
    "a prior with a Fisher information",
    lambda model: isinstance(model.prior, protocols.NoiseInformation),
)
GAUSSIAN_PRIOR = Need("a Gaussian prior", _has_gaussian_prior)
MOTION_CLUSTERS = Need(
    "a transition that is Gaussian, or a mixture of Gaussians",
    lambda model: protocols.can(model.transition, protocols.HasClusters),
)
CLUSTERS = _ability(protocols.HasClusters, "that are Gaussian, or mixtures of Gaussians")
CURVATURE = _ability(protocols.HasCurvature, "whose log densities have second derivatives")
LINEARITY = Need(
    "a transition and a measurement that are linear, as when given as matrices, without angles "
    "or rotations",
    is_linear,
)
LINEAR = Need(
    "a transition and a measurement that are given as matrices, or are linear and the same at "
    "each step, without angles or rotations, and no list of sensors",
    _has_matrices,
)
LIKELIHOOD = Need(
    "a measurement density, and there is none since the measurement noise R is singular",
    lambda model: protocols.has_density(model.measurement),
)
TRANSITION_DENSITY = Need(
    "a transition density, and there is none since the process noise Q is singular",
    lambda model: protocols.has_density(model.transition),
)
# For what spreads each point by the transition's density, as the grid and B2 do.
STEADY_AXES = Need(
    "process noise whose covariance, if it depends on the state, is given as variances",
    lambda model: not getattr(model.transition, "turning", False),
)
EVERY_STEP = Need(
    "a measurement at every step",
    lambda model: model.detection_probability == 1 and model.heard is None,
)
TRACK = Need(
    "a fixed walk, as case0 and case1 have from their survey, or Model(track=...)",
    lambda model: model.track is not None,
)
