"""The simulated runs as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, check_count
from gpbounds.estimators.protocol import BATCH
from gpbounds.experiment.api import checked_model
from gpbounds.experiment.memory import GIB, available_bytes
from gpbounds.experiment.study import MOST_RUNS, Study
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.models import public, simulation
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.inputs import USUAL_STEPS, check_inputs_for_runs, steps_for
from gpbounds.models.model import Model
from gpbounds.models.trip import check_trip


@dataclass(frozen=True, eq=False)
class Runs:
    x: Array  # (runs, steps + 1, states), from step 0
    y: Array  # (runs, steps, size), from step 1; NaN where a sensor is silent


def origin_of(model: Model) -> Any:
    return 0 if model.setting.origin is None else model.setting.origin


def blocks_of(runs: int, size: int) -> list[range]:
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def simulate(
    model: public.Model,
    *,
    runs: int = 1000,
    steps: int = USUAL_STEPS,
    seed: int = 0,
    compile: bool = True,
) -> Runs:
    """Draw the same tracks and measurements that `run` uses for this seed.

    The result has the true states `x`, of shape (runs, steps + 1, states) from step 0, and the
    measurements `y`, of shape (runs, steps, measurements) from step 1. NaN in y is a missing
    reading. A model with inputs has a step for each of their rows, unless `steps` is given.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> tracks = gb.simulate(walk, runs=5, steps=20)
    >>> tracks.x.shape, tracks.y.shape
    ((5, 21, 1), (5, 20, 1))
    """
    checked = checked_model("simulate", model)
    steps = steps_for(checked, steps)
    check_count("runs", runs, MOST_RUNS)
    check_count("steps", steps, Study.most_steps)
    check_count("seed", seed, 2**63, least=0)
    check_trip(checked, steps)
    check_inputs_for_runs(checked, steps)
    states, size = len(checked.states), checked.measurement.size
    need = 32 * runs * steps * (states + size)
    if need > available_bytes():
        raise InputError(f"These runs need about {need / GIB:,.1f} GiB of memory. Use fewer.")
    drawn = Runs(np.empty((runs, steps + 1, states)), np.empty((runs, steps, size)))
    with one_blas_thread():
        checked = prepared(checked, steps, compile)
        for block in blocks_of(runs, BATCH):
            rng = Stream.of(seed, "truth", block.start)
            tracks = simulation.simulate(checked, steps, len(block), rng, whole=False)
            audit(checked, tracks.x, block.start // BATCH)
            drawn.x[block] = np.moveaxis(tracks.x, -1, 0) + origin_of(checked)
            drawn.y[block] = np.moveaxis(tracks.observations.y, -1, 0)
    return drawn
