"""The terms of `channel.py` as a program, whose loop sums them over the runs as it goes."""

from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.channel import channel_terms, reference_jacobian
from gpbounds.codegen.scan import scan
from gpbounds.codegen.terms import (
    Matrix,
    NoFormula,
    Program,
    Term,
    affordable,
    dot,
    formula_for,
    inputs,
    number,
    numbers,
    product,
)
from gpbounds.distributions.protocols import Capable, terms_of
from gpbounds.functions.function import ROUNDING

MOST_WORK = 2000  # size * states * (size + states)
Shapes = dict[str, tuple[int, ...]]


def _gram(rows: Matrix, states: int) -> Matrix:
    columns = [[row[a] for row in rows] for a in range(states)]
    every = range(states)
    return [[dot(columns[min(a, b)], columns[max(a, b)]) for b in every] for a in every]


@lru_cache(maxsize=8)
def _program(part: Capable, centre: tuple[float, ...]) -> tuple[Program, Shapes]:
    x = inputs(len(centre))
    frame = part.frame
    if part.size * len(x) * (part.size + len(x)) > MOST_WORK:
        raise NoFormula
    local = terms_of(part, "jacobian_terms", x)
    states = len(local[0])
    reference = reference_jacobian(part, np.array(centre))[..., 0]
    varying: Matrix = [
        [
            0.0 if _is_constant(entry, value) else entry - number(value)
            for entry, value in zip(*pair, strict=True)
        ]
        for pair in zip(local, reference.tolist(), strict=True)
    ]
    white = product(numbers(frame.inverse), varying)
    terms = {
        "precision": [1.0] * len(local),
        "slope": white,
        "square": _gram(white[: frame.rank], states),
    }
    if not frame.full:
        sizes: Matrix = [[Term("absolute", entry) * ROUNDING for entry in row] for row in local]
        limits = product(numbers(np.abs(frame.inverse[frame.rank :])), sizes)
        terms["rounding"] = [dot(column, column) for column in zip(*limits, strict=True)]
        terms["undriven"] = _gram(white[frame.rank :], states)
    arrays = {name: np.array(term, object) for name, term in terms.items()}
    outputs = [entry for array in arrays.values() for entry in array.flat]
    return Program.of(x, outputs), {name: array.shape for name, array in arrays.items()}


def _is_constant(entry: Term | float, value: float) -> bool:
    constant = entry.value if isinstance(entry, Term) else entry
    return np.ndim(constant) == 0 and constant == value


def channel_sums(part: Capable, centre: Array, x: Array) -> dict[str, Array]:
    """As `channel_terms`, and summed by group wherever there is a loop for it."""
    formula = formula_for(_program, part, tuple(centre.tolist()))
    if formula:
        program, shapes = formula
        if affordable(len(x), program):
            sums = scan(program, [x])[0]
            if np.isfinite(sums).all():
                return _by_name(sums, shapes)
    return channel_terms(part, centre, x)


def _by_name(sums: Array, shapes: Shapes) -> dict[str, Array]:
    """Split the program's outputs (steps, outputs, groups) into the terms that they are of."""
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    pieces = zip(shapes.items(), np.split(sums, ends[:-1], axis=1), strict=True)
    return {name: piece.reshape(len(sums), *shape, -1) for (name, shape), piece in pieces}
