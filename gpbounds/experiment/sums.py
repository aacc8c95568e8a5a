"""Sums over runs, kept by group for the standard errors.

Run r belongs to group r mod 32. A figure is computed from all runs and again without each group,
and the spread of those versions gives its standard error (the jackknife). This holds for bounds,
which are no plain averages, as it does for errors, and it takes no more memory for more runs.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.protocol import Terms
from gpbounds.codegen.scan import GROUPS as GROUPS


class Source(NamedTuple):
    """Where a set of sums comes from: an "estimator", "on the walk", "each run", or a "bound"."""

    kind: str
    name: str

    @property
    def who(self) -> str:
        return f"{self.name} on the fixed walk" if self.kind == "on the walk" else self.name


def by_group(terms: Terms) -> dict[str, Array]:
    """Fold the last axis, of consecutive runs, onto at most GROUPS sums."""
    folded = {}
    for name, term in terms.items():
        total = term[..., :GROUPS].astype(float, copy=term.shape[-1] > GROUPS)
        for start in range(GROUPS, term.shape[-1], GROUPS):
            part = term[..., start : start + GROUPS]
            total[..., : part.shape[-1]] += part
        folded[name] = total
    return folded


@dataclass
class Sums:
    """One source's terms over `runs` runs."""

    runs: int = 0
    totals: dict[str, Array] = field(default_factory=dict)

    def add(self, runs: range, folded: Terms) -> None:
        """It may keep the arrays that it is given, and change them."""
        self.runs += len(runs)
        for name, part in folded.items():
            whole = part.shape[-1] == GROUPS and not runs.start % GROUPS
            plain = part.flags.writeable and part.dtype == float and part.strides[-1] == 8
            if name not in self.totals and whole and plain:
                self.totals[name] = part
                continue
            if name not in self.totals:
                self.totals[name] = np.zeros((*part.shape[:-1], GROUPS))
            groups = (runs.start + np.arange(part.shape[-1])) % GROUPS
            if groups[0] == 0:  # A slice is quicker.
                self.totals[name][..., : len(groups)] += part
            else:
                self.totals[name][..., groups] += part

    def means(self) -> dict[str, Array]:
        """Versions along the last axis: of all runs, then without each group."""
        counts = np.array([len(range(g, self.runs, GROUPS)) for g in range(min(GROUPS, self.runs))])
        means = {}
        for name, totals in self.totals.items():
            parts = totals[..., : len(counts)]
            total = np.einsum("...g->...", parts)[..., None]
            versions = np.empty((*parts.shape[:-1], 1 + len(counts)))
            versions[..., :1] = total
            np.subtract(total, parts if self.runs > 1 else 0, out=versions[..., 1:])
            versions /= np.append(self.runs, (self.runs - counts).clip(1))
            means[name] = versions
        return means


def value_and_error(versions: Array) -> tuple[Array, Array]:
    """The error is zero for an exact figure, and NaN where a single run leaves it unknown."""
    value = versions[..., 0]
    groups = versions.shape[-1] - 1
    if groups < 2:
        return value, np.full_like(value, np.nan if groups else 0)
    others = versions[..., 1:] - np.einsum("...g->...", versions[..., 1:])[..., None] / groups
    error = np.sqrt((groups - 1) / groups * np.einsum("...g,...g->...", others, others))
    return value, np.where(error < 1e-13 * np.abs(value), 0, error)


def with_whole_run(per_step: Array) -> Array:
    """Append the mean over the steps that have a measurement."""
    return np.concatenate([per_step, per_step[1:].mean(0, keepdims=True)])


def root(squares: Array) -> Array:
    """The root of mean squares at each step, and then over the whole run."""
    squares = with_whole_run(squares)  # a copy
    np.maximum(squares, 0, out=squares)
    return np.sqrt(squares, out=squares)
