"""The extended Kalman filter on one log, for many models that differ only in their numbers."""

from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Program, affordable, formula_for, tunable
from gpbounds.distributions.covariance import semidefinite_cholesky
from gpbounds.distributions.protocols import Capable
from gpbounds.distributions.sensors import Sensors
from gpbounds.filtering.extended import (
    Compiled,
    KalmanPass,
    Outputs,
    RunningFilter,
    kept_at_start,
    padded,
)
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.kalman import Start
from gpbounds.filtering.kalman_loop import Wanted
from gpbounds.filtering.robust import Robust
from gpbounds.filtering.sparsity import linearised
from gpbounds.models.likeness import leaves_of, outline_of
from gpbounds.models.model import Model

CHUNK_NUMBERS = 2**15  # in the tables and outputs of one model, for the steps taken at once


class Variant(NamedTuple):
    form: Compiled
    numbers: Array  # what stands in for the tunable ones of its programs
    start: Array  # (numbers, 1), as the loop keeps it
    gate: Gate | None
    iterations: int
    robust: Robust | None

    @classmethod
    def of(cls, kalman: KalmanPass, numbers: Array | None = None) -> "Variant":
        model, form = kalman.model, kalman.compiled
        assert form
        start = kept_at_start(model, form.shape, model.prior.mean[:, None], Start())
        numbers = model.setting.tunables if numbers is None else numbers
        return cls(form, numbers, start, kalman.gate, kalman.iterations, kalman.robust)

    @property
    def kind(self) -> Hashable:
        """Those of one kind can share a loop."""
        tails = (self.robust.in_readings, self.robust.in_motion) if self.robust else None
        return self.form.shape, self.gate, self.iterations, tails


def _noises(model: Model) -> list[Any]:
    return [noise for part in leaves_of(model) if (noise := getattr(part, "noise", None))]


def _plain_root(noise: Any) -> Array:
    """Return a triangular one, whose zeros stay in their places as the variances change."""
    variances = np.diag(noise.cov)
    if np.count_nonzero(noise.cov) == np.count_nonzero(variances):
        return np.diag(np.sqrt(variances))
    return semidefinite_cholesky(noise.cov)


def _with_tunable_noises(model: Model) -> Model:
    """Return a copy that serves only to be linearised. Its numbers are those of `Template`."""
    count = len(model.setting.tunables)

    def with_tunable_noise(part: Any) -> Capable:
        nonlocal count
        if not hasattr(part, "noise"):
            return part
        root = _plain_root(part.noise).astype(object)
        for place in zip(*np.nonzero(root), strict=True):
            root[place], count = tunable(root[place], count), count + 1
        part = copy(part)
        part.noise = SimpleNamespace(size=part.noise.size, mean=part.noise.mean, root=root)
        return part

    model, sensors = copy(model), copy(model.measurement)
    object.__setattr__(model, "transition", with_tunable_noise(model.transition))
    if isinstance(sensors, Sensors):
        sensors.parts = [with_tunable_noise(part) for part in sensors.parts]
    object.__setattr__(model, "measurement", with_tunable_noise(sensors))
    return model


def _split(model: Model) -> tuple[object, Array] | None:
    """Return what decides the form of its linearisation, and the numbers that go into that."""
    outline, noises = outline_of(model), _noises(model)
    if outline is None or not all(hasattr(noise, "cov") for noise in noises):
        return None
    has_rotations = model.space.rotations or model.reading_space.rotations
    if has_rotations and any(noise.mean.any() for noise in noises):  # It turns the root too.
        return None
    roots = [_plain_root(noise) for noise in noises]
    fixed = [noise.mean.tobytes() for noise in noises], [(root != 0).tobytes() for root in roots]
    numbers = np.concatenate([model.setting.tunables, *(root[root != 0] for root in roots)])
    return (outline, fixed), numbers


@dataclass(frozen=True, eq=False)
class Template:
    """The linearisation of a model that is ready, for all that have its functions.

    They need not be ready, and none of their code is called.
    """

    form: Compiled
    likeness: object

    @classmethod
    def of(cls, model: Model, steps: int) -> "Template | None":
        split = _split(model) if model.compiled else None
        formula = formula_for(linearised, _with_tunable_noises(model)) if split else None
        if not (split and formula and affordable(steps, *formula[1:])):
            return None
        return cls(Compiled(*formula), split[0])

    def numbers_of(self, model: Model) -> Array | None:
        """Return None if the model is another in more than those."""
        split = _split(model)
        return split[1] if split and split[0] == self.likeness else None


class _Tables:
    """The numbers of one program of each variant, with the runs on the last axis."""

    def __init__(self, programs: Sequence[Program], numbers: Sequence[Array]) -> None:
        self._steady = np.stack([program.rows(1, 1)[0] for program in programs], -1)
        columns, places = programs[0].structure.tunables
        self._steady[columns] = np.stack([own[places] for own in numbers], -1)
        self.changing = tuple(sorted({column for own in programs for column in own.changing}))
        self._programs = programs[:1] if len(set(programs)) == 1 else programs

    def arguments(self, first: int, count: int, lanes: int) -> tuple[Array, Array]:
        """Return the changing numbers of some steps, and the steady ones."""
        steady = padded(self._steady, lanes)
        table = np.empty((count, len(self.changing), steady.shape[1]))
        for run, program in enumerate(self._programs):
            # The last one also fills the lanes after it.
            own = slice(run, None if run + 1 == len(self._programs) else run + 1)
            table[..., own] = program.rows(first, count)[:, self.changing, None]
        return table, steady


class Chunk(NamedTuple):
    """Some steps of the variants' pass. They are overwritten by the next."""

    rows: slice
    outputs: Outputs
    broken: Array  # whether each variant has broken down by now


def chunk_steps(variant: Variant, wanted: Wanted) -> int:
    shape, *programs = variant.form
    width = sum(len(program.changing) for program in programs)
    if wanted.innovations:
        width += 2 * (shape.states.size + shape.readings.dim)
    return 64 + CHUNK_NUMBERS // (2 + width)


def side_by_side(
    variants: Sequence[Variant], y: Array, wanted: Wanted, length: int, lanes: int | None = None
) -> Iterator[Chunk]:
    """Filter y (steps, size, 1) with variants of one kind, each in a vector lane of its own.

    The outputs have `weighed`. With the `innovations` they have the means and the variances too.
    """
    first, runs, detailed = variants[0], len(variants), wanted.innovations
    shape, length = first.form.shape, min(length, len(y))
    numbers = [own.numbers for own in variants]
    moving = _Tables([own.form.moving for own in variants], numbers)
    seeing = _Tables([own.form.seeing for own in variants], numbers)
    wanted = wanted._replace(means=detailed, variances=detailed, iterations=first.iterations)
    wanted = wanted._replace(variants=(moving.changing, seeing.changing))
    starts = np.hstack([own.start for own in variants])
    robust = [own.robust for own in variants if own.robust]
    loop = RunningFilter(shape, wanted, first.gate, starts, robust, lanes)
    outputs = Outputs(weighed=np.empty((length, 2, runs)))
    if detailed:
        outputs = outputs._replace(
            means=np.empty((length, shape.states.size, runs)),
            spreads=np.empty((length, shape.states.dim, 1, runs)),
            innovations=np.zeros((length, shape.readings.dim, runs)),
            deviations=np.zeros((length, shape.readings.dim, runs)),
        )
    for start in range(0, len(y), length):
        own = y[start : start + length]
        steps = start + 1, len(own), loop.lanes
        loop.advance([*moving.arguments(*steps), *seeing.arguments(*steps)], own, outputs)
        filled = Outputs._make(array[: len(own)] for array in outputs)
        yield Chunk(slice(start, start + len(own)), filled, loop.broken)


def by_kind(variants: Sequence[Variant]) -> list[list[int]]:
    """Return the places of those that can go `side_by_side`."""
    alike: dict[Hashable, list[int]] = {}
    for i, variant in enumerate(variants):
        alike.setdefault(variant.kind, []).append(i)
    return list(alike.values())


def log_likelihoods(variants: Sequence[Variant], y: Array) -> Array:
    """Return that of each step of y (steps, size, 1) under each variant, (steps, variants).

    None of the user's code is called, so it is NaN for one that breaks down.
    """
    logs = np.empty((len(y), len(variants)))
    for members in by_kind(variants):
        own, length = [variants[i] for i in members], chunk_steps(variants[members[0]], Wanted())
        for rows, outputs, broken in side_by_side(own, y, Wanted(), length):
            logs[rows, members] = np.where(broken, np.nan, outputs.weighed[:, 0])
    return logs
