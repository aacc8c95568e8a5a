"""A filter or a smoother on measurements from anywhere."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import due_readings
from gpbounds.distributions.scans import Scans, is_outside
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError, check_flag, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.matched import Matched
from gpbounds.estimators.mismatched import Mismatched, scored_components
from gpbounds.estimators.pda import Associating
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.estimators.protocol import Filter
from gpbounds.estimators.python import UserFilter
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.api import checked_model, made_estimator
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.lost import lost_runs
from gpbounds.experiment.runs import blocks_of, origin_of
from gpbounds.experiment.threads import in_order, one_blas_thread, thread_count
from gpbounds.filtering.detections import constant_detections, varying_detections
from gpbounds.filtering.estimates import Estimates, Trouble, leaps
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.gimbal_lock import warn_of_gimbal_lock
from gpbounds.filtering.kalman import Start
from gpbounds.filtering.kalman_smoother import kalman_smoothed
from gpbounds.functions import faults
from gpbounds.models import public
from gpbounds.models.audit import audit
from gpbounds.models.compiling import prepared
from gpbounds.models.inputs import check_due_inputs, check_inputs_for_log
from gpbounds.models.model import Model, silence_informs, with_slots
from gpbounds.models.quaternions import warn_of_quaternions
from gpbounds.models.rotations import unit_quaternions
from gpbounds.models.simulation import Observations

SMOOTHERS = ExtendedKalman, UnscentedKalman, ParticleFilter
KALMAN_FILTERS = ExtendedKalman, UnscentedKalman, Associating
STRETCH_NUMBERS = 2**20  # in the covariances of the steps that are filtered at once
WIDEST_PRIOR = 1e11  # times the usual standard deviation of an innovation
TOO_WIDE = Trouble(
    f"a prediction was over {WIDEST_PRIOR:.0e} times as uncertain as usual, so rounding may spoil "
    "the estimates. Narrow the prior."
)


@dataclass(frozen=True, eq=False)
class Filtered:
    mean: Array  # (steps, states) from step 1, after an axis of runs if y has one
    cov: Array  # (steps, states, states), likewise, with three rows for a rotation
    log_likelihood: float | Array | None = None  # of each run's y, if the filter has one


def _only_due(model: Model, y: Array, drops_undue: bool) -> Array:
    """Return y (steps, size, runs) with NaN where a sensor is not due.

    A sensor with readings only there is most likely a step off, and is never dropped.
    """
    sensors = model.measurement
    if not isinstance(sensors, Sensors):
        return y
    check_due_inputs(model, len(y))
    if sensors.schedule(len(y)).all():
        return y
    there, due = np.asarray(~np.isnan(y).all(2)), due_readings(sensors, len(y))
    if not (there & ~due).any():
        return y
    for number, rows in enumerate(sensors.rows):
        has_reading, is_due = np.asarray(there[:, rows].any(1)), due[:, rows.start]
        undue, is_shifted = has_reading & ~is_due, is_due.any() and not has_reading[is_due].any()
        if undue.any() and (is_shifted or not drops_undue):
            cure = (
                "It has none where it is due, so is its schedule a step off?"
                if is_shifted
                else "To leave a reading out, make it NaN."
            )
            raise InputError(
                f"y has a reading of sensor {number} at step {undue.argmax() + 1}, where it is not "
                f"due. The first row of y is step 1. {cure}"
            )
    return np.where(due[..., None], y, np.nan)


def measurements(model: Model, given: Array, drops_undue: bool = False) -> Array:
    """Check the readings against the model, and return them as (steps, size, runs)."""
    size = model.measurement.size
    y = given[..., None] if size == 1 and (given.ndim == 1 or given.shape[-1:] != (1,)) else given
    if y.ndim not in (2, 3) or y.shape[-1] != size or not y.size or np.isinf(y).any():
        raise InputError(
            f"y must be (steps, {size}) or (runs, steps, {size}), with finite numbers and NaN for "
            f"a gap, but its shape is {given.shape}."
        )
    y = np.moveaxis(y.reshape(-1, *y.shape[-2:]), 0, -1)
    y = np.ascontiguousarray(unit_quaternions(model.reading_space, y, "y"))
    if unused := model.setting.unused:
        y = unused.dropped_from(y)
    y = _only_due(model, y, drops_undue)
    check_inputs_for_log(model, y)
    sensors = model.measurement
    if isinstance(sensors, Scans):
        _check_scans(sensors, y)
    return y


def _with_room(model: Model, given: Array) -> Model:
    """Recorded scans may be padded to any length, if only one sensor has clutter."""
    scans = model.measurement
    if not (isinstance(scans, Scans) and given.ndim > 1):
        return model
    sizes = [
        (bool(s.clutter), part.size) for s, part in zip(scans.sensors, scans.parts, strict=True)
    ]
    room = given.shape[-1] - sum(size for cluttered, size in sizes if not cluttered)
    size, *others = (size for cluttered, size in sizes if cluttered)
    if others or room < size or room % size:
        return model
    return with_slots(model, [room // size] * len(sizes))


def _check_scans(scans: Scans, y: Array) -> None:
    for number, (sensor, part, rows) in enumerate(
        zip(scans.sensors, scans.parts, scans.rows, strict=True)
    ):
        if not sensor.clutter:
            continue
        readings = np.moveaxis(y[:, rows].reshape(len(y), -1, part.size, y.shape[2]), 2, 0)
        missing = np.isnan(readings)
        partial = (missing.any(0) != missing.all(0)).any(1)
        stray = is_outside(sensor.clutter, part, readings).sum(1) > 1
        causes = {
            "a reading with only some of its components": partial,
            "several readings outside the clutter's box, where only the target's can be": stray,
        }
        for cause, wrong in causes.items():
            if wrong.any():
                raise InputError(
                    f"At step {wrong.any(1).argmax() + 1} the scan of sensor {number} has {cause}."
                )


def particles_of(estimator: Any) -> int:
    """Return the filter's number of particles, or 0 if it has none."""
    return getattr(estimator, "particles", 0)


def observed(model: Model, y: Array) -> Observations:
    """Return what a filter is given, for y (steps, size, runs)."""
    return Observations(np.tile(model.prior.mean[:, None], y.shape[2]), np.ascontiguousarray(y))


def named_filter(estimator: str | Mapping[str, Any], options: Mapping[str, Any]) -> tuple[str, Any]:
    if isinstance(estimator, Mapping) and "use" not in estimator:
        raise InputError(
            'Name the filter, and give its options as keywords, as in ("pf", particles=500).'
        )
    if isinstance(estimator, Mapping):
        settings = {**estimator, **options}
        name = str(settings["use"])
    else:
        settings, name = dict(options), str(estimator)
    return name, made_estimator(name, settings)


def plan_for(
    model: Model,
    filters: Mapping[str, Any],
    steps: int,
    seed: int,
    compile: bool,
    runs: int = 1,
    *,
    keeps_runs: bool = True,
) -> Experiment:
    """Return a plan whose model is ready. Refuse filters that cannot run on a recorded log."""
    if any(isinstance(chosen, Matched) for chosen in filters.values()):
        raise InputError("The filter matched is told the truth, so it runs in simulations only.")
    for name, chosen in filters.items():
        if "all" not in scored_components(model, chosen):
            raise InputError(
                f"The model of {name} lacks some of the states. On recorded measurements, give "
                "that model itself."
            )
    filters = filters or {"any": UserFilter(lambda model, y: y)}  # which asks nothing of the model
    settings = runs, steps, seed, compile
    return Experiment(model, filters, {}, *settings, keeps_runs=keeps_runs, is_on_a_log=True).ready


@dataclass(frozen=True, eq=False)
class RecordedFilter:
    """A filter on recorded readings, with their likelihood and the smoother."""

    estimator: Any
    model: Model
    run: Filter

    @classmethod
    def of(cls, estimator: Any, model: Model, steps: int, smooth: bool = False) -> "RecordedFilter":
        run = estimator.prepare(model, steps)
        if smooth and isinstance(run, KalmanPass):
            run = replace(run, leaves_trail=True)
        return cls(estimator, model, run)

    @property
    def after(self) -> int:
        """The steps before those that it filters."""
        return self.run.start.k if isinstance(self.run, KalmanPass) else 0

    def in_stretches(
        self, data: Observations, rng: Stream
    ) -> Iterator[tuple["Stretch", Estimates]]:
        """Filter one run. A Kalman filter takes a stretch at a time, and so needs little memory.

        Each stretch's estimates begin with the last mean of the one before.
        """
        if not isinstance(self.run, KalmanPass):
            yield Stretch(self, data), self.run(data, rng)
            return
        if isinstance(self.model.measurement, Sensors):  # Or it is made anew for each stretch.
            self.model.measurement.schedule(len(data.y))
        length = 1 + STRETCH_NUMBERS // len(data.start) ** 2
        mean, start = data.start, Start()
        for first in range(0, len(data.y), length):
            run = replace(self.run, start=start, leaves_trail=True)
            own = Observations(mean, data.y[first : first + length])
            estimates = run(own)
            yield Stretch(replace(self, run=run), own), estimates
            assert estimates.trail
            mean = estimates.mean[-1].copy()
            start = Start(first + length, estimates.trail.roots[-1, :, :, 0].copy())

    def log_likelihoods(self, data: Observations, rng: Stream) -> Array:
        """Return only the log likelihood that `weigh` gives each step of one run, (steps,)."""
        weighing = self.for_likelihood()
        if isinstance(weighing.run, ParticlePass):  # which is quicker, and spoils only the moments
            weighing = replace(weighing, run=replace(weighing.run, circular=False))
        logs = np.full(len(data.y), np.nan)
        for stretch, filtered in weighing.in_stretches(data, rng):
            own = stretch.recorded.weigh(stretch.data, rng, filtered).log_likelihood
            assert own is not None
            logs[stretch.rows] = own[:, 0]
            if np.isnan(own).any():
                break
        return logs

    def for_likelihood(self) -> "RecordedFilter":
        """Return the filter whose predictions give the likelihood, which is mostly this one."""
        if not isinstance(self.run, KalmanPass):
            return self
        run = self.run.for_likelihood()
        return self if run is self.run else replace(self, run=run)

    def weigh(
        self, data: Observations, rng: Stream, filtered: Estimates | None = None
    ) -> Estimates:
        """Return the estimates of `for_likelihood`, with the log likelihood that every command
        reports: of the readings, and of their being there. Give `filtered` if `run` has run."""
        weighing = self.for_likelihood()
        if filtered is None or weighing is not self:
            filtered = weighing.run(data, rng)
        if filtered.log_likelihood is None:
            return filtered
        logs = filtered.log_likelihood + constant_detections(self.model, data.y, self.after)
        # Particles and grids weigh each point by a chance that varies, as part of their update.
        if isinstance(self.estimator, KALMAN_FILTERS) and silence_informs(self.model):
            logs += varying_detections(self.model, data.y, filtered, self.after)
        return replace(filtered, log_likelihood=logs)

    def smooth(self, data: Observations, rng: Stream, filtered: Estimates) -> Estimates:
        """For one of the `SMOOTHERS` that was prepared to smooth."""
        if isinstance(self.run, KalmanPass):
            return kalman_smoothed(self.run, filtered)
        assert isinstance(self.run, ParticlePass)
        return self.run.smoothed(data, rng, filtered)


class Stretch(NamedTuple):
    """Some steps of a run, with the filter that starts where the steps before have ended."""

    recorded: RecordedFilter
    data: Observations

    @property
    def rows(self) -> slice:
        """Its place among the steps from 1."""
        return slice(self.recorded.after, self.recorded.after + len(self.data.y))


def _believed_filter(estimator: Mismatched, model: Model, steps: int) -> RecordedFilter:
    """Return the filter on the model that it believes, which is what its likelihood is of."""
    believed = estimator.believed
    if isinstance(believed.measurement, Scans) and isinstance(model.measurement, Scans):
        slots = [sensor.slots for sensor in model.measurement.sensors]
        if len(slots) == len(believed.measurement.sensors):
            believed = with_slots(believed, slots)
    return RecordedFilter.of(estimator.estimator, prepared(believed, steps, model.compiled), steps)


@dataclass
class Mishaps:
    """What went wrong for one filter, in any of its runs."""

    name: str
    faults: dict[str, str] = field(default_factory=dict)  # the first of each function
    troubles: list[tuple[Trouble, int]] = field(default_factory=list)

    def add(self, estimates: Estimates) -> None:
        self.troubles += [(trouble, int(had.sum())) for trouble, had in estimates.troubles.items()]

    def warn(self, runs: int) -> None:
        for trouble in dict(self.troubles):
            count = sum(own for other, own in self.troubles if other == trouble)
            if count > trouble.tolerated * runs:
                which = f"in {count:,} of {runs:,} runs " if runs > 1 else ""
                warn(f"{self.name}: {which}{trouble.message}")
        for function, fault in self.faults.items():
            warn(f"{function} {fault}. That is where the filter looked.")


def _is_too_wide(estimates: Estimates) -> bool:
    """Whether a Kalman filter has been so uncertain that its square roots run out of digits."""
    if not estimates.innovations:
        return False
    deviations = estimates.innovations.deviations[..., 0]
    largest, least = (extreme.reduce(deviations, axis=None) for extreme in (np.fmax, np.fmin))
    return bool(largest > WIDEST_PRIOR * least and (leaps(deviations) > WIDEST_PRIOR).any())


def _warn_of_lost_runs(
    name: str, estimator: Any, runs: int, lost: int, looked_at: int, first_step: int
) -> None:
    if not lost:
        return
    which = ""
    if looked_at < runs:
        which = f" in {lost} of the first {looked_at} runs"
    elif runs > 1:
        which = f" in {lost} of {runs} runs"
    others = " or ".join([other for other in ("ekf", "guided_pf", "pf") if other != name][:2])
    if particles_of(estimator):
        others += ", or more particles"
    warn(
        f"{name} has lost the track{which}, from about step {first_step:,}: the measurements lie "
        "far from what its estimates predict, so its covariance is not to be believed. Try "
        f"another filter, such as {others}. If all fail, the model does not fit the data."
    )


def estimate(
    model: public.Model,
    y: ArrayLike,
    estimator: str | Mapping[str, Any] = "pf",
    *,
    smooth: bool = False,
    seed: int = 0,
    threads: int | None = None,
    compile: bool = True,
    **options: Any,
) -> Filtered:
    """Run a built-in filter on measurements that you already have.

    `y` is (steps, measurements), or (runs, steps, measurements) for many runs, with NaN for a
    missing reading. Further keywords are the filter's options, such as `particles=5000`.

    The result has `mean` (steps, states), `cov` (steps, states, states) and `log_likelihood`. Its
    first row is step 1, and for many runs each has a first axis of runs. With `smooth`, each step's
    mean and covariance are given all of y, later readings included. A rotation has four columns in
    `mean`, and three rows and columns in `cov`.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> gb.estimate(walk, [3, np.nan, 2], "kf").mean.ravel()
    array([2., 2., 2.])
    """
    given = as_floats("y", y)
    inner_model = _with_room(checked_model("estimate", model), given)
    readings = measurements(inner_model, given)
    name, chosen = named_filter(estimator, options)
    check_flag("smooth", smooth)
    steps, size, runs = readings.shape
    plan = plan_for(inner_model, {name: chosen}, steps, seed, compile, runs)
    if smooth and isinstance(chosen, Mismatched):
        plan = plan_for(chosen.believed, {name: chosen.estimator}, steps, seed, compile, runs)
    ready, chosen = plan.model, plan.estimators[name]
    if smooth and not isinstance(chosen, SMOOTHERS):
        raise InputError(f"The filter {name} has no smoother. Smooth with kf, ekf, ukf or pf.")
    mishaps = Mishaps(name)

    def filter_block(block: range) -> tuple[Array, Array, Array]:
        data = observed(ready, readings[..., block])
        rng = Stream.of(seed, "filter", block.start)
        with faults.handled_by(mishaps.faults.setdefault):
            estimates = recorded.run(data, rng)
            audit(ready, estimates.mean, block.start // plan.block_size)
            logs = estimates.log_likelihood
            if logs is not None and believed:
                own_rng = Stream.of(seed, "filter", block.start)
                logs = believed.weigh(observed(believed.model, data.y), own_rng).log_likelihood
            elif logs is not None:
                logs = recorded.weigh(data, rng, estimates).log_likelihood
            if smooth:
                estimates = recorded.smooth(data, rng, estimates)
        mishaps.add(estimates)
        if not block.start and _is_too_wide(estimates):
            mishaps.troubles.append((TOO_WIDE, runs))
        totals = np.empty(0) if logs is None else logs.sum(0)
        return np.moveaxis(estimates.mean[1:], -1, 0), np.moveaxis(estimates.cov[1:], -1, 0), totals

    with one_blas_thread():
        warn_of_quaternions(ready, steps)
        recorded = RecordedFilter.of(chosen, ready, steps, smooth)
        believed = (
            _believed_filter(chosen, ready, steps) if isinstance(chosen, Mismatched) else None
        )
        done = in_order(filter_block, blocks_of(runs, plan.block_size), thread_count(threads))
        mean, cov, logs = map(np.concatenate, zip(*(part for _, part in done), strict=True))
        form = recorded.run.compiled if isinstance(recorded.run, KalmanPass) else None
        _warn_of_lost_runs(name, chosen, runs, *lost_runs(ready, readings, mean, cov, form))
        warn_of_gimbal_lock(ready, list(mean))
    mean += origin_of(ready)
    mishaps.warn(runs)
    if broken := int((~np.isfinite(mean).all((1, 2))).sum()):
        warn(f"{name} diverged to infinity or NaN in {broken:,} of {runs:,} run(s).")
    if given.ndim == 1 or (given.ndim == 2 and given.shape[1] == size):
        return Filtered(mean[0], cov[0], float(logs[0]) if len(logs) else None)
    return Filtered(mean, cov, logs if len(logs) else None)
