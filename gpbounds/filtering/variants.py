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
    """The numbers of one program of each variant, (steps, numbers, runs), for some steps."""

    def __init__(
        self, programs: Sequence[Program], numbers: Sequence[Array], length: int, lanes: int
    ) -> None:
        runs = padded(np.arange(len(programs)), lanes)
        self._programs, first = [programs[i] for i in runs], programs[0]
        is_steady = all(program.steady for program in programs)
        self._table = np.empty((1 if is_steady else length, first.table.shape[-1], len(runs)))
        self._table[:] = np.stack([program.rows(1, 1) for program in self._programs], -1)
        columns, places = first.structure.tunables
        self._table[:, columns] = np.stack([numbers[i][places] for i in runs], -1)
        changing = {column for program in programs for column in program.changing}
        self._changing = sorted(changing - set(columns))
        self._is_shared = all(program is first for program in programs)

    def rows(self, first: int, count: int) -> Array:
        if len(self._table) == 1 and not self._changing:
            return np.broadcast_to(self._table, (count, *self._table.shape[1:]))
        programs = self._programs[:1] if self._is_shared else self._programs
        own = [program.rows(first, count)[:, self._changing] for program in programs]
        self._table[:count, self._changing] = np.stack(own, -1)
        return self._table[:count]


class Chunk(NamedTuple):
    """Some steps of the variants' pass. They are overwritten by the next."""

    rows: slice
    outputs: Outputs
    broken: Array  # whether each variant has broken down by now


def chunk_steps(variant: Variant, wanted: Wanted) -> int:
    shape, *programs = variant.form
    width = sum(program.table.shape[1] for program in programs if not program.steady)
    if wanted.innovations:
        width += 2 * (shape.states.size + shape.readings.dim)
    return 64 + CHUNK_NUMBERS // (2 + width)


def side_by_side(
    variants: Sequence[Variant], y: Array, wanted: Wanted, length: int
) -> Iterator[Chunk]:
    """Filter y (steps, size, 1) with variants of one kind, each in a vector lane of its own.

    The outputs have `weighed`. With the `innovations` they have the means and the variances too.
    """
    first, runs, detailed = variants[0], len(variants), wanted.innovations
    shape, length = first.form.shape, min(length, len(y))
    wanted = wanted._replace(
        means=detailed, variances=detailed, variants=True, iterations=first.iterations
    )
    starts = np.hstack([own.start for own in variants])
    robust = [own.robust for own in variants if own.robust]
    loop = RunningFilter(shape, wanted, first.gate, starts, robust)
    numbers = [own.numbers for own in variants]
    moving = _Tables([own.form.moving for own in variants], numbers, length, loop.lanes)
    seeing = _Tables([own.form.seeing for own in variants], numbers, length, loop.lanes)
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
        loop.advance([table.rows(start + 1, len(own)) for table in (moving, seeing)], own, outputs)
        filled = Outputs(*(array[: len(own)] for array in outputs))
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
