"""Giving a function its compiled form, if that agrees with it at the states that are tried."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.slopes import jacobian
from gpbounds.codegen.terms import Program, inputs
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.angles import wrap
from gpbounds.functions.function import Function
from gpbounds.functions.tracing import MOST_LINES, NotTraced, trace

Visits = list[tuple[int, Array]]  # steps, each with states
# With these alone, a derivative has no special case and loses no digits at a particular state.
_REGULAR = {"input", "number", "literal", "add", "subtract", "multiply", "negative", "fma"}
_REGULAR |= {"sin", "cos", "exp", "tanh", "hypot", "arctan2", "sqrt", "log"}


def _check_values(function: Function, program: Program, x: Array, k: int) -> None:
    found = at_points(program, x, k)[0]
    wanted = np.array(np.broadcast_arrays(x[0], *function.as_written(x, k))[1:], float)
    margin = 1e-9 * np.abs(np.nan_to_num(wanted, posinf=0, neginf=0)).max(1, keepdims=True)
    close = np.abs(wrap(found - wanted, function.angles)) <= margin
    # Written for one point, it is NaN in all components or in none.
    invalid = ~np.isfinite(found).all(0) & ~np.isfinite(wanted).all(0)
    if not (agree := close.all(0) | invalid).all():
        raise NotTraced(f"its compiled form differs {faults.place(x[:, agree.argmin()], k)}")


def _slopes_agree(function: Function, slopes: Program, x: Array, k: int) -> bool:
    wanted, rounding = function.differences(x, k)
    found = at_points(slopes, x, k)[0].reshape(wanted.shape)
    allowed = 1e-3 * np.abs(np.nan_to_num(wanted)).max(2, keepdims=True) + rounding
    return not (np.abs(found - wanted) > allowed).any()


def compile_values(function: Function, tried: Visits, steps: int) -> None:
    """Raises NotTraced, and leaves the function as it is, unless all is well."""
    form, size = function.form, int(np.prod(function.shape))
    states, column = len(tried[0][1]), form.column or not form.loops
    program, firsts = trace(function.function, states, column, size, steps)
    for k, x in tried:
        _check_values(function, program, x, k)
    for k in set(firsts) - {k for k, _ in tried}:
        try:
            _check_values(function, program, tried[-1][1], k)
        except InputError:  # These states are of another step, and need not suit this one.
            continue
    form.program = program


def compile_slopes(function: Function, usual: Sequence[tuple[int, Array]]) -> None:
    """Exact derivatives, unless differences disagree at the `usual` states of a filter.

    A special case such as `if w == 0` hides from them how the value changes just beside it.
    """
    assert function.form.program
    given = inputs(function.form.program.structure.inputs)
    rows = jacobian(function.form.program(given), given)
    slopes = Program.of(given, [entry for row in rows for entry in row])
    regular = function.form.program.structure.operations <= _REGULAR
    if slopes.size <= 4 * MOST_LINES and (
        regular or all(_slopes_agree(function, slopes, x, k) for k, x in usual)
    ):
        function.form.slopes = slopes
