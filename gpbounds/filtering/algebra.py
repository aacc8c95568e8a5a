"""The Kalman step's algebra, as code for many filters at once.

A covariance is carried as a root, P = L L', which rounding cannot make indefinite. Each row of a
root is a random variable written in independent unit normals, so adding noise and conditioning
are both Gram-Schmidt on rows. The code consists of loops, so its length does not grow with the
matrices.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpbounds.codegen.cells import Cells, Index, Memory
from gpbounds.codegen.elementary import log
from gpbounds.codegen.ir import F64, Pointer, Value, Variable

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


def fill(row: Cells, source: Cells | None, span: Span) -> None:
    """Fill the span of a row with a copy of `source`, or with zeros."""
    for c in row.start.code.each(*span):
        row[c] = source[c] if source else 0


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
                pivot, columns = self.rows.row(a), span(a)
                limit = self.sizes[a] * RESIDUE
                square = dot(pivot, pivot, columns)
                void = (square <= limit) & (limit < math.inf)
                length = square.call("sqrt")
                lower.row(a)[a] = void.select(0, length)
                self.inverses[a] = inverse = void.select(0, 1 / length)
                for b in self.code.each(a + 1, count):
                    with self._if_used(used, b):
                        row = self.rows.row(b)
                        lower.row(b)[a] = share = dot(row, pivot, columns) * inverse
                        add_multiple(row, -share * inverse, pivot, columns)

    def condition(
        self,
        size: Index,
        count: Index,
        span: Callable[[Index], Span],
        weigh: bool,
        used: Pointer | None = None,
    ) -> tuple[Value, Value]:
        """The Kalman update. The first `size` rows are measurements, and the others the states.

        `rest` has the innovations and then zeros, where it is left with minus the mean's shift.
        `lower` ends with the new root. If it is to `weigh`, it returns the log likelihood and the
        normalised square of the innovation.
        """
        code, rest = self.code, self.rest
        self.orthogonalise(self.lower, count, span, used)
        squares, logs = (Variable(code.of(0, F64, rest.lanes)) for _ in range(2))
        for a in code.each(0, size):
            with self._if_used(used, a):
                white, length = rest[a] * self.inverses[a], self.lower.row(a)[a]
                for b in code.each(a + 1, count):
                    with self._if_used(used, b):
                        rest[b] = (-white).fma(self.lower.row(b)[a], rest[b])
                if weigh:
                    squares.set(white.fma(white, squares.get()))
                    width = length.equals(0).select(1, length * math.sqrt(math.tau))
                    logs.set(logs.get() + log(width))
        return squares.get() * -0.5 - logs.get(), squares.get()
