"""A program applied to many runs, step after step: the loop of simulation, EKF, bound and scores.

Arrays are (steps, rows, runs). A program's inputs are what is carried, then the rows of the
arrays given. Its outputs are what is carried on, then the rows that are stored, then those that
are summed over the runs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.codegen.ir import BITS, BOOL, F64, KINDS, Code, Variable
from gpbounds.codegen.lanes import vectors
from gpbounds.codegen.native import native, register_bits
from gpbounds.codegen.terms import Program, Structure, affordable

GROUPS = 32  # Run r is summed into group r mod 32.
SHORT = 300  # lines, up to which two registers at a time hide the waits between them
ZERO = "literal", (0.0).hex()


class _Layout(NamedTuple):
    real: str
    shared: int  # inputs that are one number for each step
    carried: int
    given: tuple[tuple[str, int], ...]  # the kind and the rows of each array
    stored: tuple[int, ...]


def _write(code: Code, structure: Structure, layout: _Layout) -> None:
    real, carried = layout.real, layout.carried
    steps, runs = code.integers(2)
    table, carry, sums = code.array(F64, 2), code.array(real, 2), code.array(F64, 3)
    shared = code.array(F64, 2)
    given = [(code.array(kind, 3), rows) for kind, rows in layout.given]
    stored = [(code.array(real, 3), rows) for rows in layout.stored]
    registers = 2 if len(structure.lines) + len(structure.outputs) < SHORT else 1
    lanes = register_bits() // BITS[real] * registers
    kept = carried + sum(layout.stored)
    broken = Variable(code.of(0, BOOL))
    with code.loop(0, steps) as step:
        own = [shared[step].load(i) for i in range(layout.shared)]
        evaluate = Evaluation(structure, real, table[step], own)
        held = [carry[i] for i in range(carried)]
        sources = [*held, *(array[step][i] for array, rows in given for i in range(rows))]
        targets = [*held, *(array[step][i] for array, rows in stored for i in range(rows))]
        with vectors(code, runs, lanes) as part:
            outputs = evaluate([value.to(real) for value in part.load(sources)])
            mask = part.mask
            part.store(targets, outputs[:kept])
            for row, value in enumerate(outputs[kept:]):
                if structure.lines[structure.outputs[kept + row]] != ZERO:
                    total, group = sums[step][row], part.start & (GROUPS - 1)
                    total.store(group, total.load(group, lanes) + mask.select(value, 0))
            probe = code.of(0, real, lanes)
            for value in outputs[carried:kept]:
                probe = value.fma(0, probe)
            broken.set(broken.get() | (mask & ~(abs(probe) < math.inf)).any())
    code.finish(broken.get())


def scan(
    program: Program,
    given: Sequence[Array],
    stored: Sequence[Array] = (),
    carry: Array | None = None,
    first: int = 1,
    shared: Array | None = None,
) -> tuple[Array, bool]:
    """From step `first`. It fills `stored`, and `carry` (rows, runs) is changed in place.

    `shared` (steps, count) has inputs that come before all others, and that all runs share.

    Returns the sums (steps, rows, groups), and whether all that was stored is finite.
    """
    steps, _, runs = given[0].shape
    real = stored[0].dtype if stored else np.dtype(float)
    carry = np.empty((0, runs), real) if carry is None else carry
    given = [a if a.strides[2] == a.itemsize else np.ascontiguousarray(a) for a in given]
    kinds = tuple((KINDS[array.dtype], array.shape[1]) for array in given)
    shared = np.empty((steps, 0)) if shared is None else np.ascontiguousarray(shared, float)
    heights = tuple(array.shape[1] for array in stored)
    layout = _Layout(KINDS[real], shared.shape[1], len(carry), kinds, heights)
    assert all(array.shape[::2] == (steps, runs) for array in (*given, *stored))
    assert program.structure.inputs == layout.shared + len(carry) + sum(rows for _, rows in kinds)
    assert carry.shape[1] == runs
    summed = len(program.structure.outputs) - len(carry) - sum(layout.stored)
    sums = np.zeros((steps, summed, GROUPS))
    loop = native(_write, program.structure, layout)
    broken = loop(steps, runs, program.rows(first, steps), carry, sums, shared, *given, *stored)
    return sums[..., :runs], not broken


def at_points(program: Program, x: Array, k: int) -> tuple[Array, bool]:
    """The outputs for x (inputs, points), in its precision, and whether all are finite."""
    x = x if x.dtype == np.float32 else x.astype(float, copy=False)
    out = np.empty((len(program.structure.outputs), x.shape[1]), x.dtype)
    return out, scan(program, [x[None]], [out[None]], first=k)[1]


def in_each_run(program: Program, own: Array, x: Array) -> Array:
    """The outputs for the inputs `own` (count, runs), and then x (rows, runs, points)."""
    if not affordable(1, program):
        return np.array(evaluated(program, [*own[..., None], *x], 1), x.dtype)
    out = np.empty((len(program.structure.outputs), *x.shape[1:]), x.dtype)
    scan(program, [x.swapaxes(0, 1)], [out.swapaxes(0, 1)], shared=own.T)
    return out


def at_steps(program: Program, x: Array, steps: Array) -> Array:
    """The outputs (steps, outputs, points) for x (steps, inputs, points), at any of its steps."""
    out = np.empty((len(steps), len(program.structure.outputs), x.shape[2]))
    scan(program.at(steps), [x], [out])
    return out
