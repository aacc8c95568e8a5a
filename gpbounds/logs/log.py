"""A recorded log, and making one from arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpbounds.arrays import Array, as_floats
from gpbounds.distributions.scans import Scans
from gpbounds.errors import InputError, check_choice, check_count, warn
from gpbounds.experiment.recorded import measurements
from gpbounds.experiment.study import Study
from gpbounds.models.components import states_of
from gpbounds.models.model import Model
from gpbounds.models.rotations import unit_quaternions
from gpbounds.spaces.rotations import is_off_unit
from gpbounds.tables.notes import some

FEW_WRONG = 0.5  # of the true quaternions. With more, the columns themselves must be wrong.


@dataclass(frozen=True, eq=False)
class Log:
    y: Array  # (steps, size), from step 1
    names: Sequence[str]  # of its components
    truth: Mapping[str, Array] = field(default_factory=dict)  # (steps,) for some of the states
    columns: Any = None  # what `build(log)` gets
    name: str = "y"
    account: Sequence[str] = ()  # what was understood of the file
    inputs: Mapping[str, str] = field(default_factory=dict)  # its SHA-256
    rows_moved: bool = False  # whether the file's rows were sorted, or copies among them left out
    times: Array | None = None  # of the steps, if its file has a clock
    seconds: Array | None = None  # of the steps, from the start of the recording, if that is known

    def __post_init__(self) -> None:
        check_count(f"The number of steps in {self.name}", len(self.y), Study.most_steps)
        if np.isnan(self.y).all():
            raise InputError(f"{self.name} has no readings.")
        if np.isinf(self.y).any():
            step, column = np.argwhere(np.isinf(self.y))[0]
            raise InputError(
                f"{self.name}: {self.names[column]} is infinite at step {step + 1}. A reading that "
                "is missing must be empty or NaN."
            )

    def readings(self, model: Model) -> Array:
        """As (steps, size, 1), if the log goes with the model."""
        if isinstance(model.measurement, Scans):
            raise InputError(
                "A log cannot be checked or fitted with clutter. gb.estimate filters scans."
            )
        size = model.measurement.size
        if size != len(self.names):
            given = "log.y names" if self.inputs else f"{self.name} has"
            raise InputError(
                f"The model measures {size} component(s), and {given} {len(self.names)}: "
                f"{some(list(self.names))}."
            )
        for state in self.truth:
            check_choice("state in the truth", state, model.states)
        return measurements(model, self.y, drops_undue=True)

    def as_read_by(self, model: Model) -> "Log":
        """Without the readings that are not due or not used, and with a note on those."""
        kept = self.readings(model)[..., 0]
        note = note_on_dropped(model, self.y, kept)
        if note and np.isnan(kept).all():
            raise InputError(f"{self.name} has no reading at a step where its Sensor is due.")
        return replace(self, y=kept, account=[*self.account, note]) if note else self

    def true_states(self, model: Model) -> Array:
        """(steps, states), with NaN where they are unknown."""
        unknown = np.full(len(self.y), np.nan)
        states = np.column_stack([self.truth.get(state, unknown) for state in model.states])
        states = np.where(np.isfinite(states), states, np.nan)
        for name, (places, _) in zip(model.rotations, model.space.turns, strict=True):
            given = [state in self.truth for state in model.rotations[name]]
            if any(given) and not all(given):
                raise InputError(f'The truth has a part of the rotation "{name}". Give all four.')
            q = states[:, places].T
            if np.isfinite(q).any() and not np.isfinite(q).all(0).any():
                warn(f'{self.name}: no step has all four numbers of the true rotation "{name}".')
            wrong = is_off_unit(q)
            if 0 < wrong.sum() < FEW_WRONG * np.isfinite(q).all(0).sum():
                warn(
                    f'{self.name}: {wrong.sum():,} true quaternion(s) of "{name}" are not of unit '
                    f"length, the first at step {wrong.argmax() + 1:,}. They are left out."
                )
                states[np.flatnonzero(wrong)[:, None], places] = np.nan
        return unit_quaternions(model.space, states, f"The truth of {self.name}")

    def innovation_names(self, model: Model) -> list[str]:
        """A measured rotation has three, under the names of its x, y and z."""
        return [self.names[i] for i in model.reading_space.places]


def note_on_dropped(model: Model, given: Array, kept: Array) -> str | None:
    """Return a clause on the readings that `Log.readings` has dropped, if there are any."""
    dropped = int(np.isfinite(given).sum() - np.isfinite(kept).sum())
    if not dropped:
        return None
    if model.setting.unused:
        return f"{dropped:,} reading(s) are left out, as the model's error terms say"
    return f"{dropped:,} reading(s) are left out, as their Sensor is not due there"


def distinct_names(names: Sequence[str]) -> list[str]:
    """Numbered where they repeat, or clash with the results' name for all components."""
    taken = ["all", *names]
    return [name if taken.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names)]


def are_several(y: Any, size: int) -> bool:
    """Whether y is a list of logs, and not the rows of one."""
    is_sequence = isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.ndim > 0)
    if not is_sequence or not len(y):
        return False
    # Rows of a few numbers, for a model that measures one, are a mistake and not many short logs.
    return np.ndim(y[0]) == 2 or (size == np.ndim(y[0]) == 1 and len(y[0]) > min(len(y), 9))


def _truth(given: Any, model: Model, steps: int) -> dict[str, Array]:
    states = model.states
    if hasattr(given, "columns") and set(given.columns) & set(states):
        given = {state: given[state] for state in states if state in given.columns}
    if not isinstance(given, Mapping):
        values = as_floats("truth", given)
        if values.ndim == 1:
            values = values[:, None]
        if values.shape[1:] == (len(states) - len(model.setting.added_states),):
            states = states[: values.shape[1]]  # Drifts have no truth.
        if values.shape[1:] != (len(states),):
            raise InputError(
                f"truth must be ({steps}, {len(states)}), with NaN for what is unknown, but its "
                f"shape is {values.shape}."
            )
        given = dict(zip(states, values.T, strict=True))
    tracks: dict[str, Array] = {}
    for name, own in given.items():
        if hasattr(own, "as_quat"):
            raise InputError(f'The truth of "{name}" must be quaternions, as from its as_quat().')
        values, members = as_floats("truth", own), states_of(model, name)
        if values.ndim == 2 and values.shape[1] == len(members):
            tracks |= dict(zip(members, values.T, strict=True))
        elif len(members) > 1:
            raise InputError(
                f'The truth of "{name}" must have the columns {", ".join(members)}, but its shape '
                f"is {values.shape}."
            )
        else:
            tracks[name] = values
    if any(track.shape not in [(steps,), (steps + 1,)] for track in tracks.values()):
        raise InputError(f"truth must have a row for each of the {steps:,} steps of y.")
    turned = {state for own in model.rotations.values() for state in own}
    unknown = {s for s, track in tracks.items() if np.isnan(track).all() and s in states} - turned
    if unknown == set(tracks):
        unknown = set()
    return {state: track[-steps:] for state, track in tracks.items() if state not in unknown}


def log_of(y: Any, model: Model, truth: Any, columns: Any, name: str) -> Log:
    """From Python. A truth with one row more starts at step 0."""
    values = as_floats(name, y)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{name} must be (steps, measurements), but its shape is {values.shape}.")
    values = values.reshape(len(values), -1)
    labels = list(getattr(y, "columns", [getattr(y, "name", None)] * values.shape[1]))
    names = [label if isinstance(label, str) else f"y{i}" for i, label in enumerate(labels)]
    known = {} if truth is None else _truth(truth, model, len(values))
    return Log(values, distinct_names(names), known, columns, name)
