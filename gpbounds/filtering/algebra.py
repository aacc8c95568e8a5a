"""The Kalman step's algebra, as code for many filters at once.

A covariance is carried as a root, P = L L', which rounding cannot make indefinite. Each row of a
root is a random variable written in independent unit normals, so adding noise and conditioning
are both Gram-Schmidt on rows. Readings with independent noises may also be taken in turn, which
costs less where there are many. The code consists of loops, so its length does not grow with the
matrices.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpbounds.codegen.cells import Cells, Index, Memory
from gpbounds.codegen.elementary import log
from gpbounds.codegen.ir import F64, Code, Pointer, Value, Variable
from gpbounds.filtering.robust import OutlierCode, Weight

# A row that cancels to this share of its squared length holds only rounding.
RESIDUE = 1e-27

Span = tuple[Index, Index]  # columns: the first, and one past the last


def dot(left: Cells, right: Cells, span: Span) -> Value:
    code = left.start.code
    total = Variable(code.of(0, F64, left.lanes))
    for c in code.each(*span):
        total.set(left[c].fma(right[c], total.get()))
    return total.get()


def add_multiple(row: Cells, factor: Value, other: Cells, span: Span) -> None:
    for c in row.start.code.each(*span):
        row[c] = factor.fma(other[c], row[c])


def scale(row: Cells, factor: Value, span: Span) -> None:
    for c in row.start.code.each(*span):
        row[c] *= factor


def fill(row: Cells, source: Cells | None, span: Span) -> None:
    """Fill the span of a row with a copy of `source`, or with zeros."""
    for c in row.start.code.each(*span):
        row[c] = source[c] if source else 0


def is_void(square: Value, size: Value) -> Value:
    """Whether a row holds only rounding. `size` is its squared length had nothing cancelled."""
    limit = size * RESIDUE
    return (square <= limit) & (limit < math.inf)


class Weighed:
    """The log likelihood of a step's readings, and the normalised square of their innovation."""

    def __init__(self, code: Code, lanes: int, is_wanted: bool) -> None:
        self.is_wanted = is_wanted
        self._squares, self._logs = (Variable(code.of(0, F64, lanes)) for _ in range(2))

    def add(self, white: Value, deviation: Value) -> None:
        """Count a Gaussian innovation, given those before it."""
        if self.is_wanted:
            self._squares.set(white.fma(white, self._squares.get()))
            width = deviation.equals(0).select(1, deviation * math.sqrt(math.tau))
            self._logs.set(self._logs.get() + log(width))

    def add_weight(self, weight: Weight) -> None:
        if self.is_wanted:
            self._squares.set(self._squares.get() + weight.square)
            self._logs.set(self._logs.get() + weight.log_width)

    def totals(self) -> tuple[Value, Value]:
        return self._squares.get() * -0.5 - self._logs.get(), self._squares.get()


class Rows:
    """Fill `rows`, and `sizes` with their squared lengths had nothing cancelled in making them."""

    def __init__(self, memory: Memory, height: Index, width: Index) -> None:
        self.code = memory.code
        self.rows, self.lower = memory.take(height, width), memory.take(height, height)
        self.sizes, self.inverses, self.rest = (memory.take(height) for _ in range(3))

    @staticmethod
    def cells(height: int, width: int) -> int:
        return height * (width + height + 3)

    def _if_used(self, used: Pointer | None, a: Index) -> AbstractContextManager[Any]:
        return self.code.when(used.load(a).differs(0)) if used else nullcontext()

    def orthogonalise(
        self, lower: Cells, count: Index, span: Callable[[Index], Span], used: Pointer | None = None
    ) -> None:
        """Find the lower triangle of L with L L' = rows rows', by modified Gram-Schmidt.

        Row a is zero outside `span(a)`, which holds the spans before it. A row that depends on
        the earlier ones, to rounding, gets a column of zeros. Rows that are not `used` are skipped.
        """
        for a in self.code.each(0, count):
            with self._if_used(used, a):
                self._measure(lower, a, span(a))
                self._project(lower, a, count, span(a), used)

    def _measure(self, lower: Cells, a: Index, columns: Span) -> None:
        pivot = self.rows.row(a)
        square = dot(pivot, pivot, columns)
        void, length = is_void(square, self.sizes[a]), square.call("sqrt")
        lower.row(a)[a] = void.select(0, length)
        self.inverses[a] = void.select(0, 1 / length)

    def _project(
        self,
        lower: Cells,
        a: Index,
        count: Index,
        columns: Span,
        used: Pointer | None,
        taken: Value | None = None,
    ) -> None:
        """Take row a out of the later rows: wholly, or only by the share `taken`."""
        pivot, inverse = self.rows.row(a), self.inverses[a]
        scale = inverse if taken is None else inverse * taken
        for b in self.code.each(a + 1, count):
            with self._if_used(used, b):
                row = self.rows.row(b)
                lower.row(b)[a] = share = dot(row, pivot, columns) * inverse
                add_multiple(row, -share * scale, pivot, columns)

    def condition(
        self,
        size: Index,
        count: Index,
        span: Callable[[Index], Span],
        weigh: bool,
        used: Pointer | None = None,
        outliers: OutlierCode | None = None,
    ) -> tuple[Value, Value]:
        """The Kalman update. The first `size` rows are measurements, and the others the states.

        `rest` has the innovations and then zeros, where it is left with minus the mean's shift.
        `lower` ends with the new root. If it is to `weigh`, it returns the log likelihood and the
        normalised square of the innovation.
        """
        code, rest, lower = self.code, self.rest, self.lower
        weighed = Weighed(code, rest.lanes, is_wanted=weigh)
        for a in code.each(0, size):
            with self._if_used(used, a):
                self._measure(lower, a, span(a))
                white, taken = rest[a] * self.inverses[a], None
                if outliers:
                    weight = outliers.weigh(a, rest[a], lower.row(a)[a])
                    white, taken = weight.white, 1 - weight.kept.call("sqrt")
                    weighed.add_weight(weight)
                else:
                    weighed.add(white, lower.row(a)[a])
                self._project(lower, a, count, span(a), used, taken)
                for b in code.each(a + 1, count):
                    with self._if_used(used, b):
                        rest[b] = (-white).fma(lower.row(b)[a], rest[b])
        for a in code.each(size, count):
            self._measure(lower, a, span(a))
            self._project(lower, a, count, span(a), None)
        return weighed.totals()


class InTurn:
    """The Kalman update for one reading whose noise is its own, on a lower triangular root.

    Givens rotations gather the reading's row into one column, which is then the gain.
    """

    def __init__(self, memory: Memory, states: int) -> None:
        self.code, self.states = memory.code, states
        self.row, self.shift = memory.take(states), memory.take(states)
        self.cosines, self.sines = memory.take(states), memory.take(states)

    @staticmethod
    def cells(states: int) -> int:
        return 4 * states

    def update(self, root: Cells, right: Index, noise: Value, pull: Value) -> None:
        """`row` is the Jacobian times the root, up to the column `right`, and `noise` a variance.

        `shift` gains the covariance of the states and the reading, times the `pull`.
        """
        code = self.code
        square, length = Variable(noise), Variable(noise.call("sqrt"))
        for back in code.each(0, right):
            c = right - 1 - back
            entry, shorter = self.row[c], length.get()
            square.set(entry.fma(entry, square.get()))
            length.set(square.get().call("sqrt"))
            inverse, is_idle = 1 / length.get(), entry.equals(0)
            self.cosines[c] = is_idle.select(1, shorter * inverse)
            self.sines[c] = is_idle.select(0, entry * inverse)
        factor = pull * length.get()
        for a in code.each(0, self.states):
            row, gain = root.row(a), Variable(code.of(0, F64, root.lanes))
            end = (a + 1).at_most(right)
            for back in code.each(0, end):
                c = end - 1 - back
                entry, cosine, sine = row[c], self.cosines[c], self.sines[c]
                row[c] = (-sine).fma(gain.get(), cosine * entry)
                gain.set(cosine.fma(gain.get(), sine * entry))
            self.shift[a] = gain.get().fma(factor, self.shift[a])
