"""Where a doubted model goes wrong: in the motion or in a sensor, when, and in repeated readings.

A reading that is far off is left out, and the filter is run again. If the next reading is then as
far off to the same side, the state has really moved. If it is not, the sensor was wrong.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.experiment.recorded import RecordedFilter, observed
from gpbounds.filtering.estimates import Innovations
from gpbounds.logs.likelihood import unheard
from gpbounds.logs.passes import LogPass
from gpbounds.logs.residuals import residuals_of
from gpbounds.logs.series import robust_deviation
from gpbounds.logs.signatures import odd_stretches, saturated, usual_hold
from gpbounds.models.extension.groups import groups_of_inputs

FAR = 4  # robust standard deviations
MOST_JUMPS, MOST_LISTED = 200, 8
LASTS = 0.5  # of a jump, that the next reading still shows
CALM_BEFORE = 2  # readings of a component, for a jump to be a new one
BURST = 8  # readings
ALONE = 3  # readings that a component stays far off while as many others do not


class Jump(NamedTuple):
    size: float  # in the filter's standard deviations
    row: int
    component: int
    is_of_motion: bool = False


def _far_off(own: LogPass) -> tuple[Array, Array]:
    """Return the sizes of the innovations, and which are far beyond the usual ones."""
    z = own.residuals.in_deviations
    usual = [
        robust_deviation(col[np.isfinite(col)]) if np.isfinite(col).any() else 1 for col in z.T
    ]
    return np.abs(z), np.abs(z) > FAR * np.maximum(usual, 0.7)


def _onsets(sizes: Array, is_far: Array) -> list[Jump]:
    """Return the largest jumps that follow calm readings, one for a step."""
    found: dict[int, Jump] = {}
    for component in np.flatnonzero(is_far.any(0)).tolist():
        rows = np.flatnonzero(np.isfinite(sizes[:, component]))
        far = np.flatnonzero(is_far[rows, component])
        for row in rows[far[np.diff(far, prepend=-np.inf) > CALM_BEFORE]].tolist():
            jump = Jump(float(sizes[row, component]), row, component)
            found[row] = max(jump, found.get(row, jump))
    return sorted(found.values(), reverse=True)[:MOST_JUMPS]


def _misses_without(own: LogPass, estimator: Any, rows: list[int], seed: int) -> Array:
    """Return the innovations of a filter that has not had the readings of these rows."""
    y = own.log.readings(own.model).copy()
    y[rows] = np.nan
    data, rng = observed(own.model, y), Stream.of(seed, "filter")
    recorded = RecordedFilter(estimator, own.model, own.judged_filter)
    if own.residuals.are_ranked:
        return residuals_of(own.model, data, estimator, None, rng).values
    parts: list[Innovations | None] = [
        done.innovations for _, done in recorded.in_stretches(data, rng)
    ]
    return np.concatenate([part.values[..., 0] for part in parts if part])


def _stays_alone(jump: Jump, sizes: Array, is_far: Array) -> bool:
    """Whether other sensors hold the state where it was, so that this one stays far off."""
    rows = jump.row + np.flatnonzero(np.isfinite(sizes[jump.row :, jump.component]))[:ALONE]
    calm = (np.isfinite(sizes[rows]) & ~is_far[rows]).sum(1)
    return bool(is_far[rows, jump.component].all() and (calm >= ALONE).all())


def _comes_back(jump: Jump, own: LogPass) -> bool:
    """Whether the readings leap away, and after a few leap back, as in a burst of outliers."""
    column = own.model.reading_space.by_row(own.log.y, 1)[:, jump.component]
    before, after = (part[np.isfinite(part)] for part in np.split(column, [jump.row]))
    changes = np.diff(np.append(before[-BURST:], after[: BURST + 1]))
    if len(before) < BURST or len(changes) <= BURST:
        return False
    leaps = (changes - np.median(changes))[BURST - 1 :] / own.residuals.values[
        jump.row, jump.component
    ]
    back = 1 + int(np.argmax(np.abs(leaps[1:]) > LASTS))
    return bool(leaps[0] > LASTS > abs(leaps[: back + 1].sum()) and leaps[back] < -LASTS)


def jumps_of(own: LogPass, estimator: Any, seed: int) -> list[Jump]:
    """Those that no reading follows cannot be told apart, and are left out."""
    sizes, is_far = _far_off(own)
    onsets, jumps = _onsets(sizes, is_far), []
    with suppress(InputError), unheard():
        later = _misses_without(own, estimator, [j.row for j in onsets], seed) if onsets else sizes
        for jump in onsets:
            following = later[jump.row :, jump.component]
            following = following[np.isfinite(following)]
            if len(following):
                lasts = following[0] / own.residuals.values[jump.row, jump.component] > LASTS
                is_of_sensor = _stays_alone(jump, sizes, is_far) or _comes_back(jump, own)
                jumps.append(jump._replace(is_of_motion=bool(lasts) and not is_of_sensor))
    return jumps


def _when(own: LogPass, row: int) -> dict[str, Any]:
    seconds = {} if own.seconds is None else {"seconds": float(own.seconds[row])}
    return {"log": own.log.name, "step": row + 1, **seconds}


def _odd_inputs(own: LogPass, jumps: Sequence[Jump]) -> list[dict[str, Any]]:
    """Return the inputs that are stuck, filled in or saturated just before the motion jumps."""
    rows, steps = np.array([jump.row for jump in jumps if jump.is_of_motion]), len(own.log.y)
    interval = steps / np.isfinite(own.log.y).any(1).sum()
    times, found = np.arange(steps) if own.seconds is None else own.seconds, []
    for group in groups_of_inputs(own.model) if len(rows) else ():
        values = own.model.inputs[group.name][:steps].reshape(steps, -1)
        for cause, ends in *odd_stretches(values, times), *saturated(values):
            is_near = (rows >= ends[:, :1]) & (rows <= ends[:, 1:] + 3 * interval)
            if is_near.any(1).mean() > 0.3:
                first = [_when(own, int(row)) for row in ends[0]]
                found.append(
                    {"input": group.name, "cause": cause, "count": len(ends), "first": first}
                )
    return found


def blame_of(passes: Sequence[LogPass], jumps: Sequence[Sequence[Jump]]) -> dict[str, Any]:
    """Return what a record keeps of the jumps of each log, and of readings that are held."""
    entries: dict[str, Any] = {}
    listed = [(jump, own) for own, each in zip(passes, jumps, strict=True) for jump in each]
    listed.sort(key=lambda pair: -pair[0].size)
    for source, is_of_motion in ("motion", True), ("sensor", False):
        own_jumps = [pair for pair in listed if pair[0].is_of_motion == is_of_motion]
        worst = [
            _when(own, jump.row) | {"size": jump.size, "component": own.names[jump.component]}
            for jump, own in own_jumps[:MOST_LISTED]
        ]
        if worst:
            entries[source] = {"count": len(own_jumps), "worst": worst}
    if "motion" in entries:
        each = zip(passes, jumps, strict=True)
        entries["motion"]["inputs"] = [odd for own, its in each for odd in _odd_inputs(own, its)]
    first = passes[0]
    y = first.model.reading_space.by_row(np.concatenate([own.log.y for own in passes]), 1)
    holds = {name: usual_hold(column) for name, column in zip(first.names, y.T, strict=True)}
    return {"jumps": entries, "repeats": {name: hold[1] for name, hold in holds.items() if hold}}
