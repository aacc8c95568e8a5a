"""Runs in and out: the simulated ones as arrays, and a filter on measurements from anywhere."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import due_readings
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError, check_count, warn
from gpbounds.estimators.matched import Matched
from gpbounds.estimators.protocol import BATCH
from gpbounds.experiment.api import checked_model, made_estimator
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.lost import lost_runs
from gpbounds.experiment.memory import GIB, available_bytes
from gpbounds.experiment.study import MOST_RUNS, Study
from gpbounds.experiment.threads import in_order, one_blas_thread, thread_count
from gpbounds.filtering.estimates import Trouble
from gpbounds.functions import faults
from gpbounds.models import public, simulation
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model
from gpbounds.models.quaternions import warn_of_quaternions


@dataclass(frozen=True, eq=False)
class Runs:
    x: Array  # (runs, steps + 1, states), from step 0
    y: Array  # (runs, steps, size), from step 1; NaN where a sensor is silent


@dataclass(frozen=True, eq=False)
class Filtered:
    mean: Array  # (steps, states) from step 1, after an axis of runs if y has one
    cov: Array  # (steps, states, states), likewise
    log_likelihood: float | Array | None = None  # of each run's y, if the filter has one


def _origin(model: Model) -> Any:
    return 0 if model.setting.origin is None else model.setting.origin


def _blocks(runs: int, size: int) -> list[range]:
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def simulate(
    model: public.Model, *, runs: int = 1000, steps: int = 30, seed: int = 0, compile: bool = True
) -> Runs:
    """The very tracks and measurements that `run` gives its filters for this seed."""
    checked = checked_model("simulate", model)
    check_count("runs", runs, MOST_RUNS)
    check_count("steps", steps, Study.most_steps)
    check_count("seed", seed, 2**63, least=0)
    states, size = len(checked.states), checked.measurement.size
    if (need := 32 * runs * steps * (states + size)) > available_bytes():
        raise InputError(f"These runs need about {need / GIB:,.1f} GiB of memory. Use fewer.")
    found = Runs(np.empty((runs, steps + 1, states)), np.empty((runs, steps, size)))
    with one_blas_thread():
        checked = prepared(checked, steps, compile)
        for block in _blocks(runs, BATCH):
            rng = Stream.of(seed, "truth", block.start)
            tracks = simulation.simulate(checked, steps, len(block), rng, whole=False)
            audit(checked, tracks.x, block.start // BATCH)
            found.x[block] = np.moveaxis(tracks.x, -1, 0) + _origin(checked)
            found.y[block] = np.moveaxis(tracks.observations.y, -1, 0)
    return found


def _measurements(model: Model, given: Array) -> Array:
    """As (steps, size, runs)."""
    size = model.measurement.size
    y = given[..., None] if size == 1 and (given.ndim == 1 or given.shape[-1:] != (1,)) else given
    if y.ndim not in (2, 3) or y.shape[-1] != size or not y.size or np.isinf(y).any():
        raise InputError(
            f"y must be (steps, {size}) or (runs, steps, {size}), with finite numbers and NaN for "
            f"a gap, but its shape is {given.shape}."
        )
    y = np.ascontiguousarray(np.moveaxis(y.reshape(-1, *y.shape[-2:]), 0, -1))
    if isinstance(sensors := model.measurement, Sensors):
        undue = ~np.isnan(y).all(2) & ~due_readings(sensors, len(y))
        for k, row in np.argwhere(undue)[:1]:
            number = sum(row >= rows.stop for rows in sensors.rows)
            raise InputError(
                f"y has a reading of sensor {number} at step {k + 1}, where it is not due. The "
                "first row of y is step 1."
            )
    return y


def estimate(
    model: public.Model,
    y: ArrayLike,
    estimator: str | Mapping[str, Any] = "pf",
    *,
    seed: int = 0,
    threads: int | None = None,
    compile: bool = True,
    **options: Any,
) -> Filtered:
    """Run a built-in filter, with its `options`, on the measurements y of one run or of many."""
    checked, given = checked_model("estimate", model), as_floats("y", y)
    readings = _measurements(checked, given)
    settings = {**estimator, **options} if isinstance(estimator, Mapping) else options
    name = str(settings.get("use") if isinstance(estimator, Mapping) else estimator)
    chosen, (steps, _, runs) = made_estimator(name, settings), readings.shape
    if isinstance(chosen, Matched):
        raise InputError("The filter matched is told the truth, so it runs in simulations only.")
    plan = Experiment(checked, {name: chosen}, {}, runs, steps, seed, compile).ready
    checked = plan.model
    seen, troubles = dict[str, str](), list[tuple[Trouble, int]]()

    def filtered(block: range) -> tuple[Array, Array, Array]:
        start = np.tile(checked.prior.mean[:, None], len(block))
        data = simulation.Observations(start, np.ascontiguousarray(readings[..., block]))
        with faults.handled_by(seen.setdefault):
            found = run_filter(data, Stream.of(seed, "filter", block.start))
        audit(checked, found.mean, block.start // plan.block_size)
        logs = np.empty(0) if found.log_likelihood is None else found.log_likelihood.sum(0)
        troubles.extend((trouble, int(had.sum())) for trouble, had in found.troubles.items())
        return np.moveaxis(found.mean[1:], -1, 0), np.moveaxis(found.cov[1:], -1, 0), logs

    with one_blas_thread():
        warn_of_quaternions(checked, steps)
        run_filter = chosen.prepare(checked, steps)
        done = in_order(filtered, _blocks(runs, plan.block_size), thread_count(threads))
        mean, cov, logs = map(np.concatenate, zip(*(part for _, part in done), strict=True))
        lost, of, first = lost_runs(checked, readings, mean, cov)
    mean += _origin(checked)
    if lost:
        which = f" in {lost} of {'the first ' * (of < runs)}{of} runs" * (runs > 1)
        warn(
            f"{name} has lost the track{which}, from about step {first:,}: the measurements lie "
            "far from what its estimates predict, so its covariance is not to be believed. Try "
            "another filter, such as ekf or guided_pf, or more particles. If all fail, the model "
            "does not fit the data."
        )
    for trouble in dict(troubles):
        count = sum(own for other, own in troubles if other == trouble)
        if count > trouble.tolerated * runs:
            warn(f"{name}: in {count:,} of {runs:,} run(s) {trouble.message}")
    for function, fault in seen.items():
        warn(f"{function} {fault}. That is where the filter looked.")
    if broken := int((~np.isfinite(mean).all((1, 2))).sum()):
        warn(f"{name} diverged to infinity or NaN in {broken:,} of {runs:,} run(s).")
    single = given.ndim == 1 or (given.ndim == 2 and given.shape[1] == checked.measurement.size)
    if single:
        return Filtered(mean[0], cov[0], float(logs[0]) if len(logs) else None)
    return Filtered(mean, cov, logs if len(logs) else None)
