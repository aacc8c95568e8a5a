"""The particle step: weighing, summing up and resampling, with or without the truth in the cloud.

Clouds are (rows, runs, particles). Their first rows are the states.
"""

from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.codegen.cells import aligned
from gpbounds.codegen.ir import KINDS
from gpbounds.codegen.native import native
from gpbounds.codegen.terms import Program, affordable, formula_for, inputs
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import normals_used, terms_of
from gpbounds.distributions.steered import steered
from gpbounds.filtering.particle_loop import PADDING, Stages, write_moments, write_step, write_steps
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations, first_cloud, recentred
from gpbounds.spaces.space import Space

THRESHOLD = 2 / 3  # the effective share of the particles below which they are resampled


class Weighed(NamedTuple):
    """The particles after some steps. With the truth among them, `cov` has only its diagonal."""

    mean: Array  # (steps, states, runs)
    cov: Array  # (steps, states, states, runs)
    effective: Array  # (steps, runs): the effective number of particles
    log_likelihood: Array  # (steps, runs)
    cloud: Array  # what the next step starts from
    # These are of the last step before its resampling, if that was watched.
    moved: Array
    weights: Array  # (runs, particles), normalised
    parents: Array  # (runs, particles): which of `moved` the cloud is made of

    def moments(self, space: Space) -> tuple[Array, Array]:
        """The last mean and covariance, as they are taken in the states' space."""
        if space.is_linear:
            return self.mean[-1], self.cov[-1]
        chart = space.chart(self.moved[: space.size], self.weights)
        shift, cov = weighted_moments(chart.points, self.weights)
        mean = space.add(chart.origin, shift)
        return np.where(np.isnan(self.mean[-1]), np.nan, mean), space.carried_cov(cov, shift)


def _scratch(rows: int, count: int, dtype: DTypeLike) -> Array:
    """Each row starts on a cache line."""
    width = count + -count % 16 + PADDING
    return aligned(rows * width, dtype).reshape(rows, width)


class Weights:
    """The particles' weights in some runs. `hidden` is the truth's place in each, if it has one."""

    def __init__(
        self, runs: int, count: int, dtype: DTypeLike, hidden: Array | None = None
    ) -> None:
        self.logs = np.zeros((runs, count), dtype)
        self.hidden = hidden
        self._totals = np.full(runs, np.log(count))  # the log of each run's sum of the weights

    def _room(self, steps: int, states: int, cloud: Array, moved: Array, watched: bool) -> Weighed:
        runs, count = self.logs.shape
        shapes = (states, runs), (states, states, runs), (runs,), (runs,)
        watching = (np.empty((runs if watched else 0, count), kind) for kind in ("f4", "u4"))
        return Weighed(*(np.empty((steps, *shape)) for shape in shapes), cloud, moved, *watching)  # type: ignore[call-arg]

    def _arguments(
        self, weighed: Weighed, uniforms: Array, threshold: float, spare: int
    ) -> list[object]:
        (steps, states, _), (rows, runs, count) = weighed.mean.shape, weighed.cloud.shape
        dtype = self.logs.dtype
        conditional = self.hidden is not None
        return [
            *(
                steps,
                runs,
                count,
                rows,
                states,
                len(weighed.weights),
                conditional,
                *weighed,
                self.logs,
            ),
            *(self._totals, uniforms, np.array([threshold], float)),
            self.hidden if conditional else np.zeros(runs, np.int64),
            *(_scratch(size, count, dtype) for size in (rows, rows, spare)),
            *(_scratch(1, count + states, kind)[0] for kind in (dtype, "f4", "f8", "u4")),
        ]

    def step(
        self,
        moved: Array,
        log_likelihood: Array,
        states: int,
        uniforms: Array | None = None,
        threshold: float = THRESHOLD,
        watched: bool = False,
        out: Array | None = None,
    ) -> Weighed:
        """Weigh the particles, take the moments of their first `states` rows, and resample.

        `uniforms` (runs, 1) resample systematically, (runs, particles) multinomially, and None not
        at all. A particle that has left a function's domain loses its weight. `out` is room for
        the cloud.
        """
        moved = np.ascontiguousarray(moved, self.logs.dtype)
        runs, count = self.logs.shape
        gain = np.ascontiguousarray(np.broadcast_to(log_likelihood, (runs, count)), moved.dtype)
        multinomial = uniforms is not None and uniforms.shape[1] > 1
        if uniforms is None:
            cloud = moved
            offsets = np.zeros((1, runs))
        else:
            cloud = np.empty_like(moved) if out is None else out
            offsets = uniforms[:, :1].T.copy()
        weighed = self._room(1, states, cloud, moved, watched or multinomial)
        # The loop resamples only systematically, and never at a threshold of zero.
        in_loop = 0 if uniforms is None or multinomial else threshold
        given = self._arguments(weighed, offsets, in_loop, spare=1)
        native(write_step, KINDS[moved.dtype])(*given, gain)
        if uniforms is not None and multinomial:
            return self.redrawn(weighed, uniforms, threshold)
        return weighed

    def redrawn(self, weighed: Weighed, uniforms: Array, threshold: float) -> Weighed:
        """Multinomial resampling, after a step that was watched and did not resample."""
        count = self.logs.shape[1]
        for run in np.flatnonzero(weighed.effective[-1] < threshold * count):
            edges = weighed.weights[run].cumsum(dtype=float)
            parents = np.searchsorted(edges[:-1], np.sort(uniforms[run]) * edges[-1])
            weighed.parents[run] = parents
            weighed.cloud[:, run] = weighed.moved[:, run, parents]
            self.logs[run] = 0
            self._totals[run] = np.log(count)
        return weighed


def weighted_moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    """The mean (states, runs) and the covariance (states, states, runs) under the weights."""
    particles = np.ascontiguousarray(particles)
    states, runs, count = particles.shape
    room = Weights(runs, count, particles.dtype)
    weighed = room._room(1, states, particles, particles, watched=False)  # noqa: SLF001
    weighed = weighed._replace(weights=np.ascontiguousarray(weights, "f4"))
    given = room._arguments(weighed, weighed.effective, threshold=0, spare=1)  # noqa: SLF001
    native(write_moments, KINDS[particles.dtype])(*given)
    return weighed.mean[0], weighed.cov[0]


@lru_cache(maxsize=8)
def _programs(model: Model) -> tuple[Program, Program]:
    """The programs for the next state, from standard normals, and for the log likelihood of y."""
    motion, sensor = model.transition, model.measurement
    x = inputs(len(model.states))
    y = inputs(sensor.size)
    white = inputs(normals_used(motion))
    return (
        Program.of(x + white, terms_of(motion, "draw_terms", x, white)),
        Program.of(y + x, [terms_of(sensor, "density_terms", y, x)]),
    )


class Bootstrap(Weights):
    """The bootstrap filter. With a `truth` (steps + 1, rows, runs) it is the conditional one."""

    def __init__(
        self,
        model: Model,
        data: Observations,
        count: int,
        dtype: DTypeLike,
        rng: Stream,
        threshold: float = THRESHOLD,
        truth: Array | None = None,
    ) -> None:
        states, runs = data.start.shape
        steps = len(data.y)
        self.uniforms = np.ascontiguousarray(rng.branch("resampling").uniform(runs, steps + 1).T)
        # Systematic resampling depends on the order, so the truth's place must be random.
        hidden = None if truth is None else (count * self.uniforms[0]).astype(np.int64)
        super().__init__(runs, count, dtype, hidden)
        self.model, self.motion = model, steered(model.transition, data.shifts)
        self.y = np.ascontiguousarray(data.y)
        self.k = 0
        self.truth = None if truth is None else np.ascontiguousarray(truth)
        self.rng = replace(rng, quick=True)
        self.threshold = threshold
        self.cloud = np.ascontiguousarray(first_cloud(model, runs, count, self.rng, dtype))
        if (data.start != model.prior.mean[:, None]).any():
            self.cloud[:states] = recentred(model, self.cloud[:states], data.start[:, :, None])
        self._hide(self.cloud)
        programs = formula_for(_programs, model) if model.compiled and data.shifts is None else None
        self._programs = programs if programs and affordable(steps, *programs) else None

    def snapshot(self) -> "Bootstrap":
        """A filter that will go on from here just as this one does."""
        other = copy(self)
        vars(other).update({n: copy(vars(self)[n]) for n in ("cloud", "logs", "_totals", "rng")})
        return other

    def _hide(self, cloud: Array) -> None:
        if self.truth is not None:
            cloud[:, np.arange(cloud.shape[1]), self.hidden] = self.truth[self.k, : len(cloud)]

    def _step(self, watched: bool) -> Weighed:
        model, states = self.model, len(self.model.states)
        k = self.k = self.k + 1
        moved = self.motion.sample(self.cloud, k, self.rng)
        self._hide(moved)
        gain = model.measurement.log_density(self.y[k - 1], moved[:states], k)
        uniforms = self.uniforms[k, :, None]
        return self.step(moved, gain, states, uniforms, self.threshold, watched, self.cloud)

    def _steps(self, move: Program, see: Program, steps: int, watched: bool) -> Weighed:
        first = self.k + 1
        states = len(self.cloud)
        rng = self.rng
        moved = np.empty_like(self.cloud) if watched else self.cloud
        weighed = self._room(steps, states, self.cloud, moved, watched)
        culprit = np.empty(1 + 2 * states)
        truth = self.y if self.truth is None else self.truth
        stages = Stages(move.structure, see.structure)
        faulty = native(write_steps, KINDS[self.cloud.dtype], stages)(
            *self._arguments(weighed, self.uniforms[first:], self.threshold, stages.move.inputs),
            *(program.rows(first, steps) for program in (move, see)),
            *(culprit, self.y[first - 1 :], truth[first:], rng.first_run, rng.draws, *rng.key),
        )
        rng.draws += steps * (stages.move.inputs - states)
        if faulty:  # The functions are called there again, and say what is wrong.
            k = self.k + faulty
            before, after = culprit[1:].reshape(2, states, 1, 1)
            self.model.transition.sample(before, k, rng.branch("fault"))
            self.model.measurement.log_density(self.y[k - 1][:, [int(culprit[0])]], after, k)
        self.k += steps
        return weighed

    def advance(self, steps: int, watched: bool = False) -> Weighed:
        with np.errstate(all="ignore"):
            if self._programs:
                return self._steps(*self._programs, steps, watched)
            earlier = [self._step(watched=False)[:4] for _ in range(steps - 1)]
            last = self._step(watched)
        return Weighed._make(
            [*map(np.concatenate, zip(*earlier, last[:4], strict=True)), *last[4:]]
        )
