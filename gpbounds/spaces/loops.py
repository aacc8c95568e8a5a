"""A `Space` within a generated loop, whose code does not grow with the number of plain rows."""

import math

from gpbounds.codegen.cells import Index, IndexTable, Memory
from gpbounds.codegen.ir import Value
from gpbounds.spaces.space import Space


class Subtraction:
    """Writes the code of `Space.subtract`, a row at a time."""

    def __init__(self, memory: Memory, space: Space) -> None:
        is_angle = [int(i in space.angle_rows) for i in range(space.dim)]
        self._is_angle = IndexTable(memory.code, is_angle)

    def row(self, i: Index, a: Value, b: Value) -> Value:
        """Return row i of the error, from the numbers of that row."""
        error, is_angle = a - b, self._is_angle[i]
        turns = (error * (1 / math.tau)).call("rint") * math.tau
        if isinstance(is_angle, int):
            return error - turns if is_angle else error
        return is_angle.differs(0).select(error - turns, error)
