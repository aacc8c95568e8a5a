"""A model's linearisation as programs, and where its matrices have their zeros."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gpbounds.codegen.terms import Operand, Program, Structure, inputs, vanishes
from gpbounds.distributions.protocols import Capable, Tangent, is_singular_at_times, terms_of
from gpbounds.distributions.steered import steered_terms
from gpbounds.models.model import Model
from gpbounds.spaces.space import Space


class Pattern(NamedTuple):
    """The rows [noise, jacobian @ root] of a transition or a measurement.

    The program takes the mean of the state, and on a recorded trip the transition's takes the
    step's shift too. It gives the mean of the output, and then each row's
    entries of the slope and of the noise that are not zero. Columns of the noise are put ever
    further left as rows first use them, so each row is a short span about the root's first column.
    """

    structure: Structure
    ends: tuple[int, ...]  # of the entries: where they begin, and each row's slope and noise end
    columns: tuple[int, ...]  # of each entry: a row of the root, or minus a column of the noise
    lefts: tuple[int, ...]  # each row's span
    rights: tuple[int, ...]
    sources: tuple[int, ...]  # the column of the noise's own root that each one to the left is

    @property
    def has_own_noises(self) -> bool:
        """Whether each row has one column of the noise, and no other row has that."""
        counts = np.subtract(self.ends[2::2], self.ends[1::2])
        return len(self.sources) == len(self.lefts) and bool((counts == 1).all())


def _pattern(
    given: list[Operand], tangent: Tangent, rows: list[int], order: list[int]
) -> tuple[Pattern, Program]:
    entries = list(tangent.mean)
    columns, ends = [0] * len(entries), [len(entries)]
    places: dict[int, int] = {}  # of the noise's columns
    lefts, rights = [], []
    for a in rows:
        slopes = [tangent.jacobian[a][b] for b in order]
        jacobian = {i: entry for i, entry in enumerate(slopes) if not vanishes(entry)}
        noise = {c: entry for c, entry in enumerate(tangent.root[a]) if not vanishes(entry)}
        columns += [*jacobian, *(places.setdefault(c, -1 - len(places)) for c in noise)]
        entries += [*jacobian.values(), *noise.values()]
        ends += [len(entries) - len(noise), len(entries)]
        lefts.append(-len(places))
        rights.append(max(jacobian, default=-1) + 1)
    program = Program.of(given, entries)  # type: ignore[arg-type]
    spans = tuple(lefts), tuple(accumulate(rights, max))
    return Pattern(program.structure, tuple(ends), tuple(columns), *spans, tuple(places)), program


def _tangent(part: Capable, x: list[Operand]) -> Tangent:
    tangent: Tangent = terms_of(part, "tangent_terms", x)
    return tangent


class Linearised(NamedTuple):
    order: tuple[int, ...]  # the row of the states' error that each row of the root is
    motion: Pattern
    sensing: Pattern
    states: Space
    readings: Space
    are_independent: bool  # whether each reading has a noise of its own, which is never zero

    @property
    def is_steered(self) -> bool:
        return self.motion.structure.inputs > self.states.size


def linearised(model: Model) -> tuple[Linearised, Program, Program]:
    """States that depend on few others come first, to keep jacobian @ root nearly triangular."""
    x: list[Operand] = [*inputs(len(model.states))]
    moved, seen = _tangent(model.transition, x), _tangent(model.measurement, x)
    shift: list[Operand] = [*inputs(model.space.dim)] if model.recorded else []
    if shift:
        moved = steered_terms(model.space, moved, shift)
    links = np.array([[not vanishes(entry) for entry in row] for row in moved.jacobian])
    for _ in range(len(links).bit_length()):
        links |= links.astype(float) @ links > 0
    order = np.argsort((links | np.eye(len(links), dtype=bool)).sum(1), kind="stable").tolist()
    motion, moving = _pattern(x + shift, moved, order, order)
    sensing, seeing = _pattern(x, seen, list(range(len(seen.jacobian))), order)
    are_independent = sensing.has_own_noises and not is_singular_at_times(model.measurement)
    spaces = model.space, model.reading_space
    shape = Linearised(tuple(order), motion, sensing, *spaces, are_independent)
    return shape, moving, seeing
