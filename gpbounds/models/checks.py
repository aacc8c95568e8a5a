"""Trying a model's functions at a few typical states, before anything relies on them."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.protocols import Capable, deviations
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.functions.function import Function
from gpbounds.functions.user_code import name_of
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot

PROBES = 23
PILOT_STEPS = 100


def functions_of(part: Capable) -> list[Function]:
    return getattr(part, "functions", [])


def _check_pointwise(function: Function, x: Array, k: int) -> None:
    together, again = function.values(x, k), function.values(x, k)
    if not np.allclose(together, again, rtol=1e-12, atol=0, equal_nan=True):
        raise InputError(
            f"{function.name} gives two different values {faults.place(x[:, 0, 0], k)}. It must "
            "draw no random numbers and keep no state: gpbounds adds the noise."
        )
    for point in 0, -1:
        alone = function.values(x[:, [point]], k)
        margin = 1e-9 * np.abs(np.nan_to_num(alone)).max()
        if not np.allclose(together[..., [point], :], alone, 1e-9, margin, equal_nan=True):
            raise InputError(
                f"{function.name} gives another value {faults.place(x[:, point, 0], k)} alone than "
                "among others. x has a column for each point: does a sum or a norm lack axis=0?"
            )


def _check_jacobian(part: Additive, x: Array, k: int) -> None:
    given, (found, rounding) = part.sensitivity(x, k).slope, part.checked.slope(x, k)
    given = np.broadcast_to(given, found.shape)
    allowed = 1e-3 * np.abs(found).max(2, keepdims=True) + rounding
    wrong = np.abs(given - found) > allowed
    # At several points, since one may lie on a kink.
    if (often := wrong.sum((2, 3)) > 2).any():
        row, column = np.argwhere(often)[0]
        at = row, column, wrong[row, column].argmax(), 0
        raise InputError(
            f"The jacobian {name_of(part.jacobian)} disagrees with {name_of(part.function)} in row "
            f"{row}, column {column}: {faults.place(x[:, at[2], 0], k)} it gives {given[at]:.6g}, "
            f"and differences give {found[at]:.6g}. Mend it, or leave it out."
        )


def _check_angles(
    part: Capable, function: Function, states: list[tuple[int, Array]], wound: float
) -> None:
    """Warn of an angle that is in degrees, or that is not declared and is seen to wrap.

    `wound` is how far the states that are angles have turned, as a measured one may follow them.
    """
    values = np.concatenate([function.values(x, k)[..., 0] for k, x in states], axis=1)
    noise = deviations(part, states[0][1], states[0][0])
    for i, row in enumerate(np.sort(values)):
        if i in part.angles:
            if np.abs(row).max() > 4 * np.pi + wound:
                warn(f"{function.name} gives {np.abs(row).max():.4g} as an angle. Use radians.")
        elif noise[i] < 0.3 and any(_wraps(row, low) for low in (-np.pi, 0)):
            warn(
                f"{function.name} seems to wrap round in component {i}. If that is an angle, add "
                f"angles=[{i}], or the filters will lose the track there."
            )


def _wraps(ascending: Array, low: float) -> bool:
    ends = ascending[0] - low, low + 2 * np.pi - ascending[-1]
    return all(0 <= end < 0.03 for end in ends) and np.diff(ascending).max() > 0.5


def check_functions(model: Model, steps: int) -> None:
    first = model.prior.sample(PROBES, 1, Stream.of(0, "probes"), float)
    parts = model.transition, model.measurement
    functions = [function for part in parts for function in functions_of(part)]
    for function in functions:
        _check_pointwise(function, first, 1)
    if not functions:
        return
    visited = list(pilot(model, min(steps, PILOT_STEPS), PROBES))
    befores, afters = ([(k, states[i]) for k, *states in visited] for i in range(2))
    with np.errstate(all="ignore"):
        for part, states in zip(parts, (befores, afters), strict=True):
            if isinstance(part, Additive) and part.jacobian is not None:
                for k, x in states:
                    _check_jacobian(part, x, k)
        for function in functions_of(model.measurement)[:1]:
            wound = max(np.abs(x[list(model.transition.angles)]).max(initial=0) for _, x in afters)
            _check_angles(model.measurement, function, afters, wound)
