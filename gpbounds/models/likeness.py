"""Telling that a model has the functions of another, without calling any of them."""

from typing import Any

from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import Capable, user_code_of
from gpbounds.distributions.sensors import Sensors
from gpbounds.functions.contents import contents
from gpbounds.functions.function import LinearMap
from gpbounds.models.model import Model
from gpbounds.spaces.space import space_of


def leaves_of(model: Model) -> list[Capable]:
    """Return the transition, and the measurement or each of its sensors."""
    sensors: Any = model.measurement
    return [model.transition, *(sensors.parts if type(sensors) is Sensors else [sensors])]


def _outline_of_part(part: Any) -> tuple[object, ...]:
    function = getattr(part, "function", None)
    matrix = function.matrix.tolist() if isinstance(function, LinearMap) else None
    size = part.noise.size if hasattr(part, "noise") else None
    return type(part), space_of(part), size, matrix, len(part.user_code)


def outline_of(model: Model) -> object:
    """Return what is equal for two models whose functions compute the same, at the same steps.

    Their noises, priors and tunable numbers may differ. It is None if that cannot be told.
    """
    parts = leaves_of(model)
    if not all(isinstance(part, Additive | Driven | ConditionalGaussian) for part in parts):
        return None
    code = contents([*user_code_of(model.transition), *user_code_of(model.measurement)])
    if code is None:
        return None
    sensors = [(s.off, s.varies, s.due is None) for s in getattr(model.measurement, "sensors", ())]
    return [*map(_outline_of_part, parts)], sensors, model.inputs, code
