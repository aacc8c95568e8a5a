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
from gpbounds.codegen.ir import BITS, BOOL, F64, KINDS, Code, Variable
from gpbounds.codegen.lanes import vectors
from gpbounds.codegen.native import native, register_bits
from gpbounds.codegen.terms import Program, Structure

GROUPS = 32  # Run r is summed into group r mod 32.
SHORT = 300  # lines, up to which two registers at a time hide the waits between them
ZERO = "literal", (0.0).hex()


class _Layout(NamedTuple):
    real: str
    carried: int
    given: tuple[tuple[str, int], ...]  # the kind and the rows of each array
    stored: tuple[int, ...]


def _write(code: Code, structure: Structure, layout: _Layout) -> None:
    real, carried, (steps, runs) = layout.real, layout.carried, code.integers(2)
    table, carry, sums = code.array(F64, 2), code.array(real, 2), code.array(F64, 3)
    given = [(code.array(kind, 3), rows) for kind, rows in layout.given]
    stored = [(code.array(real, 3), rows) for rows in layout.stored]
    lanes = register_bits() // BITS[real] * (2 if len(structure.lines) < SHORT else 1)
    kept, broken = carried + sum(layout.stored), Variable(code.of(0, BOOL))
    with code.loop(0, steps) as step:
        evaluate, held = (
            Evaluation(structure, real, table[step]),
            [carry[i] for i in range(carried)],
        )
        sources = [*held, *(array[step][i] for array, rows in given for i in range(rows))]
        targets = [*held, *(array[step][i] for array, rows in stored for i in range(rows))]
        with vectors(code, runs, lanes) as part:
            found, mask = evaluate([value.to(real) for value in part.load(sources)]), part.mask
            part.store(targets, found[:kept])
            for row, value in enumerate(found[kept:]):
                if structure.lines[structure.outputs[kept + row]] != ZERO:
                    total, group = sums[step][row], part.start & (GROUPS - 1)
                    total.store(group, total.load(group, lanes) + mask.select(value, 0))
            probe = code.of(0, real, lanes)
            for value in found[carried:kept]:
                probe = value.fma(0, probe)
            broken.set(broken.get() | (mask & ~(abs(probe) < math.inf)).any())
    code.finish(broken.get())


def scan(
    program: Program,
    given: Sequence[Array],
    stored: Sequence[Array] = (),
    carry: Array | None = None,
    first: int = 1,
) -> tuple[Array, bool]:
    """From step `first`. It fills `stored`, and `carry` (rows, runs) is changed in place.

    Returns the sums (steps, rows, groups), and whether all that was stored is finite.
    """
    steps, _, runs = given[0].shape
    real = stored[0].dtype if stored else np.dtype(float)
    carry = np.empty((0, runs), real) if carry is None else carry
    given = [a if a.strides[2] == a.itemsize else np.ascontiguousarray(a) for a in given]
    kinds = tuple((KINDS[array.dtype], array.shape[1]) for array in given)
    layout = _Layout(KINDS[real], len(carry), kinds, tuple(array.shape[1] for array in stored))
    assert all(array.shape[::2] == (steps, runs) for array in (*given, *stored))
    assert program.structure.inputs == len(carry) + sum(rows for _, rows in kinds)
    assert carry.shape[1] == runs
    summed = len(program.structure.outputs) - len(carry) - sum(layout.stored)
    sums, loop = np.zeros((steps, summed, GROUPS)), native(_write, program.structure, layout)
    broken = loop(steps, runs, program.rows(first, steps), carry, sums, *given, *stored)
    return sums[..., :runs], not broken


def at_points(program: Program, x: Array, k: int) -> tuple[Array, bool]:
    """The outputs for x (inputs, points), in its precision, and whether all are finite."""
    x = x if x.dtype == np.float32 else x.astype(float, copy=False)
    out = np.empty((len(program.structure.outputs), x.shape[1]), x.dtype)
    return out, scan(program, [x[None]], [out[None]], first=k)[1]


def at_steps(program: Program, x: Array, steps: Array) -> Array:
    """The outputs (steps, outputs, points) for x (steps, inputs, points), at any of its steps."""
    rows = program if program.steady else Program(program.structure, program.table[steps - 1])
    out = np.empty((len(steps), len(program.structure.outputs), x.shape[2]))
    scan(rows, [x], [out])
    return out
