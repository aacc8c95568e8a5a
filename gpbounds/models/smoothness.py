"""Finding jumps in a model's functions, where no Cramér-Rao bound holds."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import (
    Capable,
    HasMoments,
    can,
    deviations,
    due_steps,
    looped_functions,
    probed,
    with_parts,
)
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.jumps import SEGMENTS, Jump, cannot_jump, searched_jump, traced_jump
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot_tracks

RUNS, FEWEST_RUNS = 256, 64
MOST_NUMBERS = 2**24  # in the pilot's tracks
# Steps that are searched thoroughly: of a function that is quick to call, and of a slow one.
THOROUGH_STEPS, LOOPED_STEPS = 32, 4


def _may_jump(part: Capable) -> bool:
    return isinstance(part, Custom) or not all(map(cannot_jump, getattr(part, "functions", [])))


def _noise(part: Capable, x: Array, k: int) -> Array | None:
    known = can(part, HasMoments) and not isinstance(part, Sensors)
    return deviations(part, x[:, :SEGMENTS], k) if known else None


def _traced(part: Capable, tracks: Array, due: Array) -> Iterator[Jump | None]:
    first = tracks[due[0] - 1]
    for number, function in enumerate(getattr(part, "functions", [])):  # The first is a mean.
        steps = function.form.steps
        if len(steps) and not cannot_jump(function):
            x = tracks[steps - 1, ..., 0]
            if isinstance(part, Driven):
                w = part.probed(first, 1)[0][1][part.size :, :, 0]
                x = np.concatenate([x, np.broadcast_to(w, (len(x), *w.shape))], axis=1)
            noise = None if number else _noise(part, first, int(due[0]))
            yield traced_jump(function, x, steps, noise)


def _searched(part: Capable, tracks: Array, due: Array) -> Iterator[Jump | None]:
    """What is compiled is searched at a few steps only, for what no branch shows, like a pole."""
    count = LOOPED_STEPS if looped_functions(part) else THOROUGH_STEPS
    thorough = {*due[:: 1 + len(due) // count].tolist(), int(due[-1])}
    functions = getattr(part, "functions", [])
    compiled = functions and all(function.form.program for function in functions)
    searched_steps = sorted(thorough) if compiled else due.tolist()
    noise = None
    for k in searched_steps:
        with suppress(InputError):  # It raised between the states that the model reaches.
            x = tracks[k - 1]
            noise = _noise(part, x, k) if k in thorough else noise
            for number, (function, given) in enumerate(probed(part, x, k)):
                own = None if number else noise
                yield searched_jump(function, given[..., 0], k, own, k in thorough)


def _first_jump(whole: Capable, tracks: Array) -> Jump | None:
    """The tracks hold what it is given from step 1."""
    for part, due in due_steps(whole, len(tracks)).items():
        if not _may_jump(part):
            continue
        for search in _traced, _searched:
            if jump := next(filter(None, search(part, tracks, due)), None):
                return jump
    return None


@lru_cache(maxsize=1)
def jumps(model: Model, steps: int) -> tuple[Jump, ...]:
    """One of the transition and one of the measurement, if the pilot's runs meet any."""
    if not any(map(_may_jump, [*with_parts(model.transition), *with_parts(model.measurement)])):
        return ()
    runs = int(np.clip(MOST_NUMBERS // (steps * len(model.states)), FEWEST_RUNS, RUNS))
    x = pilot_tracks(model, steps, runs)
    with np.errstate(all="ignore"), faults.handled_by(None):
        each = _first_jump(model.transition, x[:-1]), _first_jump(model.measurement, x[1:])
    return tuple(jump for jump in each if jump)
