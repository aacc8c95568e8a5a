"""Where a traced function branches on the state, and points that lie on each side."""

from collections.abc import Callable

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.codegen.terms import Operand, Program, Term, in_order, inputs, less

MOST_PROBES, MOST_SWITCHES = 96, 128
WIDER = 3, 10, 30  # times the spread of typical states, for rare branches that no trace shows
_COMPARISONS = "less", "less_equal", "equal", "not_equal"


def _sides(term: Term, only_branches: bool) -> list[Term]:
    """Whole numbers that tell on which piece of a piecewise operation its operands lie."""
    name = term.operation
    first, last = term.operands[0], term.operands[-1]
    if name in _COMPARISONS:
        return [term] if name.startswith("less") or first is last else [term, less(first, last)]
    if only_branches:
        return []
    if name in ("floor", "ceil", "trunc", "rint"):
        return [term]
    if name == "fmod":
        return [Term("trunc", Term("divide", first, last))]
    if name in ("arctan2", "copysign", "divide"):
        return [less(first if name == "arctan2" else last, 0.0)]
    return []


def switches(program: Program, only_branches: bool = False) -> Program | None:
    """Return a program whose outputs change wherever this one may jump.

    With `only_branches`, they change only where it chooses between values.
    """
    given = inputs(program.structure.inputs)
    varying = set[Operand](given)
    outputs: list[Operand] = []
    for term in in_order(program(given)):
        if not varying.isdisjoint(term.operands):
            varying.add(term)
            sides = _sides(term, only_branches)
            outputs += [s for s in sides if s.operation != "less" or varying & set(s.operands)]
    return Program.of(given, outputs) if outputs else None


def first_steps(program: Program, steps: Array) -> list[int]:
    """The first of the `steps` for each way in which it branches on the step."""
    lines = program.structure.lines
    chosen = {lines[line[1]] for line in lines if line[0] == "where"}
    columns = [column for kind, column, *_ in chosen if kind == "number"]
    if program.steady or not columns:
        return [int(steps[0])]
    ways = program.table[steps - 1][:, columns] != 0
    return sorted(steps[np.unique(ways, axis=0, return_index=True)[1]].tolist())


def narrowed(
    side_of: Callable[[Array], Array], start: Array, end: Array, levels: int
) -> tuple[Array, Array]:
    """Halve segments so many times, each time keeping the half whose ends differ in their side."""
    first = side_of(start)
    for _ in range(levels):
        middle = (start + end) / 2
        same = side_of(middle) == first
        start, end = np.where(same, middle, start), np.where(same, end, middle)
    return start, end


def widened(x: Array, scale: Array, factors: tuple[float, ...]) -> Array:
    """For typical points x (inputs, points): as many for each factor, so much further out."""
    rng = np.random.default_rng(0)
    centre = np.median(x, axis=1, keepdims=True)
    spread = np.maximum(x.std(1), scale)[:, None]
    far = [
        np.where(rng.random(x.shape) < 0.3, x, centre + factor * spread * rng.normal(size=x.shape))
        for factor in factors
    ]
    return np.hstack(far)


def on_each_branch(program: Program, x: Array, scale: Array, k: int) -> Array:
    """Points on every branch that a search from the typical points x finds, and at its edges."""
    if not (choices := switches(program, only_branches=True)):
        return x[:, :0]
    zeros = np.where(np.eye(len(x), dtype=bool), 0, x[:, :1])
    far = widened(np.tile(x, 1 + 64 // x.shape[1]), scale, (2, 4, 10, 100, 1e4, 1e7))
    pool = np.hstack([x, zeros, 0 * x[:, :1], -x, far])
    sides = np.array(evaluated(choices, pool, k))
    rows = np.flatnonzero(np.ptp(sides, axis=1))[:MOST_SWITCHES]

    def side_of(points: Array) -> Array:
        return np.array(evaluated(choices, points, k))[rows, np.arange(len(rows))]

    if len(rows):
        ends = pool[:, sides[rows].argmin(1)], pool[:, sides[rows].argmax(1)]
        pool = np.hstack([pool, *narrowed(side_of, *ends, 24)])
        sides = np.array(evaluated(choices, pool, k))
    # Each side of each choice, and then as many of their combinations as there is room for.
    ways = np.sort(np.unique(sides, axis=1, return_index=True)[1])
    picked = dict.fromkeys([*sides.argmin(1), *sides.argmax(1), *ways[:MOST_PROBES]])
    return pool[:, list(picked)]
