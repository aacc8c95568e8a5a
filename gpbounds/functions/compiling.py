"""Giving a function its compiled form, if that agrees with it at every step and on every branch."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.in_numpy import evaluated, rounded_otherwise
from gpbounds.codegen.scan import at_steps
from gpbounds.codegen.terms import Program, affordable, formula_for
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.branches import WIDER, first_steps, on_each_branch, switches, widened
from gpbounds.functions.function import Function
from gpbounds.functions.many_points import loop_from_now_on
from gpbounds.functions.one_point import plain_values, takes_vectors
from gpbounds.functions.trials import finishing_points
from gpbounds.functions.user_code import name_of
from gpbounds.storage import fingerprint
from gpbounds.tracing.trace import Trace, trace

Visits = list[tuple[int, Array]]  # steps, each with states
AT_ONCE = 1024  # steps that are compared together
KINK = 2.0**-30  # of a state's scale: nearer than this to a kink, it counts as on it
PAST_A_GUARD = 2.0**-10  # likewise, for the slopes on both sides of a special case
MOST_FORMS = 8  # branches on the step, for each of which those on the state are searched
# Programs that have agreed with their functions at every step. One that comes out the same again,
# in its operations and in all its numbers, is compared at fewer of them.
_AGREED = set[Hashable]()
SPARSER = 101
# With these alone, a derivative has no special case and loses no digits at a particular state.
_REGULAR = {"input", "number", "literal", "add", "subtract", "multiply", "negative", "fma"}
_REGULAR |= {"sin", "cos", "exp", "tanh", "hypot", "arctan2", "sqrt", "log", "tunable"}


def traced_as(function: Function, shape: tuple[int, ...], last: int) -> Trace:
    """For a point of this shape, at the steps where the function is used."""
    size = math.prod(function.shape)
    return trace(function.function, shape, size, function.form.steps.tolist(), last)


def trace_of(function: Function, tried: Visits, last: int) -> Trace:
    """For a vector if it takes one. Code for many points may need a column on some branch only."""
    k, x = tried[0]
    vector, column = (len(x),), (len(x), 1)
    if not takes_vectors(function.function, function.calling, (x[:, :1],), k):
        return traced_as(function, column, last)
    of_vector = traced_as(function, vector, last)
    if of_vector.program or of_vector.writes_outside or function.calling.loops:
        return of_vector
    of_column = traced_as(function, column, last)
    return of_column if of_column.program else of_vector


def in_domain(function: Function, x: Array) -> Array:
    """Return made-up points with their quaternions of unit length, where they have a length."""
    if not (function.domain.rotations and x.size):
        return x
    x = function.domain.normalised(x)
    return x[:, np.isfinite(x).all(0)]


def branch_points(function: Function, traced: Trace, tried: Visits, steps: Array) -> Array:
    """States that between them take each branch of the trace that can be traced."""
    assert function.scale is not None
    typical = np.hstack([tried[0][1], tried[-1][1]])
    firsts = first_steps(traced.seen, steps)[:MOST_FORMS]
    points = np.hstack([on_each_branch(traced.seen, typical, function.scale, k) for k in firsts])
    return np.unique(in_domain(function, points), axis=1)


def rare_points(function: Function, x: Array, k: int, branches: Array) -> Array:
    """The `branches`, and points far from the typical x, where a call for one point soon ends."""
    assert function.scale is not None
    rare = np.hstack([branches, in_domain(function, widened(x, function.scale, WIDER))])
    if function.form.trace and function.form.trace.program:  # Then the state ends no loop.
        return rare
    return finishing_points(
        function.user_code,
        lambda point: plain_values(function.function, function.calling, (point,), k),
        rare,
    )


def plain(function: Function, x: Array, k: int) -> Array:
    """What it means at x, (components, points), with NaN for a point at which it raises."""
    size = math.prod(function.shape)
    try:
        values = plain_values(function.function, function.calling, (x,), k)
        return values.reshape(size, x.shape[1]).astype(float, copy=False)
    except MemoryError:
        raise
    except Exception:
        if x.shape[1] == 1:
            return np.full((size, 1), np.nan)
        return np.hstack([plain(function, point[:, None], k) for point in x.T])


def plain_in_turn(function: Function, x: Array, steps: Array) -> Array:
    """As `plain`, with each point of x (inputs, points) at a step of its own.

    It makes the same calls as `plain` would for each, and only gathers their values together.
    """

    def at_own_step(point: Array, own: Array, _: int) -> object:
        return function.function(point, int(own.item()))

    try:
        values = plain_values(at_own_step, function.calling, (x, steps[None]), 0)
        return values.reshape(math.prod(function.shape), len(steps)).astype(float, copy=False)
    except MemoryError:
        raise
    except Exception:
        return np.hstack([plain(function, x[:, [i]], k) for i, k in enumerate(steps.tolist())])


def written_values(function: Function, x: Array, k: int) -> Array:
    """As `plain`, but from one call for all points if the function is thought to allow that."""
    try:
        components = function.as_written(x, k)
    except InputError:
        return plain(function, x, k)
    out = np.empty((len(components), x.shape[1]))
    for row, entry in zip(out, components, strict=True):
        row[...] = entry
    return out


def values_at_steps(function: Function, x: Array, steps: Array) -> Array:
    """(steps, components, points), for x (steps, inputs, points)."""
    if function.form.program:
        return at_steps(function.form.program, x, steps)
    return np.array(
        [written_values(function, *pair) for pair in zip(x, steps.tolist(), strict=True)]
    )


def difference(
    function: Function, program: Program, x: Array, k: Array, values: Array, wanted: Array
) -> str | None:
    """The first place at which compiled values differ from the original's by more than rounding.

    Each array has a column for each point, and `k` the step of each.
    """
    if (np.abs(values - wanted) < 1e-9 * np.abs(wanted) + 1e-300).all():
        return None
    sizes = np.abs(np.nan_to_num(wanted, posinf=0, neginf=0))
    margin = 1e-9 * sizes + 1e-12 * np.median(sizes, axis=1, keepdims=True)
    gap = np.abs(function.space.wrapped(values - wanted))
    # Written for one point, it is NaN in all components or in none.
    invalid = ~np.isfinite(values).all(0) & ~np.isfinite(wanted).all(0)
    odd = np.flatnonzero(~((gap <= margin).all(0) | invalid))
    if not len(odd):
        return None
    for part in np.array_split(odd, 1 + len(odd) // 256):
        others = rounded_otherwise(program, x[:, part], k[part])
        unsure = np.ptp(np.isfinite(others).all(1).astype(int), axis=0) > 0  # at a domain's edge
        allowed = margin[:, part] + 4 * np.abs(others - values[:, part]).max(0)
        agree = (gap[:, part] <= allowed).all(0) | unsure
        if not agree.all():
            point = part[agree.argmin()]
            return faults.place(x[:, point], int(k[point]))
    return None


class _Batch(NamedTuple):
    steps: Array
    x: Array  # (steps, states, points)
    judge: Callable[[Function, Array, int], Array]


def _batches(function: Function, traced: Trace, tried: Visits, steps: Array) -> Iterator[_Batch]:
    """Where to compare: at typical states, on each branch, and at each of the `steps`."""
    probes = branch_points(function, traced, tried, function.form.steps)
    for k, x in tried:
        yield _Batch(np.array([k]), x[None], plain)
    points = np.hstack([tried[-1][1][:, :3], probes])
    if traced.reads_step or probes.size:
        for k in first_steps(traced.seen, function.form.steps):
            yield _Batch(np.array([k]), points[None], plain)
    if not traced.reads_step:
        return
    # The trace of a column shares its views with a call on many points, so that cannot confirm it.
    needs_plain = len(traced.shape) > 1 and not function.calling.needs_columns
    for first in range(0, len(steps), AT_ONCE):
        some = steps[first : first + AT_ONCE]
        if function.calling.loops or needs_plain:  # Each point costs a call, so they take turns.
            turns = (first + np.arange(len(some))) % points.shape[1]
            yield _Batch(some, points.T[turns, :, None], plain)
        if not function.calling.loops:
            yield _Batch(some, np.broadcast_to(points, (len(some), *points.shape)), written_values)


def _columns(values: Array) -> Array:
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _difference_in(
    batch: _Batch, function: Function, program: Program, compiled: bool
) -> str | None:
    steps, x, judge = batch
    k = np.repeat(steps, x.shape[2])
    if judge is plain and len(steps) > 1:
        wanted = plain_in_turn(function, _columns(x), k)
    else:
        wanted = np.hstack([judge(function, *pair) for pair in zip(x, steps.tolist(), strict=True)])
    if compiled:
        values = _columns(at_steps(program, x, steps))
    else:
        values = np.array(evaluated(program, _columns(x), k))
    return difference(function, program, _columns(x), k, values, wanted)


def disagreement(function: Function, tried: Visits, compiled: bool) -> str | None:
    """Where its program differs from it: as machine code if it is to be `compiled`."""
    traced, steps = function.form.trace, function.form.steps
    assert traced
    assert traced.program
    program = traced.program
    key = (
        name_of(function.function),
        fingerprint([program.table, steps]),
        program.structure,
        compiled,
    )
    if key in _AGREED:
        steps = steps[::SPARSER]
    for batch in _batches(function, traced, tried, steps):
        place = _difference_in(batch, function, program, compiled)
        if place and batch.judge is written_values:  # The call on many points may be what is wrong.
            place = _difference_in(batch._replace(judge=plain), function, program, compiled)
            if not place:
                k, x = tried[0]
                loop_from_now_on(function.function, function.calling, (x,), k)
        if place:
            return f"its compiled form differs {place}"
    _AGREED.add(key)
    return None


def _jacobians_agree(function: Function, jacobians: SparseJacobian, usual: Visits) -> bool:
    for k, x in usual:
        wanted, rounding = function.differences(x, k)
        allowed = 1e-3 * np.abs(np.nan_to_num(wanted)).max(2, keepdims=True) + rounding
        if jacobians.offset is not None:  # The offset itself changes each slope by a little.
            assert function.scale is not None
            scale = function.domain_for(len(x)).by_row(function.scale)
            changes = np.einsum("iap,a->ip", np.abs(np.nan_to_num(wanted)), scale)
            allowed += 64 * KINK * changes[:, None] / scale[:, None]
        if (np.abs(jacobians.at(x, k)[0] - wanted) > allowed).any():
            return False
    return True


def _is_finite(jacobians: SparseJacobian, usual: Visits) -> bool:
    return all(np.isfinite(evaluated(jacobians.program, x, k)).all() for k, x in usual)


def _across_kinks(function: Function, reach: float) -> SparseJacobian:
    """The mean of the slopes on both sides, for a prior mean on a kink or at a cone's tip."""
    assert function.form.program
    assert function.scale is not None
    assert function.centre is not None
    least = 64 * np.spacing(np.abs(function.centre))
    # Unequal shares, so that the offset does not run along a kink such as that of max(a, b).
    shares = np.sqrt(np.arange(2, 2 + len(least)))
    return function.exact_jacobians(
        function.form.program, shares * (reach * function.scale + least)
    )


def _special_steps(function: Function) -> Visits:
    """The prior's mean at the first step of each way in which it branches there.

    A recorded turn rate may be exactly zero at only a few steps, and meet a special case.
    """
    form = function.form
    assert form.program
    assert function.centre is not None
    choices = switches(form.program, only_branches=True)
    if not choices or choices.steady:
        return []
    x = np.broadcast_to(function.centre[:, None], (len(function.centre), len(form.steps)))
    sides = np.packbits(np.array(evaluated(choices, x, form.steps)) != 0, axis=0)
    firsts = np.sort(np.unique(sides, axis=1, return_index=True)[1])[:MOST_FORMS]
    return [(k, x[:, :1]) for k in form.steps[firsts].tolist()]


def compile_jacobian(function: Function, usual: Visits, *, is_trusted: bool = False) -> None:
    """Exact derivatives, unless differences disagree at the `usual` states of a filter.

    A special case such as `if w == 0` hides from them how the value changes just beside it. If
    it `is_trusted` to have none, they need only be finite.
    """
    form = function.form
    assert form.program
    last = int(form.steps[-1])
    exact = formula_for(function.exact_jacobians, form.program)
    if not (exact and affordable(last, exact.program)):
        return
    regular = is_trusted or form.program.structure.operations <= _REGULAR
    special = [] if regular else _special_steps(function)
    if regular or _jacobians_agree(function, exact, [*usual, *special]):
        form.jacobians = exact
        if _is_finite(exact, usual):
            return
    # The special case for a turn of zero usually holds up to an angle such as 1e-8.
    for reach in (KINK, PAST_A_GUARD) if function.domain.rotations else (KINK,):
        across = _across_kinks(function, reach)
        usable = affordable(last, across.program) and _is_finite(across, usual)
        if usable and _jacobians_agree(function, across, [*usual, *special]):
            form.jacobians = across
            return
