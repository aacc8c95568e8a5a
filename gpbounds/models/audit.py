"""Comparing a model's quick forms with its own code, at a few points of the real runs."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points
from gpbounds.distributions.inventory import functions_at, functions_in
from gpbounds.distributions.protocols import Capable, with_parts
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.compiling import difference, plain
from gpbounds.functions.function import Function
from gpbounds.functions.many_points import mixed_point
from gpbounds.models.model import Model

STATES = 3  # whose extremes are looked at in the first block; then one in each
EVERY = 16  # blocks, once the first few are past


def _compare(function: Function, x: Array, run: int, k: int) -> None:
    form, point = function.form, x[:, [run]]
    if form.program:
        compiled, wanted = at_points(form.program, point, k)[0], plain(function, point, k)
        if place := difference(function, form.program, point, np.array([k]), compiled, wanted):
            raise InputError(
                f"{function.name} gives {wanted[:, 0].tolist()} {place}, but its compiled form "
                f"gives {compiled[:, 0].tolist()}. Has something that it reads changed during the "
                "run? If not, please report this. compile=false calls it as it is written."
            )
    elif not function.calling.loops:
        mixed = mixed_point(function.function, function.calling, (x,), k, [run, 0])
        if mixed is not None:
            raise InputError(
                f"{function.name} gives another value {faults.place(x[:, mixed], k)} alone than "
                "among others. x has a column for each point: does a sum or a norm lack axis=0, "
                "does an `if` ask about any or all of them, or is a row such as x[0] changed in "
                "place while it has another name?"
            )


def _audit_part(part: Capable, x: Array, rows: list[int]) -> None:
    """x is (steps, states, runs): what it is given from step 1."""
    functions = functions_in(part)
    for steps in {id(f.form.steps): f.form.steps for f in functions if len(f.form.steps)}.values():
        places = set()
        for row in rows:
            values = x[:, row] if len(steps) == len(x) else x[steps - 1, row]
            for extreme, pick in (np.fmin, np.argmin), (np.fmax, np.argmax):
                index = int(pick(np.nan_to_num(extreme.reduce(values, 1))))
                places.add((index, int(pick(np.nan_to_num(values[index])))))
        for index, run in sorted(places):
            k = int(steps[index])
            for function, given in functions_at(part, x[k - 1, :, :, None], k).items():
                if np.isfinite(given[:, run]).all():
                    _compare(function, given, run, k)


def audit(model: Model, x: Array, block: int = 0) -> None:
    """x (steps + 1, states, runs) are the tracks or the estimates of the block of this number."""
    is_power_of_two = block & (block - 1) == 0
    if not is_power_of_two and block % EVERY:
        return
    if block == 0:
        rows = list(range(min(STATES, x.shape[1])))
    else:
        audited_before = block // EVERY + min(block, EVERY).bit_length()
        rows = [(STATES - 1 + audited_before) % x.shape[1]]
    with np.errstate(all="ignore"), faults.handled_by(None):
        for whole, states in (model.transition, x[:-1]), (model.measurement, x[1:]):
            for part in with_parts(whole):
                _audit_part(part, states, rows)
