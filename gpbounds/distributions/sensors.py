"""Several sensors as one measurement, each with its own rate and chance of detection."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import NoFormula, Operand, Vector, block_diagonal
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.clutter import Clutter
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.information import partial_information
from gpbounds.distributions.names import names_of
from gpbounds.distributions.protocols import (
    Capable,
    Context,
    Moments,
    Sensitivity,
    Tangent,
    has_density,
    is_linear_part,
    placed_in,
    terms_of,
    user_code_of,
)
from gpbounds.errors import InputError, check_number, check_positive
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import check_arguments
from gpbounds.functions.contents import contents
from gpbounds.functions.function import Function
from gpbounds.functions.memory import iterator_hint
from gpbounds.functions.user_code import describe
from gpbounds.spaces.rotations import Places
from gpbounds.spaces.space import Space, space_of
from gpbounds.views import inner, refresh

LONG_SCHEDULE = 1000  # steps
_SCHEDULES = deque[tuple[object, Array]](maxlen=2)  # the latest, with the contents of their code


@dataclass(frozen=True, eq=False)
class Sensor:
    measurement: Any
    due: Callable[..., Any] | None
    detection_probability: Any  # a number, or a function, which is a `Function` once it is placed
    clutter: Clutter | None = None
    off: range = range(0)  # the steps of an outage

    def __post_init__(self) -> None:
        if not isinstance(self.clutter, Clutter | None):
            raise InputError("clutter must be a Clutter(rate, low, high).")
        if self.due is not None:
            check_arguments("due", self.due, "due(k)")
        if callable(chance := self.detection_probability):
            check_arguments("detection_probability", chance, "probability(x, k)")
        elif not isinstance(chance, Function):
            check_positive("detection_probability", chance)
            check_number("detection_probability", chance, most=1)

    def refresh(self) -> None:
        refresh(self.measurement, self.clutter)

    @property
    def varies(self) -> bool:
        """Whether its silence tells something of the state."""
        return isinstance(self.detection_probability, Function)

    @property
    def slots(self) -> int:
        """The readings that it has room for in y."""
        return self.clutter.slots if self.clutter else 1

    def is_due(self, k: int) -> bool:
        try:
            return k not in self.off and (self.due is None or bool(self.due(k)))
        except Exception as error:
            message = f"A sensor's due raised {describe(error)} at step {k}."
            raise InputError(message + iterator_hint(error)) from error

    def due_is_no_number(self, k: int) -> bool:
        """As a truth, NaN would pass for yes."""
        try:
            return self.due is not None and not np.isfinite(self.due(k) or 0)
        except Exception:
            return True

    def chance(self, x: Array, k: int) -> Any:
        if not self.varies:
            return self.detection_probability
        chance = self.detection_probability.values(x, k)[0]
        wrong = chance[(chance < 0) | (chance > 1)]
        if wrong.size:
            name = self.detection_probability.name
            raise InputError(f"{name} gives the detection probability {wrong[0]:.6g} at step {k}.")
        return chance


class Sensors:
    """y has the sensors' components in order, and NaN for those that are silent."""

    size: int
    frame: Frame
    angles: Sequence[int]
    rotations: tuple[Places, ...]
    domain: Space
    parts: list[Capable]
    rows: list[slice]  # of each sensor in y
    known: Array  # the longest `schedule` so far

    def __init__(self, sensors: Sequence[Any]) -> None:
        listed = map(inner, sensors)
        self.sensors = [s if isinstance(s, Sensor) else Sensor(s, None, 1.0) for s in listed]
        if not self.sensors:
            raise InputError("The measurement is an empty list. Give at least one Sensor.")

    def within(self, context: Context) -> Self:
        placed = copy(self)
        placed.sensors, placed.parts = [], []
        placed.known = np.zeros((0, len(self.sensors)), bool)
        ends = [0]
        for number, sensor in enumerate(self.sensors):
            part, chance = placed_in(context, sensor.measurement), sensor.detection_probability
            if not has_density(part):
                raise InputError(f"The noise of sensor {number} is singular. Give it a variance.")
            if sensor.clutter and space_of(part).rotations:
                raise InputError(f"Sensor {number} measures a rotation, so it can have no clutter.")
            if callable(chance) or sensor.varies:
                code = chance.function if sensor.varies else chance
                chance = context.place(Function(bound(code, "x, k", context.inputs), (1,)))
            due = None if sensor.due is None else bound(sensor.due, "k", context.inputs)
            placed.sensors.append(Sensor(part, due, chance, sensor.clutter, sensor.off))
            placed.parts.append(part)
            ends.append(ends[-1] + part.size * sensor.slots)
        placed.size, placed.rows = ends[-1], list(map(slice, ends, ends[1:]))
        placed.angles = [
            first + i
            for rows, part in zip(placed.rows, placed.parts, strict=True)
            for first in range(rows.start, rows.stop, part.size)
            for i in part.angles
        ]
        placed.rotations = tuple(
            tuple(rows.start + i for i in places)
            for rows, part in zip(placed.rows, placed.parts, strict=True)
            for places in space_of(part).rotations
        )
        placed.domain = context.domain
        placed.frame = Frame.unit(sum(space_of(part).dim for part in placed.parts))
        return placed

    @property
    def names(self) -> list[str | None] | None:
        """One for each row of the noises, unless no sensor has any."""
        names = [name for s in self.sensors for name in names_of(s.measurement) * s.slots]
        return names if any(names) else None

    def error_rows(self, rows: slice) -> slice:
        """From a sensor's rows in y, those in a residual."""
        start, stop = (
            end - sum(p[0] < end for p in self.rotations) for end in (rows.start, rows.stop)
        )
        return slice(start, stop)

    def schedule(self, steps: int) -> Array:
        """Whether each sensor is due, (steps, sensors)."""
        known = self.known
        if len(known) < steps:
            known = self.known = self._recalled_schedule(steps)
        return known[:steps]

    def _recalled_schedule(self, steps: int) -> Array:
        """Models that are built again and again mostly have the same, and it is slow to find."""
        listed = [[sensor.due, sensor.off] for sensor in self.sensors]
        key = contents([steps, listed]) if steps >= LONG_SCHEDULE else None
        for other, schedule in list(_SCHEDULES):
            if other == key:
                return schedule
        schedule = np.ones((steps, len(self.sensors)), bool)
        for column, sensor in zip(schedule.T, self.sensors, strict=True):
            if sensor.due or sensor.off:
                column[:] = [sensor.is_due(k) for k in range(1, steps + 1)]
        if key:
            schedule.flags.writeable = False
            _SCHEDULES.append((key, schedule))
        return schedule

    def steps_of(self, chance: Function, steps: int) -> Array:
        """Those at which a detection probability counts, since its sensor is due."""
        number = [sensor.detection_probability for sensor in self.sensors].index(chance)
        return np.flatnonzero(self.schedule(steps)[:, number]) + 1

    @property
    def linear(self) -> bool:
        return all(map(is_linear_part, self.parts)) and not self.functions

    def tangent_terms(self, x: Vector) -> Tangent:
        means, jacobians, roots = zip(
            *(terms_of(p, "tangent_terms", x) for p in self.parts), strict=True
        )
        return Tangent([*chain(*means)], [*chain(*jacobians)], block_diagonal(roots))

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        if self.functions:
            raise NoFormula
        each = zip(self.parts, self.rows, strict=True)
        return sum(terms_of(part, "density_terms", y[rows], x) for part, rows in each)

    def due(self, k: int) -> Iterator[tuple[Sensor, Capable, slice]]:
        together = zip(self.sensors, self.parts, self.rows, strict=True)
        return (entry for entry in together if entry[0].is_due(k))

    def parts_at(self, k: int) -> list[Capable]:
        return [part for _, part, _ in self.due(k)]

    def refresh(self) -> None:
        refresh(*self.sensors)

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        code = []
        for sensor in self.sensors:
            chance = sensor.detection_probability
            own = sensor.due, chance.function if sensor.varies else chance
            code += [*filter(callable, own), *user_code_of(sensor.measurement)]
        return code

    @property
    def functions(self) -> list[Function]:
        return [sensor.detection_probability for sensor in self.sensors if sensor.varies]

    def probed(self, x: Array, k: int) -> list[tuple[Function, Array]]:
        return [(sensor.detection_probability, x) for sensor, _, _ in self.due(k) if sensor.varies]

    def _sample(self, sensor: Sensor, part: Capable, x: Array, k: int, rng: Stream) -> Array:
        detected = rng.uniform(*x.shape[1:]) < sensor.chance(x, k)
        return np.where(detected, part.sample(x, k, rng), np.nan)

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        y = np.full((self.size, *x.shape[1:]), np.nan, x.dtype)
        for sensor, part, rows in self.due(k):
            y[rows] = self._sample(sensor, part, x, k, rng)
        return y

    def _log_density(self, sensor: Sensor, part: Capable, y: Array, x: Array, k: int) -> Any:
        heard = ~np.isnan(y[:, :, None]).all(0)
        logs = part.log_density(y, x, k) if heard.any() else 0
        if not sensor.varies:
            return logs
        chance = sensor.chance(x, k)
        with np.errstate(divide="ignore"):
            return logs + np.log(np.where(heard, chance, 1 - chance))

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        total = np.zeros(x.shape[1:], x.dtype)
        for sensor, part, rows in self.due(k):
            total += self._log_density(sensor, part, y[rows], x, k)
        return total

    def moments(self, x: Array, k: int) -> Moments:
        """Given a detection. A sensor that is not due has the mean zero and a unit noise."""
        each = [(rows, part.moments(x, k)) for _, part, rows in self.due(k)]
        rest = np.broadcast_shapes((1, 1), *(moments.root.shape[2:] for _, moments in each))
        space = space_of(self)
        mean = space.origin[:, None, None] * np.ones(x.shape[1:])
        root = np.eye(space.dim)[:, :, None, None] * np.ones(rest)
        for rows, moments in each:
            own = self.error_rows(rows)
            mean[rows], root[own, own] = moments
        return Moments(mean, root)

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        jacobian = np.zeros((space_of(self).dim, self.domain.dim, *x.shape[1:]))
        for _, part, rows in self.due(k):
            jacobian[self.error_rows(rows)] = part.sensitivity(x, k).jacobian
        return Sensitivity(jacobian, None, None)

    def _share(self, sensor: Sensor, part: Capable, x: Array, k: int) -> Any:
        """Return the share of a reading's information that the sensor gives on average."""
        return sensor.chance(x, k)

    def information(self, x: Array, k: int, heard: Array | None = None) -> Array:
        """Of each reading, times its chance p; and of detection, grad p grad p' / (p (1 - p))."""
        total = np.zeros((self.domain.dim, self.domain.dim, *x.shape[1:]))
        heard = np.ones(self.size, bool) if heard is None else heard
        for sensor, part, rows in self.due(k):
            own = partial_information(part, x, k, heard[rows][: part.size], self.domain.dim)
            total += self._share(sensor, part, x, k) * own
            if sensor.varies:
                chance = sensor.chance(x, k)
                (jacobian,) = sensor.detection_probability.jacobian(x, k)[0]
                total += jacobian[:, None] * jacobian / np.maximum(chance * (1 - chance), 1e-12)
        return total
