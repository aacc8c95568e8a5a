"""Checking that a model's inputs serve the steps that are asked of it.

NaN or infinity in an input is a gap. It is a mistake only at a step where a function that takes
the input is used, and then returns no number.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.custom import Custom, CustomMeasurement
from gpbounds.distributions.inventory import bindings_in, functions_at
from gpbounds.distributions.protocols import Capable, user_code_of, with_parts
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.functions.binding import WithInputs
from gpbounds.functions.compiling import plain, trace_of
from gpbounds.functions.form import TracedForm
from gpbounds.functions.function import Function
from gpbounds.functions.snapshot import forgotten
from gpbounds.models.model import Model
from gpbounds.models.trip import known_steps
from gpbounds.spaces.space import space_of

POINTS = 3  # typical states, at all of which a function must fail for a gap to be the cause
AT_ONCE = 4096  # steps
SHIFT = (
    "Row 0 is step 1, so if it belongs to the prior's step 0, all are one step late. Leave out the "
    "first row, or else the last."
)


class _Unstated(int):
    """A default, which can be told from the same number when a caller gives it."""


USUAL_STEPS: int = _Unstated(30)


def steps_for(model: Model, steps: int) -> int:
    """A model runs for all the steps of its inputs or its trip, unless it is told otherwise."""
    return (known_steps(model) or int(steps)) if isinstance(steps, _Unstated) else steps


def warn_of_bindings(model: Model) -> None:
    """Of an input that no function takes, and of one that overrules a `partial`."""
    bindings = [*bindings_in(model.transition), *bindings_in(model.measurement)]
    taken = {name for binding in bindings for name in binding.names}
    for name in model.inputs:
        if name not in taken:
            effect = "only the times of the steps" if name == "dt" else "no result"
            warn(f'No function has a parameter "{name}", so that input changes {effect}.')
    for binding in bindings:
        for name in binding.names:
            if isinstance(binding.code, partial) and name in binding.code.keywords:
                warn(
                    f'A partial of {binding.__name__} sets "{name}", but is given the input of '
                    "that name in its place. Rename one of them, or leave it out."
                )


def _check_enough_rows(model: Model, steps: int, asked: str) -> None:
    rows = model.inputs.steps
    if rows is not None and rows < steps:
        raise InputError(
            f"The inputs ({', '.join(model.inputs)}) have {rows:,} row(s), and {asked}. They need "
            "a row for each step, with row 0 for step 1."
        )


def _refuse_first(binding: WithInputs, steps: Array, fails: Callable[[int], bool]) -> None:
    for k in steps.tolist():
        if fails(k):
            raise InputError(
                f"At step {k:,} (row {k - 1:,}) {binding.gaps_at(k)}, so the function "
                f"{binding.__name__} gives no number. Fill the gap, or let the function do without "
                "that input there."
            )


def _steps_with_gaps(binding: WithInputs, used: Array) -> Array:
    return np.flatnonzero(binding.has_gap(len(used)) & used.any(1)) + 1


def _needed(function: Function, part: Capable, used: Array) -> Array:
    """Which of its values count, (steps, values), if the part's components are `used`."""
    if function.shape[0] == space_of(part).dim < used.shape[1] == part.size:  # by row of the noise
        used = space_of(part).by_row(used, axis=1)
    if function.shape == (used.shape[1],):
        return used
    if function.shape == (used.shape[1],) * 2 and function is getattr(part, "cov_function", None):
        return (used[:, :, None] & used[:, None]).reshape(len(used), -1)
    return np.repeat(used, function.shape[-1], axis=1)  # A Jacobian has a row for each.


def _suspects(
    function: Function, part: Capable, x: Array, steps: Array, used: Array
) -> Iterator[Array]:
    """Those of the steps at which its trace gives no number at x, or all if it has no trace."""
    function = replace(function, form=TracedForm(steps))
    program = trace_of(function, [(int(steps[0]), x)], int(steps[-1])).program
    if not program:
        yield steps
        return
    for some in np.array_split(steps, 1 + len(steps) // AT_ONCE):
        values = np.array(evaluated(program, np.repeat(x[:, :1], len(some), axis=1), some))
        yield some[(~np.isfinite(values.T) & _needed(function, part, used[some - 1])).any(1)]


def _function_fails(function: Function, part: Capable, x: Array, used: Array, k: int) -> bool:
    lacking = ~np.isfinite(plain(function, x, k)).any(axis=1)
    return bool((lacking & _needed(function, part, used[k - 1 : k])[0]).any())


def _check_function(function: Function, part: Capable, x: Array, used: Array) -> None:
    binding = function.binding
    if binding and len(steps := _steps_with_gaps(binding, used)):
        for suspects in _suspects(function, part, x, steps, used):
            _refuse_first(binding, suspects, partial(_function_fails, function, part, x, used))


def _check_custom(part: Custom, x: Array, used: Array) -> None:
    def sampler_fails(k: int) -> bool:
        try:
            return not np.isfinite(part.draws(x, k, (k,))[used[k - 1]]).any(1).all()
        except InputError:
            return True

    def density_fails(k: int) -> bool:
        assert isinstance(part, CustomMeasurement)
        y = np.where(used[k - 1, :, None], part.draws(x, k, (k,)), np.nan)
        return not np.isfinite(plain(part.joint, np.vstack([x, y]), k)).any()

    if isinstance(sampler := part.sampler.code, WithInputs):
        _refuse_first(sampler, _steps_with_gaps(sampler, used), sampler_fails)
    if isinstance(part, CustomMeasurement) and (density := part.joint.binding):
        _refuse_first(density, _steps_with_gaps(density, used), density_fails)


def _check_part(part: Capable, x: Array, used: Array) -> None:
    """At states x (states, points, 1), if its components are `used` (steps, size)."""
    if isinstance(part, Custom):
        _check_custom(part, x[..., 0], used)
    else:
        for function, given in functions_at(part, x, 1).items():
            _check_function(function, part, given, used)


def _check_due(sensors: Sensors, steps: int) -> None:
    every = np.ones((steps, 1), bool)
    for sensor in sensors.sensors:
        if isinstance(due := sensor.due, WithInputs):
            _refuse_first(due, _steps_with_gaps(due, every), sensor.due_is_no_number)


def _check_sensors(sensors: Sensors, x: Array, heard: Array) -> None:
    _check_due(sensors, len(heard))
    schedule = sensors.schedule(len(heard))
    for number, (sensor, part) in enumerate(zip(sensors.sensors, sensors.parts, strict=True)):
        is_due = schedule[:, [number]]
        if sensor.varies:
            _check_function(sensor.detection_probability, part, x[..., 0], is_due)
        slots = heard[:, sensors.rows[number]].reshape(len(heard), -1, part.size)
        _check_part(part, x, slots.any(1) & is_due)


def _check_gaps(model: Model, whole: Capable, used: Array) -> None:
    if not any(binding.has_gap(len(used)).any() for binding in bindings_in(whole)):
        return
    x = model.prior.sample(POINTS, 1, Stream.of(0, "probes"), float)
    with np.errstate(all="ignore"), faults.handled_by(None), forgotten(user_code_of(whole)):
        if isinstance(whole, Sensors):
            _check_sensors(whole, x, used)
        else:
            for part in with_parts(whole):
                _check_part(part, x, used)


def check_transition_inputs(model: Model, steps: int) -> None:
    """What any use of the model needs. Which readings count depends on that use."""
    _check_enough_rows(model, steps, f"steps is {steps:,}")
    _check_gaps(model, model.transition, np.broadcast_to(True, (steps, len(model.states))))


def check_inputs_for_runs(model: Model, steps: int) -> None:
    """For a simulation, which draws every reading that is due, or those that its log has."""
    if not model.inputs:
        return
    _check_enough_rows(model, steps, f"steps is {steps:,}")
    if model.inputs.steps == steps + 1:
        warn(f"The inputs have {steps + 1:,} rows, one more than there are steps. {SHIFT}")
    every = np.broadcast_to(True, (steps, model.measurement.size))
    _check_gaps(model, model.measurement, every if model.heard is None else model.heard[:steps])


def check_due_inputs(model: Model, steps: int) -> None:
    """For the schedule of the sensors over recorded readings of so many steps."""
    _check_enough_rows(model, steps, f"the readings have {steps:,}")
    if model.inputs and isinstance(sensors := model.measurement, Sensors):
        with np.errstate(all="ignore"), forgotten(user_code_of(sensors)):
            _check_due(sensors, steps)


def check_inputs_for_log(model: Model, y: Array) -> None:
    """For recorded readings y (steps, size, runs)."""
    if not model.inputs:
        return
    steps = len(y)
    _check_enough_rows(model, steps, f"the readings have {steps:,}")
    if model.inputs.steps == steps + 1:
        raise InputError(
            f"The inputs have {steps + 1:,} rows, one more than the readings have. {SHIFT}"
        )
    _check_gaps(model, model.measurement, np.asarray(~np.isnan(y).all(2)))
