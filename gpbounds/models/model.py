"""A state-space model: a prior, a transition and a measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from gpbounds.arrays import Array, as_floats
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gp_draws import GP_ERRORS, WHITE
from gpbounds.distributions.information import information, partial_information
from gpbounds.distributions.protocols import (
    PROBES,
    Capable,
    CapableNoise,
    Context,
    HasMoments,
    Noise,
    NoiseMoments,
    can,
    due_readings,
    placed_in,
    user_code_of,
)
from gpbounds.distributions.scans import Scans, sensors_of
from gpbounds.distributions.sensors import Sensor, Sensors
from gpbounds.distributions.turned import (
    ONLY_A_PRIOR,
    GaussianMixtureOfRotations,
    GaussianOfRotations,
    TurnedPrior,
)
from gpbounds.errors import InputError, check_choice, check_name, check_number, check_positive
from gpbounds.functions.inputs import NO_INPUTS, Inputs
from gpbounds.functions.snapshot import forgotten
from gpbounds.models.rotations import Rotations, checked_rotations, space_with, unit_quaternions
from gpbounds.models.unused import Unused
from gpbounds.spaces.names import PARTS
from gpbounds.spaces.space import Space, space_of
from gpbounds.views import inner, refresh

MOST_STATES, MOST_STEPS = 100, 2_000_000


@dataclass(frozen=True, eq=False)
class Setting:
    """What a built-in model knows about itself beyond its equations."""

    description: str = ""
    account: Sequence[str] = ()  # what was understood of the files
    area: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # what the data cover
    inputs: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each file read
    origin: Array | None = None  # the zero state in the user's coordinates, if it was moved
    seconds: Array | None = None  # of the steps from 1, by the clock of the log that it runs on
    steps: int | None = None  # of that log
    outage: range | None = None  # the steps of one that the run ends with
    check: Mapping[str, Any] | None = None  # what is kept of its check against that log
    fingerprint: bytes | None = None  # of the model that was checked, if a user may change it
    logged_track: Array | None = None  # (steps + 1, states), as estimated from that log
    tunables: Array = field(
        default_factory=lambda: np.empty(0)
    )  # the `Tunable` numbers that it has
    unused: Unused | None = None  # the readings that its error terms do without
    added_states: Sequence[str] = ()  # by those terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What filters and bounds work on. `models/public.py` has the meaning of its fields."""

    states: Sequence[str]
    prior: CapableNoise
    transition: Capable
    measurement: Capable
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rotations: Rotations = field(default_factory=dict)
    detection_probability: float = 1.0
    track: Array | None = field(default=None, repr=False)
    dt: float | None = None
    inputs: Inputs = field(default_factory=lambda: NO_INPUTS, repr=False)
    setting: Setting = field(default=Setting(), repr=False)
    compiled: bool = field(default=False, repr=False)  # whether loops are generated around it
    heard: Array | None = field(default=None, repr=False)  # (steps, size): a log's own readings
    gp_error: str = field(default=WHITE, repr=False)  # how the simulation draws from learnt parts
    recorded: bool = field(default=False, repr=False)  # whether every run keeps to the `track`

    def __post_init__(self) -> None:
        check_choice("model.gp_error", self.gp_error, GP_ERRORS)
        self._check_names()
        if not isinstance(self.inputs, Inputs):
            object.__setattr__(self, "inputs", Inputs(self.inputs))
        self._place_parts()
        check_number("detection_probability", self.detection_probability, most=1)
        check_positive("detection_probability", self.detection_probability)
        if self.detection_probability < 1 and silence_informs(self):
            raise InputError(
                "A sensor's detection_probability depends on the state, so the model can have no "
                "detection_probability of its own. Multiply each sensor's by it."
            )
        if self.detection_probability < 1 and isinstance(self.measurement, Scans):
            raise InputError("With clutter, give detection_probability to each Sensor instead.")
        if self.dt is not None:
            check_positive("dt", self.dt)
            object.__setattr__(self, "dt", float(self.dt))
        if self.track is not None:
            track, states = as_floats("track", self.track), len(self.states)
            track = track[:, None] if track.ndim == states == 1 else track
            if track.shape[1:] != (states,) or not np.isfinite(track).all():
                raise InputError(
                    f"track must be finite, with a row of {states} state(s) for each step, but its "
                    f"shape is {track.shape}."
                )
            object.__setattr__(self, "track", unit_quaternions(self.space, track, "track", 0))

    @property
    def space(self) -> Space:
        """That of the states."""
        return space_of(self.transition)

    @property
    def reading_space(self) -> Space:
        return space_of(self.measurement)

    def refresh(self) -> None:
        refresh(self.prior, self.transition, self.measurement)

    def _check_names(self) -> None:
        if isinstance(self.states, str) or not 0 < len(self.states) <= MOST_STATES:
            raise InputError(f"states must be a list of 1 to {MOST_STATES} names: {self.states!r}.")
        rotations = checked_rotations(self.rotations, self.states)
        object.__setattr__(self, "rotations", rotations)
        if rotations:  # A group that only repeats a rotation says nothing more.
            groups = {
                n: own
                for n, own in self.groups.items()
                if set(own) != set(rotations.get(n, [None]))
            }
            object.__setattr__(self, "groups", groups)
        of_rotations = [name + ending for name in rotations for ending in PARTS]
        names = [*self.states, *self.groups, *of_rotations, "all"]
        for name in names:
            check_name("a state or group", name)
            if names.count(name) > 1:
                raise InputError(
                    f'"{name}" is taken. States, groups and "all" need distinct names.'
                    + (f" So do {', '.join(of_rotations)}." if rotations else "")
                )
        for group, members in self.groups.items():
            if not members or not set(members) <= {*self.states, *rotations}:
                raise InputError(f'Group "{group}" must list some of {[*self.states, *rotations]}.')
            for name, own in rotations.items():
                if 0 < len(set(own) & set(members)) < 4:
                    raise InputError(
                        f'Group "{group}" has a part of the quaternion of "{name}". List all four '
                        "states, the rotation's name, or none of them."
                    )
        for name in of_rotations:
            if self.units.get(name, "rad") != "rad":
                raise InputError(f'The error of "{name}" is in radians, so its unit must be "rad".')
        for name in self.units:
            check_choice("name in units", name, names)

    def _place_parts(self) -> None:
        for name in "prior", "transition", "measurement":
            object.__setattr__(self, name, inner(getattr(self, name)))
        self._place_prior()
        sensors: object = (
            [self.measurement] if isinstance(self.measurement, Sensor) else self.measurement
        )
        if isinstance(sensors, list | tuple):
            object.__setattr__(self, "measurement", sensors_of(sensors))
        probes = self.prior.sample(PROBES, 1, Stream.of(0, "probes"), float)[..., 0]
        with forgotten([*user_code_of(self.transition), *user_code_of(self.measurement)]):
            for name, moves in ("transition", True), ("measurement", False):
                context = Context(
                    self.states,
                    self.prior.mean,
                    self._scale(),
                    moves,
                    probes,
                    self.inputs,
                    space_with(self.rotations, self.states).rotations,
                )
                object.__setattr__(self, name, placed_in(context, getattr(self, name)))

    def _place_prior(self) -> None:
        given = self.prior.given if isinstance(self.prior, TurnedPrior) else self.prior
        if self.rotations:
            turned = TurnedPrior(given, space_with(self.rotations, self.states))
            object.__setattr__(self, "prior", turned)
            return
        if isinstance(given, GaussianOfRotations | GaussianMixtureOfRotations):
            raise InputError(f"{ONLY_A_PRIOR}, and this one has none.")
        if not (isinstance(given, Noise) and isinstance(given, NoiseMoments)):
            raise InputError(
                "The prior must be a Gaussian, a GaussianMixture, a Uniform, or a StudentT with "
                f"dof above 2, and it is {type(given).__name__}."
            )
        object.__setattr__(self, "prior", given)
        self._check_size("prior", len(given.mean))

    def _check_size(self, part: str, size: int) -> None:
        if size != len(self.states):
            raise InputError(f"The {part} has {size} components for {len(self.states)} states.")

    def _scale(self) -> Array:
        """How finely each state is resolved: by its smaller noise."""
        variances = [np.diag(self.prior.cov)]
        if isinstance(self.transition, Additive) and can(self.transition, HasMoments):
            if not self.rotations:
                self._check_size("transition", self.transition.noise.size)
            if self.transition.noise.size == len(variances[0]):  # Else placing it says why not.
                variances.append(np.diag(self.transition.noise.cov))
        least = np.min(variances, axis=0, where=np.array(variances) > 0, initial=np.inf)
        # But not far below the larger, where differences would drown in rounding.
        by_row = np.sqrt(np.where(least < np.inf, least.clip(1e-6 * np.max(variances, axis=0)), 1))
        space, scale = space_with(self.rotations, self.states), np.empty(len(self.states))
        scale[space.places] = by_row
        for places, rows in space.turns:
            scale[places] = min(1, by_row[rows].min())
        return scale


def silence_informs(model: Model) -> bool:
    sensors = model.measurement
    return isinstance(sensors, Sensors) and any(sensor.varies for sensor in sensors.sensors)


def is_always_detected(model: Model) -> bool:
    chances = [sensor.detection_probability for sensor in getattr(model.measurement, "sensors", ())]
    return all(chance == 1 for chance in [*chances, model.detection_probability])


def sensor_information(model: Model, x: Array, k: int) -> Array:
    """A measurement's Fisher information, on average over whether it is detected."""
    if model.heard is not None:
        return partial_information(model.measurement, x, k, model.heard[k - 1], model.space.dim)
    return model.detection_probability * information(model.measurement, x, k)


def possible_readings(model: Model, steps: int) -> Array:
    """Whether each component may be there, (steps, size)."""
    due = due_readings(model.measurement, steps)
    return due if model.heard is None else due & model.heard[:steps]


def with_slots(model: Model, slots: Sequence[int]) -> Model:
    """With room for so many readings in the scan of each sensor."""
    assert isinstance(model.measurement, Scans)
    return replace(model, measurement=cast(Capable, model.measurement.with_slots(slots)))


def with_silences(model: Model, y: Array) -> Model:
    """Its runs have a reading just where y (steps, size) has one, in place of chance detections.

    A sensor whose silence tells something of the state keeps its own law.
    """
    heard, sensors = ~np.isnan(y), model.measurement
    if isinstance(sensors, Sensors):
        heard |= ~due_readings(sensors, len(y))
        for sensor, rows in zip(sensors.sensors, sensors.rows, strict=True):
            heard[:, rows] |= sensor.varies
        sure = [s if s.varies else replace(s, detection_probability=1.0) for s in sensors.sensors]
        model = replace(model, measurement=cast(Capable, sure))
    return replace(model, detection_probability=1.0, heard=None if heard.all() else heard)
