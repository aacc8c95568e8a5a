"""The bootstrap filter's particles for a block of runs, with or without the truth among them."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.ir import KINDS
from gpbounds.codegen.native import native
from gpbounds.codegen.particles import PADDING, Stages, write_step, write_steps
from gpbounds.codegen.terms import Program, formula_for, inputs
from gpbounds.compiled.stream import Stream
from gpbounds.distributions import formulas
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations, first_cloud

THRESHOLD = 2 / 3  # the effective share of the particles below which they are resampled


class _Programs(NamedTuple):
    move: Program
    see: Program


@lru_cache(maxsize=8)
def _programs(model: Model) -> _Programs:
    motion, sensor = model.transition, model.measurement
    x, y = inputs(len(model.states)), inputs(sensor.size)
    white = inputs(formulas.normals_used(motion))
    return _Programs(
        Program.of(x + white, formulas.drawn(motion, x, white)),
        Program.of(y + x, [formulas.log_density(sensor, y, x)]),
    )


def _scratch(rows: int, count: int, dtype: type) -> Array:
    """Each row starts on a cache line."""
    width = count + -count % 16 + PADDING
    memory: Array = np.zeros(rows * width + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + rows * width].reshape(rows, width)


class Bootstrap:
    """`mean`, `cov` and `effective` are filled from step 1 as it advances. With a `truth`
    (steps + 1, rows, runs) it is the conditional filter, and `cov` has only its diagonal."""

    def __init__(
        self,
        model: Model,
        data: Observations,
        count: int,
        dtype: type[np.floating],
        rng: Stream,
        threshold: float | None = None,
        truth: Array | None = None,
    ) -> None:
        (states, runs), steps = data.start.shape, len(data.y)
        self.model, self.y, self.k = model, np.ascontiguousarray(data.y), 0
        self.truth = None if truth is None else np.ascontiguousarray(truth)
        self.threshold = np.array([THRESHOLD if threshold is None else threshold], float)
        self.uniforms = np.ascontiguousarray(rng.branch("resampling").uniform(runs, steps + 1).T)
        self.rng = replace(rng, quick=True)
        self.cloud = np.ascontiguousarray(first_cloud(model, runs, count, self.rng, dtype))
        if (shift := data.start - model.prior.mean[:, None]).any():
            self.cloud[:states] += shift[:, :, None]
        # Systematic resampling depends on the order, so the truth's place must be random.
        self.hidden = (count * self.uniforms[0]).astype(np.int64)
        self._hide(self.cloud)
        self.log_weights = np.zeros((runs, count), dtype)
        self.mean, self.effective = np.empty((steps + 1, states, runs)), np.empty((steps + 1, runs))
        self.cov = np.empty((steps + 1, states, states, runs))
        self.moved = self.cloud  # These three are of the last step, if that was watched.
        self.weights, self.parents = np.empty((0, count), "f4"), np.empty((0, count), "u4")
        self._programs = formula_for(_programs, model) if model.compiled else None
        if self._programs and not all(program.reaches(steps) for program in self._programs):
            self._programs = None
        rows, rank = len(self.cloud), self._programs.move.structure.inputs if self._programs else 1
        self._scratch = [
            *(_scratch(size, count, dtype) for size in (rows, rows, rank)),
            *(
                _scratch(1, count + states, kind)[0]
                for kind in (dtype, np.float32, float, np.uint32)
            ),
        ]

    def _hide(self, cloud: Array) -> None:
        if self.truth is not None:
            cloud[:, np.arange(cloud.shape[1]), self.hidden] = self.truth[self.k, : len(cloud)]

    def _arguments(self, first: int, steps: int, watched: bool, likelihood: Array) -> list[object]:
        (rows, runs, count), conditional = self.cloud.shape, self.truth is not None
        if watched:
            self.weights, self.parents = (np.empty((runs, count), kind) for kind in ("f4", "u4"))
        return [
            *(steps, runs, count, rows, len(self.model.states), watched, not conditional),
            *(conditional, self.cloud, self.moved, self.log_weights, likelihood),
            *(self.weights, self.parents, self.mean[first:], self.cov[first:]),
            *(self.effective[first:], self.uniforms[first:], self.threshold, self.hidden),
            *self._scratch,
        ]

    def _step(self, watched: bool) -> None:
        model, k = self.model, self.k + 1
        self.k, dtype = k, self.cloud.dtype
        self.moved = np.ascontiguousarray(model.transition.sample(self.cloud, k, self.rng), dtype)
        self._hide(self.moved)
        gain = model.measurement.log_density(self.y[k - 1], self.moved[: len(model.states)], k)
        gain = np.ascontiguousarray(np.broadcast_to(gain, self.log_weights.shape), dtype)
        native(write_step, KINDS[dtype])(*self._arguments(k, 1, watched, gain))

    def _steps(self, programs: _Programs, steps: int, watched: bool) -> None:
        first, states, rng = self.k + 1, len(self.cloud), self.rng
        self.moved = np.empty_like(self.cloud) if watched else self.cloud
        culprit, truth = np.empty(1 + 2 * states), self.y if self.truth is None else self.truth
        stages = Stages(programs.move.structure, programs.see.structure)
        faulty = native(write_steps, KINDS[self.cloud.dtype], stages)(
            *self._arguments(first, steps, watched, self.log_weights),
            *(program.rows(first, steps) for program in programs),
            *(culprit, self.y[first - 1 :], truth[first:], rng.first_run, rng.draws, *rng.key),
        )
        rng.draws += steps * (stages.move.inputs - states)
        if faulty:  # The functions are called there again, and say what is wrong.
            k, (before, after) = self.k + faulty, culprit[1:].reshape(2, states, 1, 1)
            self.model.transition.sample(before, k, rng.branch("fault"))
            self.model.measurement.log_density(self.y[k - 1][:, [int(culprit[0])]], after, k)
        self.k += steps

    def advance(self, steps: int, watched: bool = False) -> "Bootstrap":
        with np.errstate(all="ignore"):
            if self._programs:
                self._steps(self._programs, steps, watched)
            for _ in range(0 if self._programs else steps):
                self._step(watched)
        return self
