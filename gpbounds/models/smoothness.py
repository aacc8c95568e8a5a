"""Finding jumps in a model's functions, where no Cramér-Rao bound holds.

A segment between two states of pilot runs is cut into pieces, and the piece whose change is most
unlike the others' is cut again. A kink or a steep slope fades as the pieces shrink. A jump stays.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.protocols import (
    Capable,
    HasMoments,
    can,
    deviations,
    looped_functions,
    probed,
    with_parts,
)
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.angles import wrap
from gpbounds.functions.compiling import Visits
from gpbounds.functions.function import Function
from gpbounds.models.checks import has_functions, visits
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot

RUNS, SEGMENTS = 256, 48
PIECES, LEVELS = 13, 9
LOOPED_STEPS = 4  # that are searched, for a function that is slow to call
NEGLIGIBLE = 1e-6  # of the noise's standard deviation; a larger jump spoils numerical slopes
LEAVES = {"input", "number", "literal"}
CONTINUOUS = LEAVES | {"add", "subtract", "multiply", "negative", "sin", "cos", "exp", "hypot"}


class Jump(NamedTuple):
    function: str
    component: int
    size: float
    place: str

    @property
    def is_a_turn(self) -> bool:
        return math.isclose(self.size, math.tau, rel_tol=1e-3)

    def __str__(self) -> str:
        where = f"in component {self.component} {self.place}"
        return f"{self.function} jumps by {self.size:.3g} {where}"


def _segments(x: Array) -> tuple[Array, Array]:
    """Between some of the states (states, runs), and from others out to each state's extremes."""
    starts = np.concatenate([np.arange(SEGMENTS), x.argmin(1), x.argmax(1)])
    return x[:, starts], x[:, (np.arange(len(starts)) + SEGMENTS) % RUNS]


def _jump(function: Function, x: Array, k: int, noise: Array | None) -> Jump | None:
    start, end = _segments(x)
    typical = function.values(x, k).reshape(-1, RUNS)
    scale = np.abs(typical).mean(1) if noise is None else noise
    scale = np.where(scale > 0, scale, typical.std(1))
    least = (NEGLIGIBLE * scale + 1e-12 * np.abs(typical).max(1) + 1e-300)[:, None, None]
    history = np.zeros((0, start.shape[1]))
    for _ in range(LEVELS):
        points = start[..., None] + (end - start)[..., None] * np.linspace(0, 1, PIECES + 1)
        values = function.values(points, k).reshape(-1, *points.shape[1:])
        changes = wrap(np.diff(values), function.angles)
        odd = np.nan_to_num(np.abs(changes - np.median(changes, 2, keepdims=True)), posinf=0)
        piece, height = (odd / least).max(0).argmax(1), (odd / least).max((0, 2))
        if not (kept := np.flatnonzero(height > 1)).size:
            return None
        start, end = points[:, kept, piece[kept]], points[:, kept, piece[kept] + 1]
        odd, history = odd[:, kept, piece[kept]], np.vstack([history, height])[:, kept]
    if not (lasting := np.flatnonzero(history[-1] > history[-3] / 2)).size:
        return None
    at = lasting[history[-1, lasting].argmax()]
    row = int((odd[:, at] / least[:, 0, 0]).argmax())
    place = faults.place(np.array([float(f"{value:.6g}") for value in start[:, at]]), k)
    return Jump(function.name, row, float(odd[row, at]), place)


def _first_jump(whole: Capable, all_states: Visits) -> Jump | None:
    for part, states in visits(whole, all_states).items():
        has_noise = can(part, HasMoments) and not hasattr(part, "parts")
        for k, x in states[:: 1 + len(states) // LOOPED_STEPS if looped_functions(part) else 1]:
            noise = deviations(part, x, k) if has_noise else None
            for number, (function, given) in enumerate(probed(part, x, k)):  # The first is a mean.
                try:
                    if jump := _jump(function, given[..., 0], k, None if number else noise):
                        return jump
                except InputError:  # It raised between the states that the model reaches.
                    continue
    return None


def _cannot_jump(function: Function) -> bool:
    """A bearing jumps by a turn, which is no jump if it is declared as an angle."""
    if not (program := function.form.program):
        return False
    lines, outputs = program.structure.lines, program.structure.outputs
    angles = {outputs[i] for i in function.angles} - {
        line for i, line in enumerate(outputs) if i not in function.angles
    }
    return all(
        (name in CONTINUOUS or (name == "arctan2" and i in angles))
        and (name in LEAVES or not any(lines[j][0] == "arctan2" for j in operands))
        for i, (name, *operands) in enumerate(lines)
    )


def _is_continuous(model: Model) -> bool:
    parts = *with_parts(model.transition), *with_parts(model.measurement)
    if any(isinstance(part, Custom) for part in parts):
        return False
    return all(_cannot_jump(f) for part in parts for f in getattr(part, "functions", []))


@lru_cache(maxsize=1)
def jumps(model: Model, steps: int) -> tuple[Jump, ...]:
    """One of the transition and one of the measurement, if they have any. Rare ones are missed."""
    parts = model.transition, model.measurement
    if not has_functions(model) or _is_continuous(model):
        return ()
    visited = list(pilot(model, steps, RUNS, dense=True))
    with np.errstate(all="ignore"), faults.handled_by(None):
        found = [
            _first_jump(part, [(k, states[i]) for k, *states in visited])
            for i, part in enumerate(parts)
        ]
    return tuple(jump for jump in found if jump)
