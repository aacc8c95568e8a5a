"""A filter's percentiles, from counts of its errors in narrow bins.

A bin is the first 16 bits of an error as a double, so the bins are 1.6% to 3.1% wide, cover every
size, and are the same in every block. Only those in use are kept, so memory hardly grows with the
runs. Within a bin the errors are taken to be evenly spread.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gpbounds.arrays import Array
from gpbounds.experiment.sums import GROUPS
from gpbounds.models.components import Named, components, state_space

SHIFT, BINS = 47, 2**16
LARGEST = 1e300  # stands for the error of a filter that has diverged
SPREAD = 1.96  # standard errors, over which the slope of the distribution is taken
FEWEST_BEYOND = 10  # runs


def error_lengths(model: Named, mean: Array, truth: Array) -> Iterator[Array]:
    """Yield the length of each component's error, (steps + 1, runs)."""
    with np.errstate(all="ignore"):
        squares = state_space(model).errors(mean, truth, axis=1).swapaxes(0, 1) ** 2
        lengths = (np.sqrt(squares[members].sum(0)) for members in components(model).values())
        yield from (np.where(own < LARGEST, own, LARGEST) for own in lengths)


def _count_bins(bins: Array) -> csr_array:
    """How often each bin occurs in each row."""
    bins = np.sort(bins, axis=1)
    new = np.ones(bins.shape, bool)
    new[:, 1:] = bins[:, 1:] != bins[:, :-1]
    firsts = np.flatnonzero(new)
    ends = np.append(0, new.sum(1).cumsum())
    counts = np.diff(firsts, append=bins.size).astype(np.int64)
    return csr_array((counts, bins.take(firsts).astype(np.int32), ends), (len(bins), BINS))


class Counts(NamedTuple):
    """How many errors of one component lie in each bin."""

    steps: csr_array  # (steps + 1, bins)
    groups: csr_array  # (groups of runs, bins), over the steps from 1

    @classmethod
    def of(cls, lengths: Array, first_run: int) -> "Counts":
        bins = (lengths.view(np.int64) >> SHIFT).astype(np.int32)
        runs = np.arange(lengths.shape[1])
        grouping = csr_array(
            (np.ones_like(runs), ((first_run + runs) % GROUPS, runs)), (GROUPS, len(runs))
        )
        groups = grouping @ _count_bins(bins[1:].T)
        groups.sort_indices()
        return cls(_count_bins(bins), groups)

    def plus(self, other: "Counts") -> "Counts":
        return Counts(self.steps + other.steps, self.groups + other.groups)

    def arrays(self) -> dict[str, Array]:
        parts = "data", "indices", "indptr"
        return {f"{n} {p}": getattr(own, p) for n, own in self._asdict().items() for p in parts}

    @classmethod
    def saved(cls, arrays: Mapping[str, Any], prefix: str) -> "Counts":
        matrices = []
        for name in cls._fields:
            parts = [arrays[f"{prefix}{name} {part}"] for part in ("data", "indices", "indptr")]
            matrix = csr_array(tuple(parts), (len(parts[2]) - 1, BINS))
            matrix.check_format(full_check=True)
            matrices.append(matrix)
        return cls(*matrices)

    def percentile(self, level: float) -> tuple[Array, Array]:
        """The values and standard errors at each step, and then over the whole run.

        The standard error is Woodruff's: that of the share below the value, over the density.
        """
        runs = self.steps[[0]].sum()
        whole = csr_array(np.ones((1, GROUPS), int)) @ self.groups
        whole.sort_indices()
        value = _quantiles(whole, level)
        last = (value.clip(max=LARGEST).view(np.int64) >> SHIFT)[0]
        sizes = self.groups.sum(1)
        below = self.groups[:, : last + 1].sum(1)
        used = np.count_nonzero(sizes)
        with np.errstate(all="ignore"):
            residuals = below - sizes * below.sum() / sizes.sum()
            of_whole = np.sqrt(used / (used - 1) * (residuals**2).sum()) / sizes.sum()
            of_step = np.sqrt(level * (1 - level) / runs) if runs > 1 else np.nan
            errors = [_error(self.steps, level, of_step), _error(whole, level, of_whole)]
        return np.append(_quantiles(self.steps, level), value), np.concatenate(errors)


def _quantiles(counts: csr_array, level: float) -> Array:
    """The quantile of the errors that each row counts."""
    totals = np.append(0, counts.data.cumsum())
    starts, stops = totals[counts.indptr[:-1]], totals[counts.indptr[1:]]
    rank = starts + (level * (stops - starts)).clip(0.5, stops - starts - 0.5)
    place = np.searchsorted(totals, rank) - 1
    bins = counts.indices[place].astype(np.int64)
    low, high = ((edge << SHIFT).view(float) for edge in (bins, bins + 1))
    interpolated = low + (high - low) * (rank - totals[place]) / counts.data[place]
    return np.where(bins == 0, 0, np.where(high > LARGEST, np.inf, interpolated))


def _error(counts: csr_array, level: float, of_share: float) -> Array:
    if not np.isfinite(of_share):
        return np.full(counts.shape[0], np.nan)
    low, high = max(0, level - SPREAD * of_share), min(1, level + SPREAD * of_share)
    return (_quantiles(counts, high) - _quantiles(counts, low)) * of_share / ((high - low) or 1)


def runs_needed(percentile: float) -> int:
    return int(np.ceil(FEWEST_BEYOND * 100 / min(percentile, 100 - percentile) - 1e-6))
