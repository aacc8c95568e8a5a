"""Whether particles may be held in single precision, which doubles their speed."""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.information import STRETCH, weighted
from gpbounds.distributions.protocols import Capable, due_steps, looped_functions
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.models.needs import INFORMATION, LIKELIHOOD, MOMENTS, TRANSITION_DENSITY, unmet
from gpbounds.models.simulation import pilot_tracks
from gpbounds.spaces.space import space_of

RUNS = 32
RANGE = 1e14  # Squares of larger values overflow, and those of smaller spreads underflow.
# In standard deviations of the noise, at worst. The first adds 0.01% to its variance. Rounding may
# also go the same way at each step, as when it swallows a slow drift. After n steps that bias is
# the root of n times as large beside the noise, and the second keeps it to 0.1% of the variance.
HARMLESS, HARMLESS_IN_ALL = 1e-2, 3e-2
SPACED_STEPS = 16
MOST_STEPS = 200_000  # Pilot tracks of more would take more memory than the filter.


def _rounding(conditional: Capable, x: Array, k: int) -> float:
    """Return single precision's error in deviations of the noise; infinity if out of range."""
    with np.errstate(all="ignore"), faults.handled_by(None):
        # As a cloud, so that both read a table in the same way, and only rounding differs.
        cloud = np.tile(x.swapaxes(1, 2), STRETCH // RUNS + 1)
        single, double = (conditional.moments(c, k) for c in (cloud.astype("f4"), cloud))
        spread, rough = (np.linalg.norm(m.root.astype(float), axis=1) for m in (double, single))
        in_range = (space_of(conditional).magnitudes(double.mean) + spread < RANGE) & (
            spread > 1 / RANGE
        )
        if not (in_range & (np.abs(rough / spread - 1) < HARMLESS)).all():
            return math.inf
        error = space_of(conditional).subtract(single.mean, double.mean)[:, 0, :RUNS, None]
        white = np.tensordot(conditional.frame.inverse, error, 1)[:, None]
        squares = white * weighted(conditional.sensitivity(x, k).precision, white)
    return float(np.sqrt(np.abs(squares).max()))


def _telling_steps(part: Capable, tracks: Array, due: Array) -> list[int]:
    """Return a few due steps, and those where a state or a number that it reads is extreme."""
    spaced = np.geomspace(1, len(due), SPACED_STEPS).round().astype(int) - 1
    columns = [np.abs(tracks[due - 1]).max((2, 3))]
    for function in getattr(part, "functions", []):
        trace = function.form.trace
        if not (trace and (trace.program or not trace.reads_step)):
            return due.tolist()  # Nothing tells how it changes with the step.
        if not trace.seen.steady:
            columns.append(np.abs(trace.seen.table[due - 1]))
    sizes = np.hstack(columns)
    return sorted({*due[spaced].tolist(), *due[sizes.argmax(0)], *due[sizes.argmin(0)]})


def particle_precision(model: Model, steps: int) -> type[np.floating]:
    """Return single precision, if along pilot tracks its rounding is far below both noises."""
    if steps > MOST_STEPS or unmet([MOMENTS, INFORMATION, TRANSITION_DENSITY, LIKELIHOOD], model):
        return np.float64
    if model.recorded:  # The pilot's tracks say nothing of where it goes.
        return np.float64
    if looped_functions(model.transition) or looped_functions(model.measurement):
        return np.float64  # They are called in double precision anyway.
    x = pilot_tracks(model, steps, RUNS)
    if not (np.abs(x).max() < RANGE and x[1:].std(2).min() > 1 / RANGE):
        return np.float64
    for whole, tracks in (model.transition, x[:-1]), (model.measurement, x[1:]):
        for part, due in due_steps(whole, steps).items():
            if isinstance(part, Sensors | Switching):  # Their parts are listed too.
                continue
            allowed = min(HARMLESS, HARMLESS_IN_ALL / math.sqrt(len(due)))
            for k in _telling_steps(part, tracks, due):
                if not _rounding(part, tracks[k - 1], int(k)) <= allowed:
                    return np.float64
    return np.float32
