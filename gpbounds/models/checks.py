"""Trying a model's functions at a few typical states, before anything relies on them."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.custom import Custom, CustomMeasurement
from gpbounds.distributions.inventory import functions_in
from gpbounds.distributions.protocols import (
    Capable,
    deviations,
    due_steps,
    looped_functions,
    probed,
    with_parts,
)
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.functions.compiling import Visits, plain
from gpbounds.functions.function import Function, LinearMap
from gpbounds.functions.one_point import Calling
from gpbounds.functions.user_code import name_of
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot, pilot_tracks
from gpbounds.spaces.space import space_of

PROBES, LOOKED_AT = 23, 9
FAR_FROM_UNIT = 0.05

Visited = list[tuple[int, Array, Array]]  # steps, each with the states before and after it
PILOT_STEPS, SETTLED_EVERY = 100, 8


def parts_of(model: Model) -> list[Capable]:
    return [*with_parts(model.transition), *with_parts(model.measurement)]


def has_functions(model: Model) -> bool:
    """Whether any of it but a sensor's `due` is code of the user's."""
    return any(
        getattr(part, "functions", []) or isinstance(part, Custom) for part in parts_of(model)
    )


def functions_of(model: Model) -> list[Function]:
    return [function for part in parts_of(model) for function in functions_in(part)]


def callings_of(model: Model) -> list[Calling]:
    """How each of its functions and samplers is called."""
    samplers = [part.sampler.calling for part in parts_of(model) if isinstance(part, Custom)]
    return [*(function.calling for function in functions_of(model)), *samplers]


def visits(whole: Capable, states: Visits) -> dict[Capable, Visits]:
    """Each part of a transition or a measurement, with the states of the steps where it counts."""
    visited: dict[Capable, Visits] = {}
    for k, x in states:
        for part in with_parts(whole, k):
            visited.setdefault(part, []).append((k, x))
    return visited


def _check_pointwise(function: Function, x: Array, k: int) -> None:
    function.settle(x, k)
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
    given = part.function_jacobian(x, k)[0]
    numerical, rounding = part.checked.jacobian(x, k)
    given = np.broadcast_to(given, numerical.shape)
    allowed = 1e-3 * np.abs(numerical).max(2, keepdims=True) + rounding
    wrong = np.abs(given - numerical) > allowed
    # At several points, since one may lie on a kink.
    often = wrong.sum((2, 3)) > 2
    if often.any():
        row, column = np.argwhere(often)[0]
        at = row, column, wrong[row, column].argmax(), 0
        raise InputError(
            f"The jacobian {name_of(part.jacobian)} disagrees with {name_of(part.function)} in row "
            f"{row}, column {column}: {faults.place(x[:, at[2], 0], k)} it gives {given[at]:.6g}, "
            f"and differences give {numerical[at]:.6g}. Mend it, or leave it out."
        )


def _check_angles(part: Capable, function: Function, states: Visits, wound: float) -> None:
    """Warn of an angle that is in degrees, or that is not declared and is seen to wrap.

    `wound` is how far the states that are angles have turned, as a measured one may follow them.
    """
    values = np.concatenate([function.values(x, k)[..., 0] for k, x in states], axis=1)
    noise = deviations(part, states[0][1], states[0][0])
    space = space_of(part)
    for place, (i, row) in enumerate(zip(space.places, np.sort(space.by_row(values)), strict=True)):
        if i in part.angles:
            if np.abs(row).max() > 4 * np.pi + wound:
                warn(f"{function.name} gives {np.abs(row).max():.4g} as an angle. Use radians.")
        elif noise[place] < 0.3 and any(_wraps(row, low) for low in (-np.pi, 0)):
            warn(
                f"{function.name} seems to wrap round in component {i}. If that is an angle, add "
                f"angles=[{i}], or the filters will lose the track there."
            )


def _wraps(ascending: Array, low: float) -> bool:
    ends = ascending[0] - low, low + 2 * np.pi - ascending[-1]
    return all(0 <= end < 0.03 for end in ends) and np.diff(ascending).max() > 0.5


def _check_lengths(part: Capable, x: Array, k: int) -> None:
    """Refuse a quaternion far from unit length. A first-order step leaves it a little off."""
    turns = space_of(part).turns
    if not turns or isinstance(part, Sensors | Switching):
        return
    if isinstance(part, Custom):
        name, values = part.sampler.name, part.draws(x[..., 0], k, (k,))
    else:
        function, given = (probed(part, x, k) or [(part.checked, x)])[0]  # type: ignore[attr-defined]
        name, values = function.name, plain(function, given[:, :LOOKED_AT, 0], k)
        name = "The matrix" if isinstance(function.function, LinearMap) else name
    for places, _ in turns:
        lengths = np.linalg.norm(values[places], axis=0)
        if np.median(np.abs(lengths - 1)) > FAR_FROM_UNIT:
            raise InputError(
                f"{name} gives a quaternion of length {np.median(lengths):.4g} in the components "
                f"{min(places)} to {max(places)} at step {k}, and it must be of unit length. Check "
                "their places and the formula, or divide them by their length."
            )


def _check_part(part: Capable, states: Visits, wound: float | None) -> None:
    """`wound` is as for `_check_angles`, and None for a transition."""
    if isinstance(part, CustomMeasurement):
        for k, x in states:
            part.settle_density(x[..., 0], k)
        return
    for number, (k, x) in enumerate(states):
        # Later, each function is tried at all the steps at which it may differ.
        if number == 0:
            for function, given in probed(part, x, k):
                _check_pointwise(function, given, k)
        elif number % SETTLED_EVERY == 0:
            for function, given in probed(part, x, k):
                function.settle(given, k)
        if isinstance(part, Additive) and part.jacobians:
            part.checked.settle(x, k)
            part.jacobians.settle(x, k)
            _check_jacobian(part, x, k)
    if wound is not None and isinstance(part, Additive | ConditionalGaussian) and part.functions:
        _check_angles(part, part.functions[0], states, wound)


def pilot_length(model: Model, steps: int) -> int:
    return min(steps, PILOT_STEPS // 3 if looped_functions(model.transition) else PILOT_STEPS)


def check_first_step(model: Model) -> None:
    """Try the transition on the prior, before a pilot relies on it."""
    first = model.prior.sample(PROBES, 1, Stream.of(0, "probes"), float)
    for part in with_parts(model.transition, 1):
        for function, given in probed(part, first, 1):
            _check_pointwise(function, given, 1)
        _check_lengths(part, first, 1)


def first_tracks(model: Model, steps: int) -> Visited:
    return list(pilot(model, steps, PROBES, dense=True))


def check_transition(model: Model, visited: Visited) -> tuple[Visits, Visits]:
    """Return the states at which it was tried, and those that it gave there."""
    befores = [(k, before) for k, before, _ in visited]
    with np.errstate(all="ignore"):
        for part, states in visits(model.transition, befores).items():
            _check_part(part, states, None)
    return befores, [(k, after) for k, _, after in visited]


def check_measurement(model: Model, steps: int, afters: Visits) -> Visits:
    """Return the states at which it was tried: those given, and more for a sensor due later.

    Those may take many steps, so the transition should be compiled by now.
    """
    firsts = {int(due[0]) for due in due_steps(model.measurement, steps).values()}
    if late := sorted(firsts - {k for k, _ in afters}):
        x = pilot_tracks(model, late[-1], PROBES)
        afters = sorted(afters + [(k, x[k]) for k in late], key=lambda visit: visit[0])
    wound = max(np.abs(x[list(model.space.angles)]).max(initial=0) for _, x in afters)
    with np.errstate(all="ignore"):
        for part, states in visits(model.measurement, afters).items():
            _check_part(part, states, wound)
            _check_lengths(part, states[0][1], states[0][0])
    return afters
