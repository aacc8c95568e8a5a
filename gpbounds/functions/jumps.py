"""Finding a jump in a function, among the states that a model reaches."""

import math
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.codegen.terms import Program
from gpbounds.functions import faults
from gpbounds.functions.branches import narrowed, switches
from gpbounds.functions.compiling import values_at_steps, written_values
from gpbounds.functions.function import Function
from gpbounds.spaces.space import Space

SEGMENTS, FEW_SEGMENTS = 48, 4
PIECES, LEVELS = 13, 9
HALVINGS = 18  # of a segment, in each of two rounds
NEGLIGIBLE = 1e-6  # of the noise's standard deviation; a larger jump spoils numerical slopes
# A jump below this much of the noise, at a branch that less than this share of the runs takes, is
# a guard such as `if abs(w) < 1e-4` with the limit of the other side.
SLIGHT, RARE = 0.1, 0.05
MOST_NUMBERS = 2**21  # in the arrays of the steps that are searched together
_LEAVES = {"input", "number", "literal"}
_CONTINUOUS = _LEAVES | {"add", "subtract", "multiply", "negative", "sin", "cos", "exp", "hypot"}


class Jump(NamedTuple):
    function: str
    component: int
    size: float
    place: str

    @classmethod
    def of(cls, function: Function, component: int, size: float, x: Array, k: int) -> "Jump":
        place = faults.place(np.array([float(f"{value:.6g}") for value in x]), k)
        return cls(function.name, function.space.places[component], size, place)

    @property
    def is_a_turn(self) -> bool:
        return math.isclose(self.size, math.tau, rel_tol=1e-3)

    def __str__(self) -> str:
        where = f"in component {self.component} {self.place}"
        return f"{self.function} jumps by {self.size:.3g} {where}"


def cannot_jump(function: Function) -> bool:
    """A bearing jumps by a turn, which is no jump if it is declared as an angle."""
    if function.degree < 2:
        return True
    program = function.form.program
    if not program:
        return False
    lines, outputs = program.structure.lines, program.structure.outputs
    declared = function.space.angles
    angles = {outputs[i] for i in declared}
    angles -= {line for i, line in enumerate(outputs) if i not in declared}

    def is_continuous(i: int, name: str, operands: list[int]) -> bool:
        by_number = name == "divide" and lines[operands[1]][0] in ("number", "literal")
        return name in _CONTINUOUS or by_number or (name == "arctan2" and i in angles)

    return all(
        is_continuous(i, name, operands)
        and (name in _LEAVES or not any(lines[j][0] == "arctan2" for j in operands))
        for i, (name, *operands) in enumerate(lines)
    )


def _scales(space: Space, values: Array, noise: Array | None) -> tuple[Array, Array]:
    """For values (components, runs): what a jump is measured against, and the least that counts."""
    sizes = space.magnitudes(values)
    scale = sizes.mean(1) if noise is None else noise
    scale = np.where(scale > 0, scale, space.by_row(values).std(1))
    least = NEGLIGIBLE * scale + 1e-12 * sizes.max(1) + 1e-300
    least[space.turn_rows] += NEGLIGIBLE * 1e-3  # The other rows of a turn round this one too.
    return scale, least


def _segments(x: Array, values: Array, k: int, thorough: bool) -> tuple[Array, Array]:
    """Between the extremes of a value and of a few states, and if `thorough` between many more."""
    rows = np.vstack([values[k % len(values)], np.roll(x, -k * FEW_SEGMENTS, 0)[:FEW_SEGMENTS]])
    starts, ends = rows.argmin(1), rows.argmax(1)
    if thorough:
        more = np.concatenate([np.arange(SEGMENTS) % x.shape[1], x.argmin(1), x.argmax(1)])
        starts = np.append(starts, more)
        ends = np.append(ends, (np.arange(len(more)) + SEGMENTS + 1) % x.shape[1])
    return x[:, starts], x[:, ends]


def searched_jump(
    function: Function, x: Array, k: int, noise: Array | None, thorough: bool
) -> Jump | None:
    """For any function. A segment between two of the states x is cut into pieces, and the piece
    whose change is most unlike the others' is cut again. A kink fades as they shrink."""
    typical = function.values(x, k).reshape(-1, x.shape[1])
    start, end = _segments(x, typical, k, thorough)
    scale, least = _scales(function.space, typical, noise)
    if function.form.trace and function.form.trace.program:  # Slight ones are left to the trace.
        least = least + SLIGHT * scale
    least = least[:, None, None]
    domain = function.domain_for(len(x))
    history = np.zeros((0, start.shape[1]))
    for _ in range(LEVELS):
        points = start[..., None] + (end - start)[..., None] * np.linspace(0, 1, PIECES + 1)
        values = function.values(domain.normalised(points), k).reshape(-1, *points.shape[1:])
        changes = function.space.subtract(values[..., 1:], values[..., :-1])
        odd = np.nan_to_num(np.abs(changes - np.median(changes, 2, keepdims=True)), posinf=0)
        piece, height = (odd / least).max(0).argmax(1), (odd / least).max((0, 2))
        kept = np.flatnonzero(height > 1)
        if not kept.size:
            return None
        start, end = points[:, kept, piece[kept]], points[:, kept, piece[kept] + 1]
        odd, history = odd[:, kept, piece[kept]], np.vstack([history, height])[:, kept]
    lasting = np.flatnonzero(history[-1] > history[-3] / 2)
    if not lasting.size:
        return None
    at = lasting[history[-1, lasting].argmax()]
    row = int((odd[:, at] / least[:, 0, 0]).argmax())
    return Jump.of(function, row, float(odd[row, at]), start[:, at], k)


def _change(function: Function, start: Array, end: Array, steps: Array) -> Array:
    """(components, steps, segments): its size between the ends, (steps, inputs, segments)."""
    low, high = (values_at_steps(function, x, steps) for x in (start, end))
    changes = function.space.subtract(high, low, axis=1)
    return np.nan_to_num(np.abs(changes.swapaxes(0, 1)), posinf=0)


def _jump_at_switches(
    function: Function, sides_of: Program, x: Array, steps: Array, noise: Array | None
) -> Jump | None:
    sides = at_steps(sides_of, x, steps)
    split = sides.max(2) > sides.min(2)  # (steps, switches): whether runs lie on both sides
    kept, rows = np.flatnonzero(split.any(1)), np.flatnonzero(split.any(0))
    if not len(rows):
        return None
    x, steps, sides = x[kept], steps[kept], sides[kept][:, rows]
    ends = [np.take_along_axis(x, run[:, None], 2) for run in (sides.argmin(2), sides.argmax(2))]
    sizes = []
    for _ in range(2):
        ends[:] = narrowed(
            lambda at: at_steps(sides_of, at, steps)[:, None, rows, np.arange(len(rows))],
            ends[0],
            ends[1],
            HALVINGS,
        )
        sizes.append(_change(function, ends[0], ends[1], steps))
    lasting = np.where(sizes[1] > sizes[0] / 2, np.minimum(*sizes), 0) * split[kept][:, rows]
    others = (sides != np.median(sides, axis=2, keepdims=True)).mean(2)
    scale, least = _scales(function.space, written_values(function, x[0], int(steps[0])), noise)
    least = np.where(others < RARE, (least + SLIGHT * scale)[:, None, None], least[:, None, None])
    places = np.argwhere((lasting > least).swapaxes(0, 1))
    if not places.size:
        return None
    step, row, segment = places[0].tolist()
    size, place = float(sizes[1][row, step, segment]), ends[0][step, :, segment]
    return Jump.of(function, row, size, place, int(steps[step]))


def traced_jump(function: Function, x: Array, steps: Array, noise: Array | None) -> Jump | None:
    """At any of the steps, for its inputs x (steps, inputs, runs). Wherever the trace shows that
    runs take different branches, the edge between them is found, and both its sides compared."""
    sides_of = switches(function.form.trace.seen) if function.form.trace else None
    if not sides_of:
        return None
    count = len(sides_of.structure.outputs)
    length = max(1, MOST_NUMBERS // (count * max(count, x.shape[2])))
    for first in range(0, len(steps), length):
        some = slice(first, first + length)
        if jump := _jump_at_switches(function, sides_of, x[some], steps[some], noise):
            return jump
    return None
