"""The code that evaluates a model's linearisation, and multiplies it by a root or an error."""

from collections.abc import Sequence
from typing import NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import F64, Code, Pointer, Value, Variable
from gpbounds.codegen.lanes import Part
from gpbounds.filtering.algebra import Span, add_multiple, fill
from gpbounds.filtering.sparsity import Pattern
from gpbounds.spaces.loops import Entry


class _OfEachRun(NamedTuple):
    """One step of a table (steps, numbers, runs)."""

    code: Code
    row: Pointer
    part: Part

    def load(self, column: int) -> Value:
        return self.row[column].load(self.part.start, self.part.lanes)


class PatternRows:
    """Writes the rows [noise, jacobian @ root] of a transition or a measurement."""

    def __init__(self, memory: Memory, pattern: Pattern, variants: bool) -> None:
        code = self.code = memory.code
        self.structure = pattern.structure
        self.numbers = code.array(F64, 3 if variants else 2)
        self.ends, self.columns, self.lefts, self.rights = (
            IndexTable(code, t) for t in pattern[1:5]
        )
        self.values = memory.take(len(pattern.columns))

    def span(self, a: Index) -> Span:
        return self.lefts[a], self.rights[a]

    def program(self, k: Value, part: Part | None) -> Evaluation:
        """Give the `part` if each run has its own numbers."""
        row = self.numbers[k]
        return Evaluation(self.structure, F64, _OfEachRun(self.code, row, part) if part else row)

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
