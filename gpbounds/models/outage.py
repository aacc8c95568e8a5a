"""A time in which sensors are silent."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.sensors import Sensors
from gpbounds.errors import InputError, check_choice, check_count, check_number, check_positive
from gpbounds.models.model import MOST_STEPS, Model, possible_readings
from gpbounds.models.names import reading_groups, reading_names
from gpbounds.models.timing import step_seconds
from gpbounds.models.trip import known_steps

SAME_TIME = 1e-6  # seconds, or steps


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of a model's steps from 0: in seconds, or else the steps' own numbers."""

    times: Array
    unit: str

    @classmethod
    def of(cls, seconds: Array | None, steps: int) -> "Clock":
        if seconds is None or not seconds[-1] > seconds[0]:
            return cls(np.arange(steps + 1.0), "steps")
        return cls(np.maximum.accumulate(seconds), "s")

    def between(self, start: float, end: float) -> str:
        return (
            f"from {start:g} to {end:g} s"
            if self.unit == "s"
            else f"from step {start:g} to {end:g}"
        )

    def step_at(self, time: float) -> int:
        """Return the last step that is not after the time."""
        return max(0, int(np.searchsorted(self.times, time + SAME_TIME, "right")) - 1)

    def steps_in(self, start: float, length: float) -> range:
        """Return those after the start, up to and including the end."""
        end = start + length
        if end > self.times[-1] + SAME_TIME:
            raise InputError(
                f"The outage goes {self.between(start, end)}, and the steps only "
                f"{self.between(self.times[0], self.times[-1])}. "
                "Let it start sooner, or shorten it."
            )
        return range(self.step_at(start) + 1, self.step_at(end) + 1)


@dataclass(frozen=True)
class Outage:
    """conf/parts/outage.yaml explains each key."""

    length: float
    start: float | None = None
    names: Sequence[str] | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        check_positive("outage.length", self.length)
        if self.start is not None:
            check_number("outage.start", self.start, least=0)
        if self.every is not None:
            check_positive("outage.every", self.every)
        if self.names is not None:
            names = self.names if isinstance(self.names, list | tuple) else [self.names]
            if not names:
                raise InputError("outage.names is empty. Leave it out to silence all sensors.")
            object.__setattr__(self, "names", [str(name) for name in names])

    @classmethod
    def of(cls, keys: Mapping[str, Any] | None) -> "Outage | None":
        if not isinstance(keys, Mapping | None):
            raise InputError('outage must be a mapping, as in {"start": 100, "length": 30}.')
        given = {key: value for key, value in (keys or {}).items() if value is not None}
        for key in given:
            check_choice("key of the outage", key, [own.name for own in fields(cls)])
        if given and "length" not in given:
            raise InputError(
                "An outage needs its length, as in outage.length=30. For none, give outage=none."
            )
        return cls(**given) if given else None

    def silenced(self, model: Model, labels: Sequence[str] | None = None) -> Array:
        """Return whether it silences each component of y. A log has `labels` for its own."""
        space = model.reading_space
        if self.names is None:
            return np.ones(space.size, bool)
        labels = labels or [f"y{i}" for i in space.places]
        groups = {label: [i] for i, label in enumerate(labels)} | reading_groups(model, labels)
        for name in set(filter(None, reading_names(model))) - set(groups):
            groups[name] = groups[f"{name} (group)"]
        silent = np.zeros(space.size, bool)
        for name in self.names:
            check_choice("reading in outage.names", name, groups)
            silent[np.take(space.places, groups[name])] = True
        for places in space.rotations:
            silent[list(places)] = silent[list(places)].any()
        return silent


def with_sensors_off(model: Model, silent: Array, steps: range) -> Model:
    """Where a missed reading tells a filter something, it must know that the sensor was off.

    The model is not placed again, so one that is ready for a run stays so.
    """
    if not isinstance(model.measurement, Sensors):
        return model
    sensors = copy(model.measurement)
    sensors.sensors, sensors.known = list(sensors.sensors), sensors.known[:0]
    for i, (sensor, rows) in enumerate(zip(sensors.sensors, sensors.rows, strict=True)):
        if (sensor.varies or sensor.clutter) and silent[rows].any():
            if not silent[rows].all():
                raise InputError(
                    f"outage.names has a part of sensor {i}. One with clutter, or whose detection "
                    "depends on the state, can only be silenced as a whole."
                )
            sensors.sensors[i] = replace(sensor, off=steps)
    if sensors.sensors == model.measurement.sensors:
        return model
    model = copy(model)
    object.__setattr__(model, "measurement", sensors)
    return model


def _clock_for(model: Model, outage: Outage, steps: int) -> Clock:
    """It runs as long as the model's inputs do, or else for the `steps` or as the outage needs."""
    known = known_steps(model)
    if known is None:
        end = (outage.start or 0) + outage.length
        needed = math.ceil(end / (model.dt or 1) - SAME_TIME)
        if needed > MOST_STEPS:
            raise InputError(f"The outage would end after over {MOST_STEPS:,} steps.")
        known = max(needed, steps if outage.start is None else 1)
    return Clock.of(step_seconds(model, known), known)


def with_outage(
    model: Model, outage: Outage, steps: int, labels: Sequence[str] | None = None
) -> tuple[Model, int]:
    """Return the model and the steps of a run that ends with the outage.

    One without a start lies at the end of the `steps`.
    """
    check_count("steps", steps, MOST_STEPS)
    clock = _clock_for(model, outage, steps)
    start = outage.start
    if start is None:
        end = clock.times[min(steps, len(clock.times) - 1)]
        start = float(max(end - outage.length, clock.times[0]))
    off, silent = clock.steps_in(start, outage.length), outage.silenced(model, labels)
    when = clock.between(start, start + outage.length)
    if not off:
        raise InputError(f"The model has no step {when}. Lengthen or move the outage.")
    heard = np.ones((off[-1], len(silent)), bool) if model.heard is None else model.heard.copy()
    heard = heard[: off[-1]]
    lost = int(possible_readings(model, off[-1])[off[0] - 1 :, silent].sum())
    heard[off[0] - 1 :, silent] = False
    who = "any sensor" if outage.names is None else ", ".join(outage.names)
    line = f"without readings of {who} {when}, where the run ends"
    if not lost:
        line += "; there were none to leave out"
    setting = replace(model.setting, account=[*model.setting.account, line], outage=off)
    return replace(with_sensors_off(model, silent, off), heard=heard, setting=setting), off[-1]
