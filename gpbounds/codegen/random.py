"""Random numbers: Philox4x32-10 (Salmon et al. 2011) and xoshiro128++ (Blackman and Vigna 2021).

Philox's counter is (position in the row, run, draw, 0), so a run's numbers do not depend on which
other runs are drawn beside it. The cheaper xoshiro moves particles, from a state that Philox gives.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.elementary import normal_log, series
from gpbounds.codegen.ir import F32, F64, I32, I64, KINDS, Code, Pointer, Value, Variable
from gpbounds.codegen.lanes import vectors
from gpbounds.codegen.native import native

LANES = 16
LONG_ROW = 32  # points, from which a row fills vectors by itself
LOW = 2**32 - 1


def philox(counter: Sequence[Any], key: Sequence[Value]) -> list[Value]:
    """Four random 32-bit words from a counter of four and a key of two."""
    # In 64 bits, whose upper halves are ignored: vector units multiply them without shuffling.
    (a, b, c, d), (key0, key1) = key[0].code.alike(*counter), key
    for _ in range(10):
        first, second = (a & LOW) * 0xD2511F53, (c & LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ key0, second, (first >> 32) ^ d ^ key1, first
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    return [word.to(I32) for word in (a, b, c, d)]


class Xoshiro:
    """A generator in each lane."""

    def __init__(self, state: Sequence[Value]) -> None:
        self._state = [Variable(word) for word in state]

    def next(self) -> Value:
        a, b, c, d = (word.get() for word in self._state)
        output = (a + d).call("fshl", a + d, 7) + a
        c, d = c ^ a, d ^ b
        after = a ^ d, b ^ c, c ^ (b << 9), d.call("fshl", d, 11)
        for word, value in zip(self._state, after, strict=True):
            word.set(value)
        return output


def uniform(word: Value, real: str) -> Value:
    return (word.to(real, signed=False) + 0.5) * 2.0**-32


def box_muller(radial: Value, angular: Value) -> tuple[Value, Value]:
    """Two normals in single precision from two words; they reach 6.7 standard deviations."""
    radius = (normal_log(uniform(radial, F32)) * -2).call("sqrt")
    angle = angular.to(F32) * (math.pi * 2.0**-32)
    sine = angle * series(angle * angle, [(-1) ** n / math.factorial(2 * n + 1) for n in range(6)])
    cosine = series(angle * angle, [(-1) ** n / math.factorial(2 * n) for n in range(7)])
    # The angle covers the right half of the circle, and its last bit picks the half.
    return radius * sine, (angular & 1).equals(0).select(-radius, radius) * cosine


def _write_fill(code: Code, real: str, normal: bool, across: bool, used: int) -> None:
    """Vectors go `across` the runs, or else along the points. Each counter gives `used` points."""
    out, counters = code.array(real, 3), code.array(I64)
    draws, runs, points, first_run, *key = code.integers(6)

    def four(position: Value, run: Value, draw: Value) -> list[Value]:
        words = philox([position, run + first_run, counters.load(draw), 0], key)
        if not normal:
            return [uniform(word, F64) for word in words]
        return [*box_muller(*words[:2]), *box_muller(*words[2:])]

    with code.loop(0, draws) as draw:
        if across:
            with code.loop(0, points, 4) as point, vectors(code, runs, LANES) as part:
                values = four(point >> 2, code.counting(I64, LANES) + part.start, draw)
                for i, value in enumerate(values[:used]):
                    with code.when(point + i < points):
                        part.store([out[draw][point + i]], [value])
        else:
            with code.loop(0, runs) as run, vectors(code, points, 4 * LANES) as part:
                a, b, c, d = four(code.counting(I64, LANES) + (part.start >> 2), run, draw)
                both = range(2 * LANES)
                order = [i // 4 + i % 4 * LANES for i in range(4 * LANES)]
                part.store(
                    [out[draw][run]], [a.shuffle(both, b).shuffle(order, c.shuffle(both, d))]
                )


def fill(out: Array, key: Array, first_run: int, counters: Array, normal: bool) -> None:
    """Fill (draws, runs, points) with standard normals, or with doubles between 0 and 1.

    `counters` has the number of each draw. Either its runs or its points are contiguous.
    """
    draws, runs, points = out.shape
    by_runs = points == 1 or out.strides[2] != out.itemsize
    across = by_runs or points <= LONG_ROW
    target = out.swapaxes(1, 2) if by_runs else out
    if across and not by_runs:
        target = np.empty((draws, points, runs), out.dtype)
    loop = native(_write_fill, KINDS[out.dtype], normal, across, 1 if points == 1 else 4)
    loop(target, counters.astype(np.int64, copy=False), draws, runs, points, first_run, *key)
    if across and not by_runs:
        out[...] = target.swapaxes(1, 2)


def quick_normals(
    row: Pointer, points: Value, run: Value, draw: Value, key: Sequence[Value]
) -> None:
    """Fill a row from xoshiro generators of its own, up to the next multiple of 2 * LANES."""
    generators = Xoshiro(philox([row.code.counting(I64, LANES), run, draw, 1], key))
    with row.code.loop(0, points, 2 * LANES) as start:
        first, second = box_muller(generators.next(), generators.next())
        row.store(start, first)
        row.store(start + LANES, second)


def _write_quick_fill(code: Code, real: str) -> None:
    out, row = code.array(real, 3), code.array(real)
    draws, runs, points, first_run, first_draw, *key = code.integers(7)
    with code.loop(0, draws) as draw, code.loop(0, runs) as run:
        quick_normals(row, points, run + first_run, draw + first_draw, key)
        out[draw][run].copy_from(row, points)


def quick_fill(out: Array, key: Array, first_run: int, first_draw: int) -> None:
    """Fill (draws, runs, points) with the normals that `quick_normals` gives."""
    row = np.empty(out.shape[2] + 2 * LANES, out.dtype)
    native(_write_quick_fill, KINDS[out.dtype])(out, row, *out.shape, first_run, first_draw, *key)
