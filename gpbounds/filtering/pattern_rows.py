"""The code that evaluates a model's linearisation, and multiplies it by a root or an error."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.clusters import clusters_of
from gpbounds.codegen.evaluation import Evaluation, Numbers, write_lines
from gpbounds.codegen.ir import F64, Code, Pointer, Value, Variable
from gpbounds.codegen.lanes import Part
from gpbounds.filtering.algebra import Span, add_multiple, fill
from gpbounds.filtering.sparsity import Pattern
from gpbounds.spaces.loops import Entry
from gpbounds.spaces.space import Space


class _OfEachRun(NamedTuple):
    """The numbers of one step, where each run has its own."""

    code: Code
    steady: Pointer  # (numbers, runs)
    row: Pointer  # (changing, runs)
    changing: tuple[int, ...]
    part: Part

    def load(self, column: int) -> Value:
        is_steady = column not in self.changing
        source = self.steady[column] if is_steady else self.row[self.changing.index(column)]
        return source.load(self.part.start, self.part.lanes)


class PatternRows:
    """Writes the rows [noise, jacobian @ root] of a transition or a measurement."""

    def __init__(self, memory: Memory, pattern: Pattern, changing: tuple[int, ...] | None) -> None:
        """If each run has its own numbers, give the columns that are `changing` with the step."""
        code = self.code = memory.code
        self.pattern, self.structure = pattern, pattern.structure
        self.numbers, self.changing = code.array(F64, 2 if changing is None else 3), changing
        self.steady = None if changing is None else code.array(F64, 2)
        self.ends, self.columns, self.lefts, self.rights = (
            IndexTable(code, t) for t in pattern[1:5]
        )
        self.values = memory.take(len(pattern.columns))

    def span(self, a: Index) -> Span:
        return self.lefts[a], self.rights[a]

    def _numbers(self, k: Value, part: Part | None) -> Numbers:
        """Give the `part` if each run has its own numbers."""
        if not (part and self.steady):
            return self.numbers[k]
        return _OfEachRun(self.code, self.steady, self.numbers[k], self.changing or (), part)

    def program(self, k: Value, part: Part | None) -> Evaluation:
        return Evaluation(self.structure, F64, self._numbers(k, part))

    def evaluate_used(
        self, k: Value, part: Part | None, mean: Cells, space: Space, used: Pointer
    ) -> None:
        """As `evaluate`, for a measurement in this space. It may skip rows that are not `used`."""
        structure, ends, numbers = self.structure, self.pattern.ends, self._numbers(k, part)
        # The rows of a rotation go together, under the first of them.
        firsts = [turn.rows.start if (turn := space.turn_at(a)) else a for a in range(space.dim)]
        owners = dict(zip(space.places, firsts, strict=True))
        owners |= {places[0]: rows.start for places, rows in space.turns}
        for a, first in enumerate(firsts):
            owners |= dict.fromkeys(range(ends[2 * a], ends[2 * a + 2]), first)
        common, clusters = clusters_of(structure, tuple(owners[j] for j in sorted(owners)))
        state, known = [mean[a] for a in range(structure.inputs)], dict[int, Value]()
        write_lines(structure, common, numbers, state, known)
        for rows, outputs in clusters:
            with self.code.when(reduce(or_, map(used.load, rows)).differs(0)):
                own = dict(known)
                write_lines(structure, [structure.outputs[j] for j in outputs], numbers, state, own)
                for j in outputs:
                    self.values[j] = own[structure.outputs[j]].to(F64)

    def evaluate(self, program: Evaluation, mean: Cells, shift: Sequence[Value] = ()) -> None:
        state = [mean[a] for a in range(self.structure.inputs - len(shift))]
        for j, value in enumerate(program([*state, *shift])):
            self.values[j] = value

    def times(self, a: Index, error: Entry) -> Value:
        """Return row a of the Jacobian times an error, whose rows are in the order of the root."""
        total = Variable(self.code.of(0, F64, self.values.lanes))
        for j in self.code.each(self.ends[2 * a], self.ends[2 * a + 1]):
            total.set(self.values[j].fma(error(self.columns[j]), total.get()))
        return total.get()

    def write_spread(self, a: Index, row: Cells, root: Cells, variances: Cells) -> Value:
        """Add row a of jacobian @ root. Return its squared length had nothing cancelled in it."""
        size = Variable(self.code.of(0, F64, row.lanes))
        for j in self.code.each(self.ends[2 * a], self.ends[2 * a + 1]):
            factor, b = self.values[j], self.columns[j]
            add_multiple(row, factor, root.row(b), (0, b + 1))
            size.set((factor * factor).fma(variances[b], size.get()))
        return size.get()

    def noise_entries(self, a: Index) -> Span:
        """Return the places of row a's noise among the `values`."""
        return self.ends[2 * a + 1], self.ends[2 * a + 2]

    def write(self, a: Index, row: Cells, root: Cells, variances: Cells) -> Value:
        """Write all of row a, and return its squared length had nothing cancelled in it."""
        fill(row, None, self.span(a))
        size = Variable(self.write_spread(a, row, root, variances))
        for j in self.code.each(*self.noise_entries(a)):
            row[self.columns[j]] = entry = self.values[j]
            size.set(entry.fma(entry, size.get()))
        return size.get()
