"""Random numbers for a range of runs."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.compiled.philox import fill_gaussian, fill_normal, fill_uniform


@dataclass
class Stream:
    """Draws for the runs from `first_run` on. Each purpose has a stream independent of the rest."""

    key: Array
    first_run: int
    draws: int = 0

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

    def normal(self, size: int, runs: int, points: int, dtype: DTypeLike = np.float64) -> Array:
        out = np.empty((size, runs, points), dtype)
        fill_normal(out, self.key, self.first_run, self.draws)
        self.draws += size
        return out

    def gaussian(self, root: Array, mean: Array, runs: int, points: int, dtype: DTypeLike) -> Array:
        out = np.empty((len(mean), runs, points), dtype)
        fill_gaussian(out, root, mean, self.key, self.first_run, self.draws)
        self.draws += root.shape[1]
        return out

    def uniform(self, runs: int, points: int) -> Array:
        out = np.empty((runs, points))
        fill_uniform(out, self.key, self.first_run, self.draws)
        self.draws += 1
        return out
