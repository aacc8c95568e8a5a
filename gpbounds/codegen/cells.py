"""Small matrices whose entries are vectors, with a lane for each of several runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.ir import F64, Code, Pointer, Value
from gpbounds.codegen.native import register_bits

Index: TypeAlias = Value | int  # A Python integer is known when the code is written.
FIRST_CACHE = 32 * 2**10  # bytes


@dataclass(frozen=True)
class Cells:
    start: Pointer
    width: Index  # of a row
    lanes: int

    def row(self, a: Index) -> "Cells":
        return self.after(self.width * a)

    def after(self, count: Index) -> "Cells":
        return replace(self, start=self.start + count * self.lanes)

    def __getitem__(self, c: Index) -> Value:
        return self.start.load(c * self.lanes, self.lanes)

    def __setitem__(self, c: Index, value: Any) -> None:
        known = value if isinstance(value, Value) else self.start.code.of(value, F64)
        self.start.store(c * self.lanes, known.spread(self.lanes))


class Memory:
    """Hands out cells: from an array that the caller passes, or from the stack if loops are
    unrolled, so that they can live in registers."""

    def __init__(self, code: Code, lanes: int) -> None:
        self.code, self.lanes, self._free = code, lanes, Cells(code.array(F64), 1, lanes)

    def take(self, rows: Index, width: Index = 1) -> Cells:
        if self.code.unrolled and isinstance(count := rows * width, int):
            return Cells(self.code.scratch(F64, max(1, count) * self.lanes), width, self.lanes)
        cells = replace(self._free, width=width)
        self._free = self._free.after(rows * width)
        return cells


class IndexTable:
    """Whole numbers that are part of the code, and that a loop may look up."""

    def __init__(self, code: Code, numbers: Sequence[int]) -> None:
        self._numbers, self._stored = numbers, code.constants(numbers)

    def __getitem__(self, i: Index) -> Index:
        return self._numbers[i] if isinstance(i, int) else self._stored.load(i)


def aligned(count: int, dtype: Any = float) -> Array:
    """Zeros that start on a cache line."""
    memory: Array = np.zeros(count + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + count]


def register_lanes() -> int:
    """The doubles in one register."""
    return register_bits() // 64


def lanes_for(runs: int, cells: int) -> int:
    """Several registers at once hide the waits between operations, while the cells stay cached."""
    lanes = register_lanes()
    while lanes < min(runs, 16) and 8 * lanes * cells <= FIRST_CACHE:
        lanes *= 2
    return lanes
