"""A `Space` within a generated loop, whose code does not grow with the number of plain rows."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import F64, Code, Value
from gpbounds.spaces import quaternions
from gpbounds.spaces.rotations import Formula, program_of
from gpbounds.spaces.space import Space, Turn

Entry = Callable[[Index], Value]  # loads one number of a point, or one row of an error


class _NoNumbers(NamedTuple):
    code: Code

    def load(self, column: int) -> Value:
        raise AssertionError("A formula of quaternions reads no table.")


def _of_turn(turn: Turn, error: Entry) -> list[Value]:
    return [error(i) for i in range(turn.rows.start, turn.rows.stop)]


class SpaceCode:
    """Writes the code of the methods of the same names in `Space`."""

    def __init__(self, code: Code, space: Space) -> None:
        self.code, self.space = code, space
        self.places = IndexTable(code, space.places)
        self._is_angle = IndexTable(code, [int(i in space.angle_rows) for i in range(space.dim)])

    def place(self, row: Index) -> Index:
        return self.places[row] if self.space.rotations else row

    def _evaluate(self, formula: Formula, *given: Sequence[Value]) -> list[Value]:
        structure = program_of(formula, tuple(map(len, given))).structure
        return Evaluation(structure, F64, _NoNumbers(self.code))([v for own in given for v in own])

    def _wrapped(self, row: Index, error: Value) -> Value:
        if not self.space.angles:
            return error
        is_angle = self._is_angle[row]
        turns = (error * (1 / math.tau)).call("rint") * math.tau
        if isinstance(is_angle, int):
            return error - turns if is_angle else error
        return is_angle.differs(0).select(error - turns, error)

    def subtract(self, out: Cells, a: Entry, b: Entry) -> None:
        for row in self.code.each(0, self.space.dim):
            out[row] = self._wrapped(row, a(self.place(row)) - b(self.place(row)))
        for places, rows in self.space.turns:
            turn = self._evaluate(quaternions.subtract, [*map(a, places)], [*map(b, places)])
            for row, value in enumerate(turn, rows.start):
                out[row] = value

    def errors(self, out: Cells, difference: Cells, estimate: Entry, truth: Entry) -> None:
        """`difference` is the estimate less the truth."""
        for row in self.code.each(0, self.space.dim):
            out[row] = difference[row]
        for turn in self.space.turns:
            x, y, z = _of_turn(turn, difference.__getitem__)
            given = [*map(estimate, turn.places)], [*map(truth, turn.places)]
            parts = self._evaluate(quaternions.tilt_and_heading, *given)
            angle = x.fma(x, y.fma(y, z * z)).call("sqrt")
            for row, value in enumerate([angle, *parts], turn.rows.start):
                out[row] = value

    def add(self, x: Cells, error: Entry) -> None:
        """In place."""
        turned = [
            self._evaluate(quaternions.add, [x[i] for i in turn.places], _of_turn(turn, error))
            for turn in self.space.turns
        ]
        for row in self.code.each(0, self.space.dim):
            x[self.place(row)] += error(row)
        for turn, q in zip(self.space.turns, turned, strict=True):
            for i, value in zip(turn.places, q, strict=True):
                x[i] = value

    def carried(self, root_row: Callable[[int], Cells], width: int, shift: Entry) -> None:
        """In place, on the first `width` columns."""
        for turn in self.space.turns:
            matrix = self._evaluate(quaternions.into_new_axes, _of_turn(turn, shift))
            rows = [root_row(i) for i in range(turn.rows.start, turn.rows.stop)]
            for c in self.code.each(0, width):
                x, y, z = (row[c] for row in rows)
                for i, row in enumerate(rows):
                    row[c] = x.fma(matrix[3 * i], y.fma(matrix[3 * i + 1], z * matrix[3 * i + 2]))
