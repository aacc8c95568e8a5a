"""Readings that a log has and a model does without: repeats, saturated ones, and bad stretches."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array


def repeats(y: Array) -> Array:
    """Return whether each reading of y (steps, ...) equals the last one that was there before."""
    steps = np.arange(len(y)).reshape(-1, *[1] * (y.ndim - 1))
    latest = np.maximum.accumulate(np.where(np.isnan(y), 0, steps), axis=0)
    is_repeat = np.zeros(y.shape, bool)
    is_repeat[1:] = y[1:] == np.take_along_axis(y, latest[:-1], 0)
    return is_repeat


class Unused(NamedTuple):
    held: Mapping[tuple[int, ...], int]  # places in y that repeat together, and their usual steps
    silent: Sequence[tuple[Sequence[int], Array]]  # places, and whether each step from 1 is bad
    limits: Sequence[tuple[Sequence[int], float, float]]  # places, which are good between the two

    def _in_stretches(self, steps: int, size: int) -> Array:
        is_bad = np.zeros((steps, size), bool)
        for places, inside in self.silent:
            is_bad[: len(inside), list(places)] |= inside[:steps, None]
        return is_bad

    def dropped_from(self, y: Array) -> Array:
        """Return y (steps, size, runs) with NaN in their place."""
        is_unused = np.repeat(self._in_stretches(*y.shape[:2])[..., None], y.shape[2], axis=2)
        for places in map(list, self.held):
            is_unused[:, places] |= repeats(y[:, places]).all(1, keepdims=True)
        for own, low, high in self.limits:
            is_unused[:, own] |= (y[:, own] <= low) | (y[:, own] >= high)
        return np.where(is_unused, np.nan, y)

    def heard(self, steps: int, size: int) -> Array:
        """Return the readings that a simulation has, (steps, size)."""
        heard = ~self._in_stretches(steps, size)
        for places, every in self.held.items():
            heard[:, list(places)] &= (np.arange(steps) % every == 0)[:, None]
        return heard
