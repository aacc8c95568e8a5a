"""Going through rows of any length a vector at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from gpbounds.codegen.ir import BOOL, I32, Code, Pointer, Value, Variable

FEW_ROWS = 32  # With more, code for both kinds of vector would take long to compile.


class Part(NamedTuple):
    """The places from `start`, of which the last vector of a row may have fewer than `lanes`."""

    start: Value
    left: Value
    lanes: int

    @property
    def mask(self) -> Value:
        if self.lanes == 1:
            return self.left.code.of(1, BOOL)
        return self.left.code.counting(I32, self.lanes) < self.left.at_most(self.lanes).to(I32)

    def load(self, rows: Sequence[Pointer]) -> list[Value]:
        """Masks are slow on some processors, so only the last vector has one."""
        if self.lanes == 1:
            return [row.load(self.start) for row in rows]
        code, mask = self.left.code, self.mask
        if len(rows) > FEW_ROWS:
            return [row.load(self.start, self.lanes, mask) for row in rows]
        values = [Variable(code.of(0, row.kind, self.lanes)) for row in rows]
        for last in False, True:
            with code.when((self.left < self.lanes).equals(last), rare=last):
                for value, row in zip(values, rows, strict=True):
                    value.set(row.load(self.start, self.lanes, mask if last else None))
        return [value.get() for value in values]

    def store(self, rows: Sequence[Pointer], values: Sequence[Value]) -> None:
        def write(mask: Value | None) -> None:
            for row, value in zip(rows, values, strict=True):
                row.store(self.start, value.spread(self.lanes), mask)

        if self.lanes == 1:
            write(None)
            return
        if len(rows) > FEW_ROWS:
            write(self.mask)
            return
        for last in False, True:
            with self.left.code.when((self.left < self.lanes).equals(last), rare=last):
                write(self.mask if last else None)


@contextmanager
def vectors(code: Code, length: Value, lanes: int) -> Iterator[Part]:
    with code.loop(0, length, lanes) as start:
        yield Part(start, length - start, lanes)
