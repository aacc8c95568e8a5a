"""Comparing a model's quick forms with its own code, at a few points of the real runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.codegen.terms import Program
from gpbounds.distributions.inventory import functions_at, functions_in
from gpbounds.distributions.protocols import Capable, with_parts
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.compiling import difference, plain_in_turn
from gpbounds.functions.function import Function
from gpbounds.functions.many_points import mixed_point
from gpbounds.models.model import Model

STATES = 3  # whose extremes are looked at in the first block; then one in each
EVERY = 16  # blocks, once the first few are past


class _Place(NamedTuple):
    x: Array  # (inputs, runs): what a function is given at step k
    run: int
    k: int


def _compare_compiled(function: Function, program: Program, places: Sequence[_Place]) -> None:
    points = np.column_stack([place.x[:, place.run] for place in places])
    steps = np.array([place.k for place in places])
    compiled = at_steps(program, points.T[..., None], steps)[..., 0].T
    wanted = plain_in_turn(function, points, steps)
    if not difference(function, program, points, steps, compiled, wanted):
        return
    for i in range(len(places)):
        own = points[:, [i]], steps[[i]], compiled[:, [i]], wanted[:, [i]]
        if where := difference(function, program, *own):
            raise InputError(
                f"{function.name} gives {wanted[:, i].tolist()} {where}, but its compiled form "
                f"gives {compiled[:, i].tolist()}. Has something that it reads changed during the "
                "run? If not, please report this. compile=false calls it as it is written."
            )


def _compare_alone(function: Function, place: _Place) -> None:
    x, run, k = place
    mixed = mixed_point(function.function, function.calling, (x,), k, [run, 0])
    if mixed is not None:
        raise InputError(
            f"{function.name} gives another value {faults.place(x[:, mixed], k)} alone than "
            "among others. x has a column for each point: does a sum or a norm lack axis=0, "
            "does an `if` ask about any or all of them, or is a row such as x[0] changed in "
            "place while it has another name?"
        )


def _without_nan(values: Array) -> Array:
    """`np.nan_to_num` also looks for infinities, which slows each pass over a log."""
    return np.where(np.isnan(values), 0, values)


def _extremes(x: Array, steps: Array, rows: list[int]) -> list[tuple[int, int]]:
    """Return the step and the run at which each of these states is least, and largest."""
    places = set()
    for row in rows:
        values = x[:, row] if len(steps) == len(x) else x[steps - 1, row]
        for extreme, pick in (np.fmin, np.argmin), (np.fmax, np.argmax):
            index = int(pick(_without_nan(extreme.reduce(values, 1))))
            places.add((int(steps[index]), int(pick(_without_nan(values[index])))))
    return sorted(places)


def _audit_whole(whole: Capable, x: Array, rows: list[int]) -> None:
    """x is (steps, states, runs): what it is given from step 1."""
    extremes: dict[bytes, list[tuple[int, int]]] = {}  # Many sensors share their steps.
    places: dict[Function, list[_Place]] = {}
    for part in with_parts(whole):
        schedules = {f.form.steps.tobytes(): f.form.steps for f in functions_in(part)}
        for key, steps in schedules.items():
            if key not in extremes:
                extremes[key] = _extremes(x, steps, rows) if len(steps) else []
            for k, run in extremes[key]:
                for function, given in functions_at(part, x[k - 1, :, :, None], k).items():
                    if np.isfinite(given[:, run]).all():
                        places.setdefault(function, []).append(_Place(given, run, k))
    for function, own in places.items():
        if function.form.program:
            _compare_compiled(function, function.form.program, own)
        elif not function.calling.loops:
            for place in own:
                _compare_alone(function, place)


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
        _audit_whole(model.transition, x[:-1], rows)
        _audit_whole(model.measurement, x[1:], rows)
