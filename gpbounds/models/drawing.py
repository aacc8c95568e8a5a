"""Simulating all steps in one compiled loop, from the random numbers that each step would take."""

from collections.abc import Iterator
from copy import copy
from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.linear import affine
from gpbounds.codegen.scan import scan
from gpbounds.codegen.terms import Program, Term, affordable, formula_for, inputs, less, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.information import STRETCH
from gpbounds.distributions.protocols import Capable, normals_used, terms_of
from gpbounds.distributions.scans import Scans
from gpbounds.distributions.sensors import Sensors
from gpbounds.models.model import Model
from gpbounds.spaces.space import space_of

LARGEST = 1e150
CACHED_NUMBERS = 2**17  # normals that are drawn ahead of their use


@lru_cache(maxsize=64)
def _drawing(part: Capable, states: int, moves: bool) -> Program:
    """A draw from the state and standard normals, which a transition also carries on."""
    x, white = inputs(states), inputs(normals_used(part))
    drawn = terms_of(part, "draw_terms", x, white)
    # NaN where the simulation would refuse it.
    stored = [where(less(Term("absolute", value), LARGEST), value, np.nan) for value in drawn]
    return Program.of(x + white, [*drawn, *stored] if moves else stored)


def _program(model: Model, part: Capable, steps: int, moves: bool) -> Program | None:
    program = formula_for(_drawing, part, len(model.states), moves) if model.compiled else None
    return program if program and affordable(steps, program) else None


def _normals(motion: Capable, steps: int, runs: int, rng: Stream) -> Iterator[tuple[slice, Array]]:
    """Yield some steps at a time, counted from 0, with their normals (steps, rank, runs)."""
    rank, rng = normals_used(motion), copy(rng)
    length = 1 + CACHED_NUMBERS // (1 + rank * runs)
    for first in range(0, steps, length):
        count = min(length, steps - first)
        white = rng.normal(count * rank, runs, 1, np.float32).reshape(count, rank, runs)
        yield slice(first, first + count), white


def move_at_once(model: Model, x: Array, noises: Array, rng: Stream) -> bool:
    """Fill x (steps + 1, states, runs) from x[0], if there is a loop for it and all is finite.

    `noises` is filled too if it has rows, for a `Driven` transition.
    """
    steps, _, runs = x[1:].shape
    motion = model.transition
    if not (program := _program(model, motion, steps, moves=True)):
        return False
    carry = x[0].copy()
    for rows, white in _normals(motion, steps, runs, rng):
        if not scan(program, [white], [x[1:][rows]], carry, rows.start + 1)[1]:
            return False
        if noises.size:
            noise = motion.noise  # type: ignore[attr-defined]
            drawn = affine(noise.root, noise.mean, white.swapaxes(0, 1), float)
            noises[1:][rows] = drawn.swapaxes(0, 1)
    return True


@lru_cache(maxsize=8)
def _landing(motion: Capable) -> Program:
    """The shift that takes a draw from one state, with standard normals, to the next state."""
    space = space_of(motion)
    before, after, white = inputs(space.size), inputs(space.size), inputs(normals_used(motion))
    drawn = terms_of(motion, "draw_terms", before, white)
    return Program.of(before + after + white, space.subtract_terms(after, drawn, [0.0] * space.dim))


def land_at_once(model: Model, x: Array, shifts: Array, rng: Stream) -> bool:
    """Fill the shifts (steps, dim, runs) that keep runs on x, if there is a loop and all is finite.

    They take the random numbers that `move_at_once` would.
    """
    steps, _, runs = shifts.shape
    program = formula_for(_landing, model.transition) if model.compiled else None
    if not (program and affordable(steps, program)):
        return False
    for rows, white in _normals(model.transition, steps, runs, rng):
        given = x[:-1][rows], x[1:][rows], white
        if not scan(program, given, [shifts[rows]], first=rows.start + 1)[1]:
            return False
    return True


def _measure_sensors(model: Model, sensors: Sensors, x: Array, y: Array, rng: Stream) -> bool:
    """At each step, each sensor that is due takes a uniform and then its normals."""
    steps, _, runs = x.shape
    programs = [_program(model, part, steps, moves=False) for part in sensors.parts]
    if sensors.functions or not all(programs) or isinstance(sensors, Scans):
        return False
    ranks = np.array([normals_used(part) for part in sensors.parts])
    schedule = sensors.schedule(steps)
    counts = schedule * (1 + ranks)
    firsts = counts.cumsum().reshape(counts.shape) - counts
    y[:] = np.nan
    for i, (program, rows) in enumerate(zip(programs, sensors.rows, strict=True)):
        assert program
        due = np.flatnonzero(schedule[:, i])
        if not len(due):
            continue
        later = firsts[due, i, None] + 1 + np.arange(ranks[i])
        white = rng.later(later.ravel(), runs, 1, normal=True).reshape(*later.shape, runs)
        readings = np.empty((len(due), rows.stop - rows.start, runs))
        if not scan(program.at(due + 1), [x if len(due) == steps else x[due], white], [readings])[
            1
        ]:
            return False
        if (chance := sensors.sensors[i].detection_probability) < 1:
            uniforms = rng.later(firsts[due, i], runs, 1, normal=False).swapaxes(1, 2)
            readings = np.where(uniforms < chance, readings, np.nan)
        y[due, rows] = readings
    return True


def measure_at_once(model: Model, x: Array, y: Array, rng: Stream) -> bool:
    """Fill y (steps, size, runs) for x from step 1, if there is a loop and all is finite."""
    steps, _, runs = x.shape
    part = model.measurement
    if isinstance(part, Sensors):
        return _measure_sensors(model, part, x, y, rng)
    if not (program := _program(model, part, steps, moves=False)):
        return False
    white = np.empty((steps, normals_used(part), runs), np.float32)
    rng = copy(rng)
    if isinstance(part, Additive):  # as `stretches` takes them
        for first in range(0, steps, STRETCH):
            rng.fill_normal(white[first : first + STRETCH].transpose(1, 2, 0))
    else:
        rng.fill_normal(white.reshape(-1, runs, 1))
    _, is_finite = scan(program, [x, white], [y])
    return is_finite
