"""The extended Kalman filter over whole runs: in one compiled loop if the model allows it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import aligned, lanes_for
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import GROUPS
from gpbounds.codegen.terms import Program, affordable, formula_for
from gpbounds.compiled.stream import Stream
from gpbounds.filtering.estimates import Estimates, Innovations
from gpbounds.filtering.kalman import Belief, Linearisation, beliefs, collected, tangent
from gpbounds.filtering.kalman_loop import Wanted, working_cells, write_filter
from gpbounds.filtering.roots import triangular
from gpbounds.filtering.scoring import Components, scores
from gpbounds.filtering.sparsity import Linearised, linearised
from gpbounds.models.model import Model, possible_readings
from gpbounds.models.simulation import Observations

CHUNK_NUMBERS = 2**17  # in the tables of several models, for the steps that are taken at once


class Compiled(NamedTuple):
    shape: Linearised
    moving: Program
    seeing: Program


@lru_cache(maxsize=8)
def compiled_form(model: Model, steps: int) -> Compiled | None:
    if not (model.compiled and (found := formula_for(linearised, model))):
        return None
    return Compiled(*found) if affordable(steps, *found[1:]) else None


def _starts(model: Model, shape: Linearised, means: Array) -> Array:
    """What the loop keeps of each run at step 0, (2 + states, states, runs)."""
    root = triangular(model.prior.root[list(shape.order), :, None])
    spreads = np.concatenate([(root**2).sum(1)[None], root])
    return np.concatenate([means[None], np.repeat(spreads, means.shape[1], axis=2)])


def _padded(values: Array, lanes: int) -> Array:
    """With the last run repeated, to fill the last vector."""
    runs = values.shape[-1]
    return values.take(np.arange(runs + -runs % lanes).clip(max=runs - 1), -1)


class _Loop:
    """The compiled filter, and the beliefs that it has reached."""

    def __init__(
        self, shape: Linearised, wanted: Wanted, gate: float | None, starts: Array
    ) -> None:
        (rows, states, self.runs), wanted = starts.shape, wanted._replace(gated=bool(gate))
        self.lanes = lanes = lanes_for(self.runs, (cells := working_cells(shape, wanted)) // 4)
        vectors = np.moveaxis(_padded(starts, lanes).reshape(rows, states, -1, lanes), 2, 0)
        self.kept = aligned(vectors.size).reshape(vectors.shape)
        self.kept[:], self.gate = vectors, np.array([gate or np.inf], float)
        self.cells, self.native = aligned(cells * lanes), native(write_filter, shape, wanted, lanes)

    def advance(self, tables: Sequence[Array], y: Array, *arrays: object) -> int:
        kept, used = self.kept, np.ones(y.shape[1] + self.kept.shape[2], np.int64)
        given = *tables, self.gate, kept.reshape(len(kept), -1), np.ascontiguousarray(y), used
        return self.native(self.cells, *given, *arrays, len(y), self.runs)

    @property
    def odd(self) -> Array:
        return ~np.isfinite(self.kept[:, :2]).all((1, 2)).ravel()[: self.runs]


@dataclass(frozen=True, eq=False)
class KalmanPass:
    """A run that is not finite in the loop is done again step by step. There the functions say
    what is wrong, and differences may stand in for a derivative that does not exist."""

    model: Model
    linearise: Linearisation = tangent
    compiled: Compiled | None = None
    gate: float | None = None

    @classmethod
    def extended(cls, model: Model, steps: int, gate: float | None = None) -> "KalmanPass":
        return cls(model, tangent, compiled_form(model, steps), gate)

    def _loop(self, data: Observations, wanted: Wanted, *arrays: object) -> tuple[Array, Array]:
        """Returns the last means, and which runs are odd."""
        assert self.compiled
        shape, *programs = self.compiled
        loop = _Loop(shape, wanted, self.gate, _starts(self.model, shape, data.start))
        broken = loop.advance([p.rows(1, len(data.y)) for p in programs], data.y, *arrays)
        odd = loop.odd | bool(wanted.scores and broken)
        return np.hstack(list(loop.kept[:, 0]))[:, : loop.runs], odd

    def beliefs(self, data: Observations) -> Iterator[Belief]:
        return beliefs(self.model, self.linearise, data, self.gate)

    def __call__(self, data: Observations, rng: Stream | None = None) -> Estimates:
        if not self.compiled:
            return collected(self.model, data, self.beliefs(data))
        found, innovations = Estimates.from_prior(self.model, data), Innovations.like(data.y)
        weighed = np.zeros((len(data.y), 2, data.y.shape[2]))
        arrays = found.mean[1:], found.cov[1:], *innovations[:2], weighed
        odd = self._loop(data, Wanted(everything=True), *arrays)[1]
        innovations = innovations._replace(squares=weighed[:, 1])
        found = replace(found, log_likelihood=weighed[:, 0], innovations=innovations)
        if odd.any():
            again = replace(self, compiled=None)(data.of_runs(odd))
            for whole, part in zip(found.arrays, again.arrays, strict=True):
                whole[..., odd] = part
        return found

    def moments(self, data: Observations) -> tuple[Array, Array]:
        """The means and variances, (steps + 1, states, runs), without room for covariances."""
        mean, variances = np.empty((2, len(data.y) + 1, *data.start.shape))
        mean[0], variances[0] = data.start, np.diag(self.model.prior.cov)[:, None]
        odd, unused = np.ones(mean.shape[2], bool), [mean] * 3
        if self.compiled:
            odd = self._loop(
                data, Wanted(variances=True), mean[1:], variances[1:, :, None], *unused
            )[1]
        steps = self.beliefs(data.of_runs(odd)) if odd.any() else ()
        for k, belief in enumerate(steps, 1):
            mean[k][:, odd] = belief.mean
            variances[k][:, odd] = np.einsum("acr,acr->ar", belief.root, belief.root)
        return mean, variances

    def scored(self, data: Observations, truth: Array, means: bool) -> tuple[Array, Array] | None:
        """The sums of `scores`, and the means: all, or only the last. None if any run is odd."""
        parts, (steps, _, runs) = Components.of(self.model), data.y.shape
        sums, mean = (
            np.zeros((steps + 1, parts.rows, GROUPS)),
            np.empty_like(truth[: steps * means + 1]),
        )
        arrays = mean[means:], mean[:, None], *[mean] * 3, truth[1:], sums[1:], GROUPS - 1
        mean[0] = data.start
        mean[-1], odd = self._loop(data, Wanted(means, scores=parts), *arrays)
        prior = np.broadcast_to(self.model.prior.cov[..., None], (1, len(mean[0]), *mean[0].shape))
        sums[:1, :, :runs] = scores(parts, data.start[None], prior, truth[:1])[0]
        return None if odd.any() else (sums[..., :runs], mean)


def _tables(programs: Sequence[Program], first: int, count: int, lanes: int) -> Array:
    """The numbers of some steps, (count, numbers, runs)."""
    rows = 1 if all(program.steady for program in programs) else count
    table = _padded(np.stack([program.rows(first, rows) for program in programs], -1), lanes)
    return np.broadcast_to(table, (count, *table.shape[1:]))


def log_likelihoods(passes: Sequence[KalmanPass], y: Array) -> Array:
    """Of each step of y (steps, size, 1) under each of several models, (steps, models).

    Models that differ only in their numbers share one pass, with a vector lane for each.
    """
    found, alike = np.full((len(y), len(passes)), np.nan), dict[Any, list[int]]()
    for i, each in enumerate(passes):
        if each.compiled:
            alike.setdefault((each.compiled.shape, each.gate), []).append(i)
    for (shape, gate), members in alike.items():
        models = [passes[i].model for i in members]
        _, *programs = zip(*(passes[i].compiled or () for i in members), strict=True)
        starts = np.concatenate([_starts(m, shape, m.prior.mean[:, None]) for m in models], axis=2)
        loop = _Loop(shape, Wanted(means=False, variants=True), gate, starts)
        weighed = np.zeros((len(y), 2, len(members)))
        width = sum(p.table.shape[1] for own in programs for p in own if not p.steady)
        for first in range(0, len(y), length := 1 + CHUNK_NUMBERS // (1 + width)):
            some, out = y[first : first + length], weighed[first:]
            tables = [_tables(own, first + 1, len(some), loop.lanes) for own in programs]
            loop.advance(tables, some, out, out[:, None], out, out, out)
        found[:, members] = np.where(loop.odd, np.nan, weighed[:, 0])
    for i in np.flatnonzero(np.isnan(found).any(0)).tolist():
        data = Observations(passes[i].model.prior.mean[:, None], y)
        for k, belief in enumerate(passes[i].beliefs(data)):
            found[k, i] = belief.log_likelihood[0]
            if np.isnan(found[k, i]):
                break
    return found


def usual_covariances(model: Model, steps: int, heard: Array) -> Array:
    """A linear model's, (steps + 1, states, states, 1), given the readings `heard`."""
    data = Observations(model.prior.mean[:, None], np.where(heard, 0.0, np.nan)[..., None])
    return KalmanPass.extended(model, steps)(data).cov


def kalman_variances(model: Model, steps: int) -> Array:
    """The least squared errors (steps + 1, states, 1) of a linear Gaussian model without misses."""
    y = np.where(possible_readings(model, steps), 0.0, np.nan)[..., None]
    data = Observations(model.prior.mean[:, None], y)
    return KalmanPass.extended(model, steps).moments(data)[1]
