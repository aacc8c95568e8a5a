"""What a simulation takes from a recorded log: its silences, its track, and the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.experiment.runs import origin_of
from gpbounds.logs.checking import BuildFor, check_logs
from gpbounds.logs.log import Log, note_on_dropped
from gpbounds.logs.passes import LogPass
from gpbounds.models.model import Model, silence_informs, with_silences

KEPT = "filter", "believable", "tests", "doubts", "caveat", "grade", "logs", "reading_groups"


class Trip(NamedTuple):
    check: Mapping[str, Any]  # what a run's record keeps of the check
    states: list[str]
    track: Array  # (steps + 1, states), in the user's coordinates
    is_smoothed: bool


def trip_of(
    build_for: BuildFor,
    logs: Sequence[Log],
    filters: Mapping[str, Any],
    seed: int,
    compile: bool,
    smooth: bool,
) -> Trip:
    """The verdict is on all the logs, and the track is that of the first."""
    passes: list[LogPass] = []
    result = check_logs(
        build_for, logs, filters, seed, compile, smooth=smooth, follower=passes.append
    )
    errors = result.metrics[result.metrics.metric == "rmse"]
    check = {key: result.record[key] for key in KEPT}
    check["rmse"] = dict(zip(errors.component, errors.value, strict=True))
    own = passes[0]
    track = own.smoothed or next(iter(own.estimates.values()))
    whole = np.vstack([track.start, track.mean])
    return Trip(check, list(own.model.states), whole, is_smoothed=bool(own.smoothed))


def with_log(model: Model, log: Log) -> Model:
    """Return the model with the log's silences and clock."""
    y, setting = log.readings(model)[..., 0], model.setting
    account = [*setting.account, f"with the length, inputs and silences of {log.name}"]
    if note := note_on_dropped(model, log.y, y):
        account.append(note)
    if silence_informs(model):
        account.append("but misses whose chance depends on the state are drawn anew in each run")
    inputs = {**setting.inputs, **log.inputs}
    setting = replace(
        setting, account=account, inputs=inputs, seconds=log.seconds, steps=len(log.y)
    )
    return replace(with_silences(model, y), setting=setting)


def with_trip(model: Model, trip: Trip, as_track: bool) -> Model:
    """Return the model with the verdict. The trip must have its states to be its `track`."""
    setting = replace(model.setting, check=trip.check)
    if not set(model.states) <= set(trip.states):
        return replace(model, setting=setting)
    track = trip.track[:, [trip.states.index(state) for state in model.states]] - origin_of(model)
    setting = replace(setting, logged_track=track)
    if not as_track:
        return replace(model, setting=setting)
    how = "smoothed" if trip.is_smoothed else "filtered"
    line = f"on the track that {trip.check['filter']} has {how} from that log"
    return replace(model, track=track, setting=replace(setting, account=[*setting.account, line]))
