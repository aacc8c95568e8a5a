"""The extended Kalman filter over whole runs: in one compiled loop if the model allows it."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import aligned, lanes_for
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import GROUPS
from gpbounds.codegen.terms import Program, affordable, formula_for
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.steered import steered
from gpbounds.filtering.estimates import Estimates, Innovations
from gpbounds.filtering.gate import Gate, gate_numbers
from gpbounds.filtering.kalman import (
    KalmanBelief,
    KalmanStep,
    Linearisation,
    Start,
    beliefs,
    collect,
    empty_trail,
    tangent,
)
from gpbounds.filtering.kalman_loop import Wanted, working_cells, write_filter
from gpbounds.filtering.robust import Robust
from gpbounds.filtering.roots import triangular
from gpbounds.filtering.scoring import Components, scores
from gpbounds.filtering.sparsity import Linearised, linearised
from gpbounds.models.model import Model, possible_readings
from gpbounds.models.simulation import Observations


class Compiled(NamedTuple):
    shape: Linearised
    moving: Program
    seeing: Program


@lru_cache(maxsize=8)
def compiled_form(model: Model, steps: int) -> Compiled | None:
    formula = formula_for(linearised, model) if model.compiled else None
    if not formula:
        return None
    form = Compiled(*formula)
    return form if affordable(steps, form.moving, form.seeing) else None


def kept_at_start(model: Model, shape: Linearised, means: Array, start: Start) -> Array:
    """Return what the loop keeps of each run, before it has seen any outlier."""
    root = (model.prior.root if start.root is None else start.root)[list(shape.order), :, None]
    # A root that the loop itself has left is taken up to the last digit.
    if start.root is None or np.triu(root[..., 0], 1).any():
        root = triangular(root)
    rest = np.concatenate([(root**2).sum(1), root, [0]], axis=None)
    return np.concatenate([means, np.repeat(rest[:, None], means.shape[1], axis=1)])


def padded(values: Array, lanes: int) -> Array:
    """Repeat the last run, to fill the last vector."""
    runs = values.shape[-1]
    return values.take(np.arange(runs + -runs % lanes).clip(max=runs - 1), -1)


class Outputs(NamedTuple):
    """The arrays that the loop writes to, from step 1. It needs those that are `Wanted`."""

    means: Array = np.empty((0, 0, 0))  # (steps, states, runs)
    spreads: Array = np.empty((0, 0, 0, 0))  # covariances, or variances (steps, states, 1, runs)
    innovations: Array = np.empty((0, 0, 0))  # (steps, size, runs)
    deviations: Array = np.empty((0, 0, 0))  # of the innovations
    weighed: Array = np.empty((0, 0, 0))  # (steps, 2, runs): the log likelihood, and e' inv(S) e
    roots: Array = np.empty((0, 0, 0, 0))  # (steps, states, states, runs)
    shifts: Array = np.empty((0, 0, 0))  # (steps, states, runs)
    levels: Array = np.empty((0, 0))  # (steps, runs): as `Trail.kicks`
    widths: Array = np.empty((0, 0, 0, 0))  # (steps, 2, size, runs): for `Robust.equivalent`
    scoring: tuple[object, ...] = ()  # the arguments of `Scoring`


class RunningFilter:
    """The compiled filter, and the beliefs that it has reached."""

    def __init__(
        self,
        shape: Linearised,
        wanted: Wanted,
        gate: Gate | None,
        starts: Array,
        robust: Sequence[Robust] = (),
        lanes: int | None = None,
    ) -> None:
        """`robust` has one for all runs, or one for each. The `lanes` usually suit the runs."""
        rows, self.runs = starts.shape
        self.space = shape.states
        wanted = wanted._replace(gated=bool(gate))
        if robust:
            wanted = wanted._replace(outliers=robust[0].in_readings, kicks=robust[0].in_motion)
        cells = working_cells(shape, wanted)
        if lanes is None:
            lanes = 1 if self.runs == 1 else lanes_for(self.runs, cells // 4)
        self.lanes = lanes
        vectors = np.moveaxis(padded(starts, lanes).reshape(rows, -1, lanes), 1, 0)
        self.kept = aligned(vectors.size).reshape(vectors.shape)
        self.kept[:] = vectors
        self.gate, self.has_bad_score = gate_numbers(gate), False
        self.tails = np.empty((0, 0))
        if robust:
            numbers = np.column_stack([own.numbers for own in robust])
            self.tails = padded(np.broadcast_to(numbers, (len(numbers), self.runs)), lanes)
        self.cells = aligned(cells * lanes)
        self.native = native(write_filter, shape, wanted, lanes)

    def advance(
        self, tables: Sequence[Array], y: Array, outputs: Outputs, shifts: Array | None = None
    ) -> None:
        """Take the steps of y."""
        used = np.ones(y.shape[1] + self.space.dim, np.int64)
        kept = self.kept.reshape(len(self.kept), -1)
        if shifts is None:
            none = np.zeros((self.space.dim, self.runs))
            shifts = np.broadcast_to(none, (len(y), *none.shape))
        inputs = *tables, self.gate, self.tails, kept, np.ascontiguousarray(y), used, shifts
        *arrays, scoring = outputs
        has_bad_score = self.native(self.cells, *inputs, *arrays, *scoring, len(y), self.runs)
        self.has_bad_score = bool(scoring and has_bad_score)

    @property
    def broken(self) -> Array:
        """Whether each run's belief is no longer finite. After such a score, all runs count."""
        moments = self.kept[:, : self.space.size + self.space.dim]
        return ~np.isfinite(moments).all(1).ravel()[: self.runs] | self.has_bad_score

    @property
    def means(self) -> Array:
        return np.hstack(list(self.kept[:, : self.space.size]))[:, : self.runs]

    @property
    def first_root(self) -> Array:
        """That of the first run, with its rows in the loop's order."""
        dim = self.space.dim
        return np.tril(self.kept[0, self.space.size + dim : -1, 0].reshape(dim, dim))


@dataclass(frozen=True, eq=False)
class KalmanPass:
    """A run that is not finite in the loop is done again step by step. There the functions say
    what is wrong, and differences may stand in for a derivative that does not exist."""

    model: Model
    linearise: Linearisation = tangent
    compiled: Compiled | None = None
    gate: Gate | None = None
    leaves_trail: bool = False  # for the smoother
    start: Start = Start()  # noqa: RUF009 (It is immutable.)
    iterations: int = 1
    robust: Robust | None = None  # Without it, outliers count only by their variance.

    @classmethod
    def extended(
        cls, model: Model, steps: int, gate: float | None = None, iterations: int = 1
    ) -> "KalmanPass":
        form = compiled_form(model, steps)
        return cls(model, tangent, form, Gate.of(gate), iterations=iterations)

    @property
    def carries(self) -> bool:
        """As in `KalmanStep`. A single update by a measured rotation must not: it leaves that
        reading's noise, which is in the body's new axes already."""
        is_unscented = self.linearise is not tangent
        return self.iterations > 1 or (is_unscented and not self.model.reading_space.rotations)

    def for_likelihood(self) -> "KalmanPass":
        """Return the pass whose predictions give the likelihood. Only a gate makes it another."""
        if not self.gate or self.gate == self.gate.for_likelihood():
            return self
        return replace(self, gate=self.gate.for_likelihood(), leaves_trail=False)

    def _run_loop(self, data: Observations, wanted: Wanted, outputs: Outputs) -> RunningFilter:
        assert self.compiled
        shape, *programs = self.compiled
        starts = kept_at_start(self.model, shape, data.start, self.start)
        wanted = wanted._replace(iterations=self.iterations)
        loop = RunningFilter(shape, wanted, self.gate, starts, [self.robust] if self.robust else ())
        tables = [program.rows(self.start.k + 1, len(data.y)) for program in programs]
        loop.advance(tables, data.y, outputs, data.shifts)
        return loop

    def beliefs(self, data: Observations) -> Iterator[KalmanBelief]:
        parts = steered(self.model.transition, data.shifts), self.model.measurement, self.linearise
        step = KalmanStep(*parts, self.gate, self.iterations, self.carries, self.robust)
        return beliefs(self.model, step, data, self.start)

    def __call__(self, data: Observations, rng: Stream | None = None) -> Estimates:
        trail = empty_trail(self.model, data, self.start) if self.leaves_trail else None
        if not self.compiled:
            return collect(self.model, data, self.beliefs(data), trail=trail)
        estimates = Estimates.from_prior(self.model, data)
        values, deviations, _ = Innovations.empty(self.model, data.y)
        weighed = np.zeros((len(data.y), 2, data.y.shape[2]))
        outputs = Outputs(estimates.mean[1:], estimates.cov[1:], values, deviations, weighed)
        if trail:
            roots, shifts, levels = (array[1:] for array in trail)
            outputs = outputs._replace(roots=roots, shifts=shifts, levels=levels)
        if self.robust:
            outputs = outputs._replace(widths=np.zeros((len(values), 2, *values.shape[1:])))
        wanted = Wanted(everything=True, trail=self.leaves_trail)
        broken = self._run_loop(data, wanted, outputs).broken
        if self.robust:
            kicked, extra = outputs.widths.swapaxes(0, 1)
            kicked = kicked if self.robust.in_motion else deviations
            deviations = self.robust.equivalent(values, deviations, kicked, extra)
        estimates = replace(
            estimates,
            log_likelihood=weighed[:, 0],
            innovations=Innovations(values, deviations, weighed[:, 1]),
            trail=trail,
        )
        if broken.any():
            again = replace(self, compiled=None)(data.of_runs(broken))
            for whole, part in zip(estimates.arrays, again.arrays, strict=True):
                whole[..., broken] = part
        return estimates

    def moments(self, data: Observations) -> tuple[Array, Array]:
        """The means and the covariances' diagonals, (steps + 1, rows, runs), in little room."""
        mean = np.empty((len(data.y) + 1, *data.start.shape))
        variances = np.empty((len(mean), self.model.space.dim, mean.shape[2]))
        mean[0] = data.start
        variances[0] = np.diag(self.model.prior.cov)[:, None]
        left = np.ones(mean.shape[2], bool)  # the runs that must go step by step
        if self.compiled:
            outputs = Outputs(means=mean[1:], spreads=variances[1:, :, None])
            left = self._run_loop(data, Wanted(variances=True), outputs).broken
        if left.any():
            for k, belief in enumerate(self.beliefs(data.of_runs(left)), 1):
                mean[k][:, left] = belief.mean
                variances[k][:, left] = np.einsum("acr,acr->ar", belief.root, belief.root)
        return mean, variances

    def means_and_misfits(self, data: Observations) -> tuple[Array, Array]:
        """Return the means, and the innovations' normalised squares (steps, runs), if compiled."""
        mean = np.empty((len(data.y) + 1, *data.start.shape))
        mean[0], weighed = data.start, np.zeros((len(data.y), 2, mean.shape[2]))
        self._run_loop(data, Wanted(likelihood=True), Outputs(means=mean[1:], weighed=weighed))
        return mean, weighed[:, 1]

    def last(self, data: Observations) -> tuple[Array, Array]:
        """Return the mean and the root of one run after its last step, in little room."""
        if self.compiled:
            loop = self._run_loop(data, Wanted(means=False), Outputs())
            if not loop.broken.any():
                return loop.means, loop.first_root[np.argsort(self.compiled.shape.order), :, None]
        (belief,) = deque(self.beliefs(data), maxlen=1)
        return belief.mean, belief.root

    def scored(self, data: Observations, truth: Array, means: bool) -> tuple[Array, Array] | None:
        """The sums of `scores`, and the means: all, or only the last. None if a run broke down."""
        parts = Components.of(self.model)
        steps, _, runs = data.y.shape
        sums = np.zeros((steps + 1, parts.rows, GROUPS))
        mean = np.empty_like(truth if means else truth[:1])
        mean[0] = data.start
        outputs = Outputs(means=mean[1:], scoring=(truth[1:], sums[1:], GROUPS - 1))
        loop = self._run_loop(data, Wanted(means=means, scores=parts), outputs)
        mean[-1] = loop.means
        prior = np.broadcast_to(
            self.model.prior.cov[..., None], (1, parts.states, parts.states, runs)
        )
        sums[:1, :, :runs] = scores(parts, data.start[None], prior, truth[:1])[0]
        return None if loop.broken.any() else (sums[..., :runs], mean)


def usual_covariances(model: Model, steps: int, heard: Array) -> Array:
    """Return a linear model's covariances (steps + 1, states, states, 1) for readings `heard`."""
    data = Observations(model.prior.mean[:, None], np.where(heard, 0.0, np.nan)[..., None])
    return KalmanPass.extended(model, steps)(data).cov


def kalman_variances(model: Model, steps: int) -> Array:
    """The least squared errors (steps + 1, states, 1) of a linear Gaussian model without misses."""
    y = np.where(possible_readings(model, steps), 0.0, np.nan)[..., None]
    data = Observations(model.prior.mean[:, None], y)
    return KalmanPass.extended(model, steps).moments(data)[1]
