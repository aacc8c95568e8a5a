"""Making a model ready for a run: its functions are checked, and compiled where they can be."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.terms import affordable
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.custom import Custom, CustomMeasurement
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import (
    Capable,
    due_steps,
    looped_functions,
    probed,
    with_parts,
)
from gpbounds.errors import InputError
from gpbounds.functions.branches import first_steps, widened
from gpbounds.functions.compiling import (
    Visits,
    branch_points,
    compile_jacobian,
    disagreement,
    traced,
)
from gpbounds.functions.contents import contents
from gpbounds.functions.function import Function
from gpbounds.functions.looping import CallingConvention
from gpbounds.models.checks import PROBES, check_functions, has_functions, visits
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot_tracks
from gpbounds.tracing.trace import Trace

log = logging.getLogger(__name__)

COMPARED_STEPS = 6
WIDER = 3, 10, 30  # times the spread of typical states, for rare branches that no trace shows
StatesAt = Callable[[int], Array]  # the typical states (states, points, 1) that a step is given


def _spaced(states: Visits) -> Visits:
    return states[:: 1 + len(states) // COMPARED_STEPS]


def _usual(function: Function, tried: Visits, part: Capable) -> Visits:
    """The prior's mean, and typical states with one entry each as it is there."""
    assert function.centre is not None
    centre, found = function.centre[:, None], []
    for k, x in tried[:1] + tried[-1:]:
        mixed = np.where(np.eye(len(x), dtype=bool), centre, x[:, :1])
        if isinstance(part, Driven):
            mixed[part.size :] = centre[part.size :]
        found.append((k, np.hstack([centre, mixed])))
    return found


def _seconds(work: Callable[[Array, int], object], x: Array, k: int) -> float:
    start = time.perf_counter()
    with suppress(InputError):
        work(x, k)
    return time.perf_counter() - start


def _note(function: Function, reason: str, x: Array, k: int) -> None:
    """With the times measured here. Compiled, a short function takes a few ns for each point."""
    many = np.tile(x, 1 if function.form.loops else 40)
    call, point = _seconds(function.as_written, x[:, :1], k), _seconds(function.as_written, many, k)
    point = max(point - call, point / 2) / many.shape[1]
    log.warning(
        "%s is not compiled, as %s. It takes about %s us for each call and %s ns for each point, "
        "and a Jacobian takes %d points. Filters also go back to Python at each step.",
        function.name,
        reason,
        *(f"{float(f'{value:.2g}'):,g}" for value in (1e6 * call, 1e9 * point)),
        4 * len(x),
    )


def functions_at(part: Capable, x: Array, k: int) -> dict[Function, Array]:
    """The user's functions in it, and a Jacobian too, each with its (inputs, points) at x."""
    if isinstance(part, CustomMeasurement):
        return {part.joint: part.with_readings(x[..., 0], k)}
    given = part.jacobians if isinstance(part, Additive) else None
    return {f: at[..., 0] for f, at in probed(part, x, k) + ([(given, x)] if given else [])}


def _settle_everywhere(function: Function, tried: Visits, inputs_at: StatesAt) -> None:
    """Loop unless it takes many points at every step, far from the typical states too."""
    form, found, steps = function.form, function.form.trace, function.form.steps
    assert found
    assert function.scale is not None
    branches = branch_points(function, found, tried, steps)
    thorough = {*first_steps(found.seen, steps), *steps[:: 1 + len(steps) // 4], steps[-1]}
    for k in steps.tolist() if found.reads_step else sorted(map(int, thorough)):
        x = inputs_at(k)
        if k in thorough:
            rare = np.hstack([branches, widened(x, function.scale, WIDER)])
        form.settle_widely(function.function, (x,), (rare,), k, k in thorough)
        if form.loops:
            return


def _prepare(
    function: Function, tried: Visits, inputs_at: StatesAt | None, last: int, compiled: bool
) -> None:
    """Even a function that is not compiled is traced, since that shows where it branches."""
    form = function.form
    for _ in range(2):  # again, if it turns out to be written for one point
        form.trace, looped = traced(function, len(tried[0][1]), form.steps, last), form.loops
        program, reason = form.trace.program, form.trace.reason
        quick = bool(program and compiled and affordable(last, program))
        if program and not quick:
            reason = f"it has {program.size:,} operations, too many to pay for {last:,} steps"
        if program and (quick or program.structure.degree < 2):
            differs = disagreement(function, tried, quick)
            form.degree, reason = (2, differs) if differs else (program.structure.degree, reason)
            if quick and not differs:
                form.program = program
                return
        if inputs_at and not looped:
            _settle_everywhere(function, tried, inputs_at)
        if form.loops == looped:
            break
    if compiled:
        _note(function, reason, tried[0][1], tried[0][0])


def _compile_density(part: CustomMeasurement, states: Visits, due: Array, last: int) -> None:
    tried = [(k, part.with_readings(x[..., 0], k)) for k, x in _spaced(states)]
    form, written = part.joint.form, part.density_form
    form.loops, form.column, form.steps = written.loops, written.column, due
    _prepare(part.joint, tried, None, last, compiled=True)
    written.program = form.program


def _prepare_part(
    part: Capable, states: Visits, due: Array, states_at: StatesAt, last: int, compiled: bool
) -> None:
    if isinstance(part, Custom):  # Its sampler draws from NumPy's generator, so it is not traced.
        part.settle_everywhere(due.tolist(), lambda k: states_at(k)[..., 0], WIDER)
        if isinstance(part, CustomMeasurement) and compiled:
            _compile_density(part, states, due, last)
        return
    tried: dict[Function, Visits] = {}
    for k, x in _spaced(states):
        for function, at in functions_at(part, x, k).items():
            tried.setdefault(function, []).append((k, at))

    def inputs_at(function: Function, k: int) -> Array:
        return functions_at(part, states_at(k), k)[function]

    for function, points in tried.items():
        function.form.steps = due
        _prepare(function, points, partial(inputs_at, function), last, compiled)
        if function.form.program and not (isinstance(part, Additive) and part.jacobians):
            compile_jacobian(function, _usual(function, points, part))


def _prepare_functions(model: Model, steps: int, compiled: bool) -> None:
    visited = check_functions(model, steps)

    @cache
    def tracks() -> Array:
        """Of the whole run if it can be simulated, which a model of a recorded log need not be."""
        with suppress(InputError):
            return pilot_tracks(model, steps, PROBES)
        return pilot_tracks(model, visited[1][-1][0], PROBES)

    def states_at(lag: int, k: int) -> Array:
        return tracks()[min(k - lag, len(tracks()) - 1)]

    for whole, states, lag in (model.transition, visited[0], 1), (model.measurement, visited[1], 0):
        due = due_steps(whole, steps)
        for part, own in visits(whole, states).items():
            _prepare_part(part, own, due[part], partial(states_at, lag), steps, compiled)


Traces = dict[int, tuple[object, Trace]]


def _forms(model: Model) -> list[tuple[CallingConvention, Function | None]]:
    """How each piece of the user's code is called, with the function if it may be traced."""
    found: list[tuple[CallingConvention, Function | None]] = []
    for part in *with_parts(model.transition), *with_parts(model.measurement):
        more = getattr(part, "jacobians" if isinstance(part, Additive) else "joint", None)
        found += [(f.form, f) for f in [*getattr(part, "functions", []), more] if f]
        if isinstance(part, Custom):
            found += [(part.sampler_form, None), (part.density_form, None)]
    return found


def prepared_like(model: Model, known: Model, steps: int, latest: Traces) -> Model | None:
    """The model made ready without checks, if it is `known` but for its numbers. It is changed.

    What is computed from it must be confirmed on a model that is `prepared`. `latest` keeps each
    function's last trace, since most parameters are in the noises and leave the functions alone.
    """
    own, others = _forms(model), _forms(known)
    if len(own) != len(others):
        return None
    for (form, function), (other, _) in zip(own, others, strict=True):
        form.loops, form.steps = form.loops or other.loops, other.steps
        form.column = other.column if other.loops else form.column
        if not (function and (theirs := other.program)):
            continue
        read, (before, trace) = contents(function.function), latest.get(id(other), (None, None))
        if not (trace and read and read == before):
            trace = traced(function, theirs.structure.inputs, form.steps, steps)
        form.trace, latest[id(other)] = trace, (read, trace)
        if not (program := form.trace.program) or program.structure != theirs.structure:
            return None
        form.program, form.degree, form.jacobians = program, other.degree, other.jacobians
        if other.jacobians and not np.array_equal(program.table, theirs.table):
            form.jacobians = SparseJacobian.of(program)
    object.__setattr__(model, "compiled", known.compiled)
    return model


def prepared(model: Model, steps: int, compiled: bool) -> Model:
    """A copy for one run, since what a function reads from outside may change before the next."""
    model = replace(model, compiled=False)
    if has_functions(model):
        with np.errstate(all="ignore"):
            _prepare_functions(model, steps, compiled)
    looped = looped_functions(model.transition) | looped_functions(model.measurement)
    for name, form in looped.items():
        log.warning(
            "%s is written for one point, so it is called in a loop: about %.2g s for each million "
            "points, on one core.",
            name,
            1e6 * form.seconds,
        )
    object.__setattr__(model, "compiled", compiled)
    return model
