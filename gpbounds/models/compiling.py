"""Making a model ready for a run: its functions are checked, and compiled where they can be."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import affordable
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.custom import Custom, CustomMeasurement
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.inventory import functions_at
from gpbounds.distributions.protocols import (
    Capable,
    due_steps,
    is_singular_at_times,
    looped_functions,
    probed,
    user_code_of,
    with_parts,
)
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError
from gpbounds.functions.branches import first_steps
from gpbounds.functions.compiling import (
    Visits,
    branch_points,
    compile_jacobian,
    disagreement,
    in_domain,
    rare_points,
    trace_of,
    traced_as,
)
from gpbounds.functions.function import Function
from gpbounds.functions.many_points import settle_widely
from gpbounds.functions.snapshot import Snapshot
from gpbounds.models.agreement import check_agreement
from gpbounds.models.checks import (
    PROBES,
    Visited,
    callings_of,
    check_first_step,
    check_measurement,
    check_transition,
    first_tracks,
    functions_of,
    has_functions,
    parts_of,
    pilot_length,
    visits,
)
from gpbounds.models.inputs import check_transition_inputs
from gpbounds.models.model import Model
from gpbounds.models.remembering import check_memory, snapshot_of
from gpbounds.models.simulation import pilot_tracks
from gpbounds.tracing.trace import Trace

log = logging.getLogger(__name__)

COMPARED_STEPS = 6
SINGULAR_POINTS = 8  # states, at all of which a covariance must be singular for its step to count
StatesAt = Callable[[int], Array]  # the typical states (states, points, 1) that a step is given


def _spaced(states: Visits) -> Visits:
    return states[:: 1 + len(states) // COMPARED_STEPS]


def _usual(function: Function, tried: Visits, part: Capable) -> Visits:
    """The prior's mean, and typical states with one entry each as it is there."""
    assert function.centre is not None
    centre = function.centre[:, None]
    usual = []
    for k, x in tried[:1] + tried[-1:]:
        mixed = np.where(np.eye(len(x), dtype=bool), centre, x[:, :1])
        if isinstance(part, Driven):
            mixed[part.size :] = centre[part.size :]
        usual.append((k, np.hstack([centre, in_domain(function, mixed)])))
    return usual


def _seconds(work: Callable[[Array, int], object], x: Array, k: int) -> float:
    start = time.perf_counter()
    with suppress(InputError):
        work(x, k)
    return time.perf_counter() - start


def _note_uncompiled(function: Function, reason: str, x: Array, k: int) -> None:
    """Say why the function is not compiled, and what it was measured to cost."""
    many = np.tile(x, 1 if function.calling.loops else 40)
    call = _seconds(function.as_written, x[:, :1], k)
    whole = _seconds(function.as_written, many, k)
    point = max(whole - call, whole / 2) / many.shape[1]
    log.warning(
        "%s is not compiled, as %s. It takes about %s us for each call and %s ns for each point, "
        "and a Jacobian takes %d points. Filters also go back to Python at each step.",
        function.name,
        reason,
        *(f"{float(f'{value:.2g}'):,g}" for value in (1e6 * call, 1e9 * point)),
        4 * len(x),
    )


def _settle_everywhere(function: Function, tried: Visits, inputs_at: StatesAt) -> None:
    """Loop unless it takes many points at every step, far from the typical states too."""
    trace, steps = function.form.trace, function.form.steps
    assert trace
    branches = branch_points(function, trace, tried, steps)
    thorough = {*first_steps(trace.seen, steps), *steps[:: 1 + len(steps) // 4], steps[-1]}
    # Without a whole trace, nothing says on which branches a write in place matters.
    at_extremes = not trace.program and Snapshot([function.user_code]).writes_in_place
    visited = steps.tolist() if trace.reads_step else sorted(map(int, thorough))
    for k in visited:
        x = inputs_at(k)
        if k in thorough:
            rare = rare_points(function, x, k, branches)
        settle_widely(
            function.function,
            function.calling,
            (x,),
            (rare,),
            k,
            thorough=k in thorough,
            at_extremes=at_extremes,
        )
        if function.calling.loops:
            return


def _prepare(
    function: Function, tried: Visits, inputs_at: StatesAt, last: int, compiled: bool
) -> None:
    """Even a function that is not compiled is traced, since that shows where it branches."""
    form, calling = function.form, function.calling
    for again in False, True:  # if it turns out to need another way of calling
        way = calling.loops, calling.needs_columns
        if again or not form.trace:
            form.trace = trace_of(function, tried, last)
        program, reason = form.trace.program, form.trace.reason
        quick = bool(program and compiled and affordable(last, program))
        if program and not quick:
            reason = f"it has {program.size:,} operations, too many to pay for {last:,} steps"
        if program and (quick or program.structure.degree < 2):
            differs = disagreement(function, tried, quick)
            form.degree = 2 if differs else program.structure.degree
            reason = differs or reason
            if quick and not differs:
                form.program = program
                return
        if not calling.loops:
            _settle_everywhere(function, tried, inputs_at)
        if (calling.loops, calling.needs_columns) == way:
            break
    if compiled:
        _note_uncompiled(function, reason, tried[0][1], tried[0][0])


def _find_singular_steps(part: ConditionalGaussian, states: Visits, due: Array) -> None:
    """Each step is tried at the states of the last visit up to it."""
    latest = np.searchsorted([k for k, _ in states], due, side="right") - 1
    typical = np.array([x[:, :SINGULAR_POINTS, 0] for _, x in states])
    part.find_singular_steps(due, typical[latest.clip(0)])


def _conditional_gaussians(model: Model) -> list[ConditionalGaussian]:
    return [part for part in parts_of(model) if isinstance(part, ConditionalGaussian)]


def _prepare_part(
    part: Capable, states: Visits, due: Array, states_at: StatesAt, last: int, compiled: bool
) -> None:
    if isinstance(part, Custom):  # Its sampler draws from NumPy's generator, so it is not traced.
        part.settle_everywhere(due.tolist(), lambda k: states_at(k)[..., 0])
    tried: dict[Function, Visits] = {}
    for k, x in _spaced(states):
        for function, at in functions_at(part, x, k).items():
            tried.setdefault(function, []).append((k, at))

    def inputs_at(function: Function, k: int) -> Array:
        return functions_at(part, states_at(k), k)[function]

    for function, points in tried.items():
        function.form.steps = part.steps_of(function, last) if isinstance(part, Sensors) else due
        _prepare(function, points, partial(inputs_at, function), last, compiled)
        has_own_slopes = isinstance(part, Custom) or (isinstance(part, Additive) and part.jacobians)
        if function.form.program and not has_own_slopes:
            compile_jacobian(function, _usual(function, points, part))
    if isinstance(part, CustomMeasurement):
        check_agreement(part, states)
    if isinstance(part, ConditionalGaussian):
        _find_singular_steps(part, states, due)


def _typical_tracks(model: Model, steps: int) -> Array:
    """Of the whole run if it can be simulated, which a model of a recorded log need not be."""
    with suppress(InputError):
        return pilot_tracks(model, steps, PROBES)
    return pilot_tracks(model, pilot_length(model, steps), PROBES)


def _first_tracks(model: Model, steps: int, compiled: bool) -> Visited:
    """A function for one point is slow to call, so its trace moves these, if it has one.

    That trace is yet to be compared with it, and these tracks only give the states for doing so.
    """
    length = pilot_length(model, steps)
    x = model.prior.sample(1, 1, Stream.of(0, "probes"), float)
    slow = [
        (function, given[..., 0])
        for part in with_parts(model.transition)
        for function, given in probed(part, x, 1)
        if compiled and function.calling.loops
    ]
    try:
        for function, given in slow:
            form = function.form
            form.steps = np.arange(1, steps + 1)
            form.trace = trace_of(function, [(1, given)], steps)
            if form.trace.program and affordable(steps, form.trace.program):
                form.program = form.trace.program
        with suppress(InputError):  # The function itself must say what is wrong.
            return first_tracks(model, length)
    finally:
        for function, _ in slow:
            function.form.program = None
    return first_tracks(model, length)


def _prepare_functions(
    model: Model, steps: int, tracks: Callable[[], Array], compiled: bool
) -> None:
    def states_at(lag: int, k: int) -> Array:
        return tracks()[min(k - lag, len(tracks()) - 1)]

    def prepare(whole: Capable, states: Visits, lag: int) -> None:
        due = due_steps(whole, steps)
        for part, own in visits(whole, states).items():
            _prepare_part(part, own, due[part], partial(states_at, lag), steps, compiled)

    check_first_step(model)
    befores, afters = check_transition(model, _first_tracks(model, steps, compiled))
    prepare(model.transition, befores, lag=1)
    prepare(model.measurement, check_measurement(model, steps, afters), lag=0)


def _check_and_prepare(model: Model, steps: int, compiled: bool) -> None:
    start, tracks = snapshot_of(model), cache(partial(_typical_tracks, model, steps))
    try:
        if has_functions(model):
            _prepare_functions(model, steps, tracks, compiled)
        else:
            due_steps(model.measurement, steps)
    except InputError:  # Memory fails other checks in odd ways, and is then the true cause.
        check_memory(model, steps, start, tracks)
        raise
    check_memory(model, steps, start, tracks)


Traces = dict[int, tuple[object, Trace]]


def follow_singular_steps(model: Model, known: Model) -> None:
    for part, known_part in zip(*map(_conditional_gaussians, (model, known)), strict=False):
        part.singular_steps = known_part.singular_steps


def prepared_like(model: Model, known: Model, steps: int, latest: Traces) -> Model | None:
    """The model made ready without checks, if it is `known` but for its numbers. It is changed.

    What is computed from it must be confirmed on a model that is `prepared`. `latest` keeps each
    function's last trace, since most parameters are in the noises and leave the functions alone.
    """
    callings, known_callings = callings_of(model), callings_of(known)
    functions, known_functions = functions_of(model), functions_of(known)
    if (len(callings), len(functions)) != (len(known_callings), len(known_functions)):
        return None
    for calling, known_calling in zip(callings, known_callings, strict=True):
        calling.follow(known_calling)
    for function, known_function in zip(functions, known_functions, strict=True):
        form, other = function.form, known_function.form
        form.steps = other.steps
        if not (other.program and other.trace):
            continue
        read = function.contents
        read_before, trace = latest.get(id(other), (None, None))
        if not (trace and read and read == read_before):
            trace = traced_as(function, other.trace.shape, steps)
        form.trace = trace
        latest[id(other)] = read, trace
        program = trace.program
        if not program or program.structure != other.program.structure:
            return None
        form.program, form.degree, form.jacobians = program, other.degree, other.jacobians
        if other.jacobians and not np.array_equal(program.table, other.program.table):
            form.jacobians = function.exact_jacobians(program, other.jacobians.offset)
    follow_singular_steps(model, known)
    object.__setattr__(model, "compiled", known.compiled)
    return model


def traced_only(model: Model, known: Model, steps: int) -> Model:
    """Return it compiled without checks, for a Kalman filter. It is `known` with error terms.

    What is computed from it must be confirmed on a model that is `prepared`.
    """
    model = replace(model, compiled=True)
    x = model.prior.sample(PROBES, 1, Stream.of(0, "probes"), float)
    forms = [function.form for function in functions_of(known)]
    has_kinks = any(form.jacobians and form.jacobians.offset is not None for form in forms)
    for whole in model.transition, model.measurement:
        for part, due in due_steps(whole, steps).items():
            if isinstance(part, Sensors):
                continue
            for function, at in functions_at(part, x, int(due[0])).items():
                tried, form = [(int(due[0]), at)], function.form
                form.steps = due
                form.trace = trace_of(function, tried, steps)
                if form.trace.program and affordable(steps, form.trace.program):
                    form.program = form.trace.program
                    usual = _usual(function, tried, part)
                    compile_jacobian(function, usual, is_trusted=not has_kinks)
            if isinstance(part, ConditionalGaussian):
                may_be_singular = whole is model.transition or is_singular_at_times(
                    known.measurement
                )
                part.singular_steps = frozenset(due.tolist() if may_be_singular else ())
    return model


def _heard(model: Model, steps: int) -> Array | None:
    """A simulation lacks the readings that the model does not use, unless a log says which."""
    unused = model.setting.unused
    if unused is None or model.setting.steps:
        return model.heard
    heard = unused.heard(steps, model.measurement.size)
    return heard if model.heard is None else heard & model.heard[:steps]


def prepared(model: Model, steps: int, compiled: bool) -> Model:
    """A copy for one run, since what a function reads from outside may change before the next."""
    model = replace(model, compiled=False, heard=_heard(model, steps))
    check_transition_inputs(model, steps)
    if has_functions(model) or user_code_of(model.measurement):
        with np.errstate(all="ignore"):
            _check_and_prepare(model, steps, compiled)
    looped = looped_functions(model.transition) | looped_functions(model.measurement)
    for name, calling in looped.items():
        log.warning(
            "%s is written for one point, so it is called in a loop: about %.2g s for each million "
            "points, on one core.",
            name,
            1e6 * calling.seconds,
        )
    object.__setattr__(model, "compiled", compiled)
    return model
