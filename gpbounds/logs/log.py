"""A recorded log, from arrays or from a file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array, as_floats
from gpbounds.distributions.scans import Scans
from gpbounds.errors import InputError, check_choice, check_count, check_number
from gpbounds.experiment.recorded import measurements
from gpbounds.experiment.study import Study
from gpbounds.logs.columns import LogColumns, read_columns
from gpbounds.models.model import Model
from gpbounds.survey.paths import files_of
from gpbounds.tables.formats import read_content
from gpbounds.tables.notes import Notes, some


@dataclass(frozen=True, eq=False)
class Log:
    y: Array  # (steps, size), from step 1
    names: Sequence[str]  # of its components
    truth: Mapping[str, Array] = field(default_factory=dict)  # (steps,) for some of the states
    columns: Any = None  # what `build(log)` gets
    name: str = "y"
    account: Sequence[str] = ()  # what was understood of the file
    inputs: Mapping[str, str] = field(default_factory=dict)  # its SHA-256

    def __post_init__(self) -> None:
        check_count(f"The number of steps in {self.name}", len(self.y), Study.most_steps)
        if np.isnan(self.y).all():
            raise InputError(f"{self.name} has no readings.")
        for step, column in np.argwhere(np.isinf(self.y))[:1]:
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
        if (size := model.measurement.size) != len(self.names):
            given = "log.y names" if self.inputs else f"{self.name} has"
            raise InputError(
                f"The model measures {size} component(s), and {given} {len(self.names)}: "
                f"{some(list(self.names))}."
            )
        for state in self.truth:
            check_choice("state in the truth", state, model.states)
        return measurements(model, self.y)

    def true_states(self, model: Model) -> Array:
        """(steps, states), with NaN where they are unknown."""
        unknown = np.full(len(self.y), np.nan)
        found = np.column_stack([self.truth.get(state, unknown) for state in model.states])
        return np.where(np.isfinite(found), found, np.nan)


def _distinct(names: Sequence[str]) -> list[str]:
    taken = ["all", *names]
    return [name if taken.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names)]


def are_several(y: Any, size: int) -> bool:
    """Whether y is a list of logs, and not the rows of one."""
    if not (isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.ndim)) or not len(y):
        return False
    # Rows of a few numbers, for a model that measures one, are a mistake and not many short logs.
    return np.ndim(y[0]) == 2 or (size == np.ndim(y[0]) == 1 and len(y[0]) > min(len(y), 9))


def _truth(given: Any, states: Sequence[str], steps: int) -> dict[str, Array]:
    if hasattr(given, "columns") and set(given.columns) & set(states):
        given = {state: given[state] for state in states if state in given.columns}
    if not isinstance(given, Mapping):
        values = as_floats("truth", given)
        if (values := values[:, None] if values.ndim == 1 else values).shape[1:] != (len(states),):
            raise InputError(
                f"truth must be ({steps}, {len(states)}), with NaN for what is unknown, but its "
                f"shape is {values.shape}."
            )
        given = dict(zip(states, values.T, strict=True))
    found = {state: as_floats("truth", values) for state, values in given.items()}
    for values in found.values():
        if values.shape not in [(steps,), (steps + 1,)]:
            raise InputError(f"truth must have a row for each of the {steps:,} steps of y.")
    return {state: values[-steps:] for state, values in found.items()}


def log_of(y: Any, states: Sequence[str], truth: Any, columns: Any, name: str) -> Log:
    """From Python. A truth with one row more starts at step 0."""
    values = as_floats(name, y)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{name} must be (steps, measurements), but its shape is {values.shape}.")
    values = values.reshape(len(values), -1)
    labels = list(getattr(y, "columns", [getattr(y, "name", None)] * values.shape[1]))
    names = [label if isinstance(label, str) else f"y{i}" for i, label in enumerate(labels)]
    known = {} if truth is None else _truth(truth, states, len(values))
    return Log(values, _distinct(names), known, columns, name)


@dataclass(frozen=True)
class LogFiles:
    """The keys `log.*`, which conf/parts/log.yaml explains."""

    file: str | None
    y: Any
    truth: Mapping[str, str]
    valid: str | None
    missing: Any
    first_step: int
    sheet: str | None
    encoding: str | None

    def read(self) -> list[Log]:
        if not isinstance(self.file, str):
            raise InputError("Give log.file=FILE, the recorded log, and its columns in log.y.")
        check_count("log.first_step", self.first_step, 1, least=0)
        for value in _listed(self.missing):
            if value not in (np.inf, -np.inf):
                check_number("log.missing", value)
        paths = files_of("log.file", self.file, [])
        distinct = len({path.name for path in paths}) == len(paths)
        return [self._log(path, path.name if distinct else str(path)) for path in paths]

    def _log(self, path: Path, title: str) -> Log:
        notes, content = Notes(section="log"), read_content(path)
        wanted = [str(name) for name in _listed(self.y)]
        columns = read_columns(path, content, wanted, notes, self.sheet, self.encoding)
        if not wanted and len(names := [*columns, *columns.faults]) > 1:
            raise InputError(
                f"Say which columns are measured, as in log.y=[a,b]. {columns.file} has: "
                f"{some(names, 40)}."
            )
        parts = [_by_step(columns, name) for name in wanted or names]
        y = np.hstack([self._rows(columns, part, len(parts[0])) for part in parts])
        y[np.isin(y, _listed(self.missing))] = np.nan
        labels = [
            name if part.shape[1] == 1 else f"{name}[{i}]"
            for name, part in zip(wanted or names, parts, strict=True)
            for i in range(part.shape[1])
        ]

        def column(name: str) -> Array:
            if (found := self._rows(columns, _by_step(columns, name), len(parts[0]))).shape[1] > 1:
                raise InputError(f'{columns.file}: "{name}" is a matrix. Name a column: {name}[0].')
            return found[:, 0]

        valid = np.nan_to_num(column(self.valid)) != 0 if self.valid else True
        truth = {s: np.where(valid, column(name), np.nan) for s, name in self.truth.items()}
        columns.used.clear()  # From here on, only the model reads them.
        dropped, *assumed = notes.lines()
        account = [dropped] * any(notes.dropped.values()) + assumed
        hashes = {str(path.absolute()): hashlib.sha256(content).hexdigest()}
        return Log(y, _distinct(labels), truth, columns, title, account, hashes)

    def _rows(self, columns: LogColumns, values: Array, count: int) -> Array:
        if len(values) != count:
            raise InputError(
                f"{columns.file}: the arrays of log.y, log.truth and log.valid must be of one "
                f"length, and they have {count:,} and {len(values):,} rows."
            )
        return values[1 - self.first_step :]


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _by_step(columns: LogColumns, name: str) -> Array:
    """As (rows, components). The steps of a matrix lie along its longer side."""
    stem, _, place = name.removesuffix("]").rpartition("[")
    if name not in columns and place.isdigit() and name.endswith("]"):
        if int(place) >= (whole := _by_step(columns, stem)).shape[1]:
            raise InputError(f'{columns.file}: "{stem}" has {whole.shape[1]} columns, from 0.')
        return whole[:, [int(place)]]
    if (values := np.atleast_1d(columns.numbers(name))).ndim > 2:
        raise InputError(f'{columns.file}: "{name}" has the shape {values.shape}, and is no table.')
    values = values.reshape(len(values), -1)
    return values.T if values.shape[1] > len(values) else values
