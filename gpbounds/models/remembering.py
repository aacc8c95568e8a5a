"""The calls that show whether any of a model's functions remembers earlier ones.

All functions take turns in one series, since one may leave behind what another reads.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.inventory import functions_at, functions_in
from gpbounds.distributions.protocols import Capable, due_steps, user_code_of
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.branches import on_each_branch
from gpbounds.functions.compiling import rare_points
from gpbounds.functions.function import Function
from gpbounds.functions.memory import Call, refuse_memory
from gpbounds.functions.one_point import plain_values
from gpbounds.functions.snapshot import Snapshot
from gpbounds.functions.user_code import name_of
from gpbounds.models.checks import PROBES, callings_of, functions_of
from gpbounds.models.model import Model

# Steps that are tried if nothing was seen to change, for what a snapshot cannot see.
MOST_STEPS, MOST_DUE_STEPS = 500, 50
StatesAt = Callable[[int], Array]  # typical states (states, points, 1) at a step


def snapshot_of(model: Model) -> Snapshot:
    return Snapshot([*user_code_of(model.transition), *user_code_of(model.measurement)])


def _points(function: Function, x: Array, k: int, wide: bool) -> Array:
    """Two typical points, and if `wide` rare ones after them, which may set off a latch."""
    if not wide or function.scale is None:
        return x[:, :2]
    trace = function.form.trace
    branches = on_each_branch(trace.seen, x, function.scale, k) if trace else x[:, :0]
    return np.hstack([x[:, :2], rare_points(function, x[:, :8], k, branches)])


def _calls_of_part(part: Capable, x: Array, k: int, wide: bool) -> Iterator[list[Call]]:
    """For each of its functions, the calls at step k."""
    if isinstance(part, Custom):
        sampler = part.sampler
        states = x[:, :2, 0]
        if wide:
            states = np.hstack([states, sampler.rare_points(x[:, :8, 0], k)])
        yield [
            Call(
                sampler.name,
                sampler.code,
                k,
                partial(faults.place, point, k),
                partial(sampler.in_turn, point[:, None], k, (number,)),
            )
            for number, point in enumerate(states.T)
        ]
    for function, given in functions_at(part, x, k).items():
        yield [
            Call(
                function.name,
                function.user_code,
                k,
                partial(faults.place, point, k),
                partial(plain_values, function.function, function.calling, (point[:, None],), k),
            )
            for point in _points(function, given, k, wide).T
        ]


def _calls_of_schedules(sensors: Sensors, steps: int) -> Iterator[Call]:
    for sensor in sensors.sensors:
        if sensor.due is not None:
            name = f"A sensor's due, {name_of(sensor.due)},"
            for k in range(1, steps + 1):
                place = partial("at step {}".format, k)
                call = Call(name, sensor.due, k, place, partial(sensor.is_due, k))
                yield from (call, call)


def _is_traced(part: Capable) -> bool:
    """Whether its code was followed to the end, and was seen to repeat its answers."""
    return not isinstance(part, Custom) and all(
        f.form.program or (f.form.trace and f.form.trace.program and not f.calling.loops)
        for f in functions_in(part)
    )


def _calls(model: Model, steps: int, states_at: StatesAt, thorough: bool) -> list[Call]:
    turns: list[tuple[int, Call]] = []
    for whole, lag in (model.transition, 1), (model.measurement, 0):
        for part, due in due_steps(whole, steps).items():
            if not thorough and _is_traced(part):
                continue
            wide_steps = {due[0], due[len(due) // 2], due[-1]} if thorough else {due[0]}
            for k in due.tolist():
                with suppress(InputError):  # A sampler may fail to give the readings.
                    for own in _calls_of_part(part, states_at(k - lag), k, k in wide_steps):
                        turns += enumerate(own)
    if isinstance(model.measurement, Sensors):
        last = steps if thorough else min(steps, MOST_DUE_STEPS)
        turns += [(0, call) for call in _calls_of_schedules(model.measurement, last)]
    return [call for _, call in sorted(turns, key=lambda turn: (turn[1].k, turn[0]))]


def check_memory(model: Model, steps: int, start: Snapshot, tracks: Callable[[], Array]) -> None:
    """Refuse memory that changes an answer, and keep threads apart where there is any other.

    `start` was taken before the functions were tried and traced.
    """
    traces = [function.form.trace for function in functions_of(model)]
    writes = bool(start.changes()) or any(trace and trace.writes_outside for trace in traces)
    states = model.prior.sample(PROBES, 1, Stream.of(0, "probes"), float)[None]
    if writes:
        with suppress(InputError):
            states = tracks()
    else:
        steps = min(steps, MOST_STEPS)

    def states_at(k: int) -> Array:
        return states[min(k, len(states) - 1)]

    with faults.handled_by(None):
        refuse_memory(_calls(model, steps, states_at, thorough=writes), start)
    for calling in callings_of(model):
        calling.exclusive = writes
