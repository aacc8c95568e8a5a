"""The tables of a check that have rows for each step."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.experiment.runs import origin_of
from gpbounds.logs.passes import LogPass
from gpbounds.logs.tracks import Track, errors_of
from gpbounds.models.components import error_names
from gpbounds.plots.drawn_states import column_of


def _of_rotations(track: Track, suffix: str) -> dict[str, Array]:
    """Return the claimed and the real angle, tilt and heading of each rotation."""
    model, columns = track.model, {}
    errors = None
    if model.rotations and track.truth is not None:
        errors = errors_of(model, track.mean, track.truth)
    for row in model.space.turn_rows:
        name = error_names(model)[row]
        columns[f"{name}{suffix}_std"] = np.sqrt(track.variances[:, row].clip(0))
        if errors is not None and name in track.consistency:
            columns[f"{name}{suffix}_error"] = errors[:, row]
    return columns


def _estimates(own: LogPass) -> pd.DataFrame:
    truth = own.judged.truth
    by_suffix = {"": next(iter(own.estimates.values()))}
    if own.smoothed:
        by_suffix["_smoothed"] = own.smoothed
    table: dict[str, Array] = {"k": np.arange(1, len(own.log.y) + 1)}
    space = own.model.space
    for i, state in enumerate(own.model.states):
        stem = column_of(state)
        for suffix, track in by_suffix.items():
            table[f"{stem}{suffix}"] = track.mean[:, i]
            if i not in space.rotation_places:
                variances = track.variances[:, space.places.index(i)]
                table[f"{stem}{suffix}_std"] = np.sqrt(variances.clip(0))
        if truth is not None and state in own.log.truth:
            table[f"{stem}_truth"] = truth[:, i].copy()
    for suffix, track in by_suffix.items():
        table |= _of_rotations(track, suffix)
    return pd.DataFrame(table, copy=False)


def _words(words: Sequence[str], places: Array) -> pd.Series:
    """Return a column of the words at these places, without making a string for each row."""
    return pd.Series(list(words), dtype=str).take(places).reset_index(drop=True)


def _innovations(own: LogPass) -> pd.DataFrame:
    residuals = own.residuals
    rows, places = np.nonzero(np.isfinite(residuals.normalised))
    table = {
        "k": rows + 1,
        "component": _words(own.names, places),
        "innovation": residuals.values[rows, places],
        "std": residuals.deviations[rows, places],
        "normalised": residuals.normalised[rows, places],
    }
    return pd.DataFrame(table, copy=False)


def _fixes(own: LogPass) -> pd.DataFrame:
    components, states = list(own.fixes), list(own.fixes.values())
    origins = np.broadcast_to(origin_of(own.model), len(own.model.states))
    values = own.log.y[:, components] + origins[states]
    rows, places = np.nonzero(np.isfinite(values))
    table = {
        "k": rows + 1,
        "component": _words([own.log.names[i] for i in components], places),
        "state": _words([own.model.states[i] for i in states], places),
        "reading": values[rows, places],
    }
    return pd.DataFrame(table, copy=False)


def time_column(passes: Sequence[LogPass]) -> str | None:
    """Return the name of the column of seconds, if all logs have them. A state keeps its own."""
    if any(own.seconds is None for own in passes):
        return None
    name = "time"
    while name in passes[0].model.states:
        name = f"step_{name}"
    return name


def _labelled(table: pd.DataFrame, own: LogPass, time: str | None, has_name: bool) -> pd.DataFrame:
    """Return it with the log's name before its steps, and their times after them."""
    first: dict[str, object] = {"log": own.log.name} if has_name else {}
    first["k"] = table.k
    if time and own.seconds is not None:
        first[time] = own.seconds[table.k.to_numpy() - 1]
    return pd.concat([pd.DataFrame(first), table.drop(columns="k")], axis=1)


def step_tables(passes: Sequence[LogPass]) -> dict[str, pd.DataFrame]:
    makers = {"estimates": _estimates, "innovations": _innovations}
    if any(own.fixes for own in passes):
        makers["drawn_fixes"] = _fixes
    time, tables = time_column(passes), {}
    for name, make in makers.items():
        parts = [_labelled(make(own), own, time, len(passes) > 1) for own in passes]
        tables[name] = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    return tables
