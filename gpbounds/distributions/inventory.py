"""The functions of a transition or a measurement that can be traced, and what each is given."""

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.custom import Custom, CustomMeasurement
from gpbounds.distributions.protocols import Capable, probed, with_parts
from gpbounds.functions.binding import WithInputs
from gpbounds.functions.function import Function


def functions_in(part: Capable) -> list[Function]:
    """Its own, with a Jacobian or a log density, but not those of its parts."""
    if isinstance(part, CustomMeasurement):
        return [part.joint]
    if isinstance(part, Additive) and part.jacobians:
        return [*part.functions, part.jacobians]
    return getattr(part, "functions", [])


def bindings_in(whole: Capable) -> list[WithInputs]:
    """All the code in it and in its parts that takes inputs of the model."""
    code = [sensor.due for sensor in getattr(whole, "sensors", ())]
    for part in with_parts(whole):
        code += [function.binding for function in functions_in(part)]
        if isinstance(part, Custom):
            code.append(part.sampler.code)
    return [each for each in code if isinstance(each, WithInputs)]


def functions_at(part: Capable, x: Array, k: int) -> dict[Function, Array]:
    """Those that count at step k, each with its (inputs, points) for x (states, points, 1)."""
    if isinstance(part, CustomMeasurement):
        return {part.joint: part.with_readings(x[..., 0], k)}
    given = {function: at[..., 0] for function, at in probed(part, x, k)}
    if isinstance(part, Additive) and part.jacobians:
        given[part.jacobians] = x[..., 0]
    return given
