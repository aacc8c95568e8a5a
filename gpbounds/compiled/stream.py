"""Random numbers for a range of runs."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.codegen.random import fill, quick_fill


@dataclass
class Stream:
    """Draws for the runs from `first_run` on. Each purpose has a stream independent of the rest."""

    key: Array
    first_run: int
    draws: int = 0
    quick: bool = False  # Its normals come from the generator for particles.

    @classmethod
    def of(cls, seed: int, purpose: str = "", first_run: int = 0) -> "Stream":
        sequence = np.random.SeedSequence(seed, spawn_key=[zlib.crc32(purpose.encode())])
        return cls(sequence.generate_state(2), first_run)

    def branch(self, purpose: str) -> "Stream":
        """An independent stream for the same runs."""
        return Stream.of(int(self.key.view(np.uint64)[0]), purpose, self.first_run)

    def generator(self, run: int) -> np.random.Generator:
        """NumPy's own, for one of the runs: for draws whose number is itself random."""
        return np.random.default_rng([*self.key.tolist(), self.first_run + run])

    def fill_normal(self, out: Array) -> Array:
        """`out` is (size, runs, points). Its points are contiguous, or its runs if not `quick`."""
        if self.quick:
            quick_fill(out, self.key, self.first_run, self.draws)
        else:
            fill(out, self.key, self.first_run, self.draws + np.arange(len(out)), normal=True)
        self.draws += len(out)
        return out

    def normal(self, size: int, runs: int, points: int, dtype: DTypeLike = np.float64) -> Array:
        return self.fill_normal(np.empty((size, runs, points), dtype))

    def uniform(self, runs: int, points: int) -> Array:
        self.draws += 1
        return self.later(np.array([-1]), runs, points, normal=False)[0]

    def later(self, counts: Array, runs: int, points: int, normal: bool) -> Array:
        """The draws that would come after so many others, (draws, runs, points)."""
        out = np.empty((len(counts), runs, points), np.float32 if normal else float)
        fill(out, self.key, self.first_run, self.draws + counts, normal)
        return out
